package server

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/warmshelf/warmshelf/internal/snapshot"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/store"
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
	w := s.store.NewWorker()
	times := w.Timeline()
	items := s.store.Stats()
	flashState := s.saveFlash(items)
	header := snapshot.Header{
		SavedAt: s.options.Clock.Wall(), NextCAS: s.store.LastCAS() + 1,
		ExpectedItems: uint64(items.Counts.Total(store.Items)), HasEncoded: items.Compressed.Items+items.OnFlash.Items > 0,
	}
	if at := s.store.PendingFlush(); at != store.Never {
		header.FlushAt = time.UnixMilli(times.UnixMilli(at))
	}
	p := s.newProgress("saving the cache", header.ExpectedItems)
	s.notice(p.doing, "file", s.restart.Path(), "items", p.total)
	now := header.SavedAt.Unix()
	room := s.restart.Room(s.config.MemoryLimit)
	err := s.restart.Save(header, func(out *snapshot.Writer) error {
		for number, dictionary := range s.store.Dictionaries() {
			if header.HasEncoded {
				_ = out.WriteDictionary(number, dictionary) // a failure is final, and comes again below
			}
		}
		_ = out.WriteFlashState(flashState)
		var record snapshot.Record
		return w.Export(func(key []byte, value [][]byte, state store.State) error {
			p.step()
			record = snapshot.Record{
				Key: key, Flags: state.Flags, ExpiresAt: times.UnixMilli(state.Expiry), CAS: state.CAS,
				LastAccess: now - int64(state.Idle), Heat: state.Heat, Encoded: state.Encoded, OnFlash: state.OnFlash,
				State: mark(state.Held, snapshot.Held) | mark(state.Stale, snapshot.Stale) |
					mark(state.Won, snapshot.WinSent) | mark(state.Fetched, snapshot.Fetched),
			}
			return room.Write(out, &record, value...)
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

func mark(set bool, state snapshot.State) snapshot.State {
	if set {
		return state
	}
	return 0
}

func (s *Server) load(ctx context.Context) error {
	if s.restart == nil {
		return nil
	}
	w := s.store.NewWorker()
	var p *progress
	var holds uint64
	began := time.Now()
	outcome, err := s.restart.Load(s.options.Clock.Wall(), s.config.MaxRestartAge, func(in *snapshot.Reader) (err error) {
		p = s.newProgress("loading the cache", in.Header().ExpectedItems)
		s.notice(p.doing, "file", s.restart.Path(), "items", p.total)
		holds, err = s.importAll(ctx, w, in, p)
		return err
	})
	if err != nil {
		return fmt.Errorf("cannot load the cache: %w", err)
	}
	s.loaded = true
	if outcome.Rejected != nil {
		w.Flush(store.Past)
	}
	kept := uint64(w.FinishImport())
	report := &stats.Load{Outcome: describeLoad(outcome), Took: time.Since(began)}
	if outcome.Loaded {
		report.Items = kept
	}
	s.health.load.Store(report)
	switch {
	case outcome.Loaded:
		s.notice("loaded the cache", "items", kept, "expired_or_no_room", p.done-holds-kept, "took", p.took())
	case outcome.Rejected != nil:
		s.log.Warn("starting empty", "file", s.restart.Path(), "cause", outcome.Rejected, "moved_to", outcome.SetAside)
	}
	// Clients may hold tokens from before, even if the items are gone.
	s.store.ResumeCAS(max(outcome.Header.NextCAS, 1) - 1)
	return nil
}

func (s *Server) importAll(ctx context.Context, w *store.Worker, in *snapshot.Reader, p *progress) (holds uint64, err error) {
	header, times := in.Header(), w.Timeline()
	times.NotBefore(header.SavedAt) // a clock that was set back must not lengthen any life
	s.store.ResumeCAS(max(header.NextCAS, 1) - 1)
	if !header.FlushAt.IsZero() {
		at := times.Expiry(header.FlushAt.UnixMilli())
		if at == store.Past {
			return 0, nil
		}
		defer w.Flush(at) // last, so that it takes every item even if it falls due meanwhile
	}
	now := s.options.Clock.Wall().Unix()
	var keepsEncoded bool
	var key store.Key
	var keyBytes [store.MaxKey]byte
	for {
		record, err := in.Next()
		if errors.Is(err, io.EOF) {
			return holds, nil
		} else if err != nil {
			return holds, err
		}
		if p.step() && ctx.Err() != nil {
			return holds, ctx.Err()
		}
		if in.Count() == 1 {
			keepsEncoded = s.importDictionaries(in)
			s.resumeFlash(in.FlashState(), keepsEncoded || len(in.Dictionaries()) == 0)
		}
		state := store.State{
			Expiry: times.Expiry(record.ExpiresAt), CAS: record.CAS, Flags: record.Flags, Heat: record.Heat,
			Held: record.State&snapshot.Held != 0, Stale: record.State&snapshot.Stale != 0,
			Won: record.State&snapshot.WinSent != 0, Fetched: record.State&snapshot.Fetched != 0,
		}
		if record.LastAccess != 0 {
			state.Idle = int(max(0, now-record.LastAccess))
		}
		if state.Expiry == store.Past {
			continue
		}
		w.SetKey(&key, append(keyBytes[:0], record.Key...))
		value, length := io.Reader(in), in.ValueLen()
		if state.Encoded = record.Encoded && keepsEncoded || record.OnFlash; record.Encoded && !state.Encoded {
			plain, err := in.PlainValue()
			if err != nil {
				return holds, err
			}
			value, length = bytes.NewReader(plain), len(plain)
		}
		if err := w.Import(&key, state, value, length); err != nil {
			return holds, err
		}
		if state.Held {
			holds++
		}
	}
}

// importDictionaries reports whether encoded values can stay as they are. They cannot with
// compression off, or in a much smaller cache, which then compresses them anew.
func (s *Server) importDictionaries(in *snapshot.Reader) bool {
	if !in.Header().HasEncoded || !s.store.ExpectEncoded(len(in.Dictionaries())) {
		return false
	}
	for _, d := range in.Dictionaries() {
		s.store.ImportDictionary(d.Number, d.Dictionary)
	}
	return true
}
