package server

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/warmshelf/warmshelf/internal/snapshot"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/store/saved"
)

// Notice is the level of what an operator should see without -v: start, stop, save and load.
const Notice = slog.LevelInfo + 2

func (s *Server) notice(message string, args ...any) {
	s.log.Log(context.Background(), Notice, message, args...)
}

// progress logs about once a second how far a save or load has come.
type progress struct {
	server      *Server
	doing       string
	done, total uint64
	start, last time.Time
}

func (s *Server) newProgress(doing string, total uint64) *progress {
	now := time.Now()
	return &progress{server: s, doing: doing, total: total, start: now, last: now}
}

// step reports true now and then, for other work that need not be done for every item.
func (p *progress) step() bool {
	if p.done++; p.done%256 != 0 {
		return false
	}
	if time.Since(p.last) >= time.Second {
		p.last = time.Now()
		p.server.notice(p.doing, "items", p.done, "of", p.total)
	}
	return true
}

func (p *progress) took() time.Duration { return time.Since(p.start).Round(time.Millisecond) }

// save writes the cache, unless the start failed before a saved one was taken in.
func (s *Server) save() error {
	if !s.loaded {
		return nil
	}
	exporter := s.store.NewExporter()
	header := exporter.Header()
	flashState, err := exporter.SaveFlash()
	if err != nil {
		s.log.Error("the values on flash are not saved", "cause", err)
	}
	p := s.newProgress("saving the cache", header.ExpectedItems)
	s.notice(p.doing, "file", s.restart.Path(), "items", p.total)
	room := s.restart.Room(s.config.MemoryLimit)
	err = s.restart.Save(header, func(out *snapshot.Writer) error {
		exporter.WritePreamble(out, flashState)
		return exporter.Export(func(record *snapshot.Record, value ...[]byte) error {
			p.step()
			return room.Write(out, record, value...)
		})
	})
	if err != nil {
		return fmt.Errorf("the cache was not saved: %w", err)
	}
	if err := s.restart.NoteEnd(header, s.options.Clock.Wall()); err != nil {
		s.log.Warn("the age of the saved cache will count from the start of the save", "cause", err)
	}
	s.notice("saved the cache", "items", p.done-room.Omitted, "no_room_on_disk", room.Omitted, "took", p.took())
	return nil
}

func (s *Server) load(ctx context.Context) error {
	if s.restart == nil {
		return nil
	}
	importer := s.store.NewImporter()
	var p *progress
	var found saved.Report
	began := time.Now()
	outcome, err := s.restart.Load(s.options.Clock.Wall(), s.config.MaxRestartAge, func(in *snapshot.Reader) (err error) {
		p = s.newProgress("loading the cache", in.Header().ExpectedItems)
		s.notice(p.doing, "file", s.restart.Path(), "items", p.total)
		found, err = importer.Load(in, func() error {
			if p.step() {
				return ctx.Err()
			}
			return nil
		})
		return err
	})
	if err != nil {
		return fmt.Errorf("cannot load the cache: %w", err)
	}
	s.loaded = true
	if outcome.Rejected != nil {
		importer.Discard()
	}
	s.warnOfLostFlash(found)
	kept := uint64(importer.Finish(outcome.Header))
	report := &stats.Load{Outcome: describeLoad(outcome), Took: time.Since(began)}
	if outcome.Loaded {
		report.Items = kept
	}
	s.health.load.Store(report)
	switch {
	case outcome.Loaded:
		s.notice("loaded the cache", "items", kept, "expired_or_no_room", p.done-found.Holds-kept, "took", p.took())
	case outcome.Rejected != nil:
		s.log.Warn("starting empty", "file", s.restart.Path(), "cause", outcome.Rejected, "moved_to", outcome.SetAside)
	}
	return nil
}

func (s *Server) warnOfLostFlash(found saved.Report) {
	if found.FlashDiffers {
		s.log.Warn("the files of ext_path are not those that were saved, so only the values from memory are loaded")
	}
	if found.LeftOutCompressed {
		s.log.Warn("compressed values on flash are left out, because compression is off or -m is too small for their dictionaries")
	}
}
