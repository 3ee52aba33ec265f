package server

import (
	"slices"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store"
)

func flashSettings(cfg *config.Config) store.FlashSettings {
	return store.FlashSettings{MinItem: cfg.Flash.MinItem, MaxLive: cfg.Flash.MaxLive, RecacheRate: cfg.Flash.RecacheRate}
}

// flashFiles are the files of ext_path that are well formed and have no other use. It passes the
// others to refuse.
func (s *Server) flashFiles(refuse func(path string, cause error)) (files []flash.File) {
	for _, malformed := range s.config.Flash.Malformed {
		refuse(malformed.Text, malformed.Cause)
	}
	taken := slices.Concat(s.inputPaths(), s.config.RunPaths(), s.restartPaths())
	for _, file := range s.config.Flash.Files {
		if err := checkNoOtherUse(file.Path, taken); err != nil {
			refuse(file.Path, err)
		} else {
			files = append(files, flash.File{Path: file.Path, Size: file.Size})
		}
	}
	return files
}

func (s *Server) openFlash() {
	cfg := &s.config
	files := s.flashFiles(func(path string, cause error) { s.log.Error(flash.UnusableMessage, "file", path, "cause", cause) })
	s.flash = flash.Open(flash.Options{
		Files: files, RegionSize: cfg.Flash.RegionSize, MaxValue: cfg.MaxItemSize, DailyWrites: cfg.Flash.DailyWrites,
		Writers: s.threads.FlashWriters, Clock: s.options.Clock, Log: s.log,
	})
}

func (s *Server) serveFlash() (err error) {
	if s.flash == nil {
		return nil
	}
	if s.stopFlash, err = s.store.ServeFlash(s.threads.FlashReaders); err == nil {
		s.notice("using flash", "size_mb", s.flash.Size()>>20, "page_kb", s.flash.RegionSize()>>10, "direct_io", s.flash.Direct())
	}
	return err
}
