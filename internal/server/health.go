package server

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmshelf/warmshelf/internal/snapshot"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/record"
	"github.com/warmshelf/warmshelf/internal/transport"
)

const (
	// The disk is measured in the background, so that one that hangs cannot hold up `stats`.
	healthInterval = 10 * time.Second

	saveWarningInterval   = time.Hour
	expiryWarningInterval = 24 * time.Hour
)

// health is what goes wrong, or is about to, without any request failing.
type health struct {
	load     atomic.Pointer[stats.Load]
	nextSave atomic.Pointer[snapshot.Forecast]

	usersReloadFailed, certsReloadFailed atomic.Bool

	checking sync.Mutex               // held by checkHealth
	warnedAt map[string]time.Duration // by topic
}

func describeLoad(outcome snapshot.Outcome) stats.LoadOutcome {
	switch {
	case outcome.Loaded:
		return stats.LoadDone
	case outcome.Rejected == nil:
		return stats.LoadNoFile
	case errors.Is(outcome.Rejected, snapshot.ErrTooOld):
		return stats.LoadTooOld
	}
	return stats.LoadRejected
}

func (s *Server) watchHealth() {
	if s.restart == nil && s.certs == nil {
		return
	}
	s.checkHealth()
	s.background.Go(func() { transport.Every(healthInterval, s.stop, s.checkHealth) })
}

func (s *Server) checkHealth() {
	s.health.checking.Lock()
	defer s.health.checking.Unlock()
	if s.restart != nil {
		items := s.stats.Store()
		count := items.Counts.Total(counts.Items)
		forecast := s.restart.Forecast(count, items.Counts.Total(counts.Bytes)-count*record.FixedHeader, s.config.MemoryLimit)
		s.health.nextSave.Store(&forecast)
		s.warnOfSave(forecast)
	}
	s.warnOfExpiry()
}

func (s *Server) warnOfSave(f snapshot.Forecast) {
	topic := "failed save"
	if f.Trims && f.Err == nil {
		topic = "partial save" // apart, so that a turn for the worse is told at once
	}
	if f.Fits() || !s.isTimeToWarn(topic, saveWarningInterval) {
		return
	}
	const mib = 1 << 20
	sizes := []any{"file", s.restart.Path(), "needs_mb", (f.Needed + mib - 1) / mib, "free_mb", f.Free / mib}
	switch {
	case f.Err != nil:
		s.log.Warn("the next save will fail", "file", s.restart.Path(), "cause", f.Err)
	case f.Trims:
		s.log.Warn("the next save will leave out the coldest items, for want of disk space", sizes...)
	default:
		s.log.Warn("the next save will fail, for want of disk space", sizes...)
	}
}

func (s *Server) warnOfExpiry() {
	if s.certs == nil {
		return
	}
	now := s.options.Clock.Wall()
	for _, e := range s.certs.Expiries() {
		log, message := s.log.Warn, "a certificate expires soon; replace it and send SIGHUP"
		if now.After(e.At) {
			log, message = s.log.Error, "a certificate has expired; replace it and send SIGHUP"
		}
		// The message is part of the topic, so that the expiry itself is told at once.
		if e.IsNear(now) && s.isTimeToWarn(e.Role+message, expiryWarningInterval) {
			log(message, "certificate", e.Role, "subject", e.Subject, "expires", e.At)
		}
	}
}

func (s *Server) isTimeToWarn(topic string, interval time.Duration) bool {
	now := s.options.Clock.Elapsed()
	if last, warned := s.health.warnedAt[topic]; warned && now-last < interval {
		return false
	}
	if s.health.warnedAt == nil {
		s.health.warnedAt = map[string]time.Duration{}
	}
	s.health.warnedAt[topic] = now
	return true
}

// healthFigures are for the statistics.
func (s *Server) healthFigures() stats.Health {
	return stats.Health{
		Load:             s.health.load.Load(),
		NextSave:         s.health.nextSave.Load(),
		FlashFilesWanted: len(s.config.Flash.Files) + len(s.config.Flash.Malformed),
		FlashFilesInUse:  s.flash.Files(),
		CanReload:        s.certs != nil || s.users != nil,
		ReloadFailed:     s.health.usersReloadFailed.Load() || s.health.certsReloadFailed.Load(),
	}
}
