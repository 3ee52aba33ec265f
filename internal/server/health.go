package server

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmshelf/warmshelf/internal/certs"
	"github.com/warmshelf/warmshelf/internal/snapshot"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/store"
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
	load     atomic.Pointer[loadReport]
	nextSave atomic.Pointer[snapshot.Forecast]

	usersReloadFailed, certsReloadFailed atomic.Bool

	checking sync.Mutex               // held by checkHealth
	warnedAt map[string]time.Duration // by topic
}

type loadReport struct {
	outcome string
	items   uint64
	took    time.Duration
}

func describeLoad(outcome snapshot.Outcome) string {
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
		count := items.Counts.Total(store.Items)
		forecast := s.restart.Forecast(count, items.Counts.Total(store.Bytes)-count*record.FixedHeader, s.config.MemoryLimit)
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

func (s *Server) healthReport() (report []stats.Stat) {
	if load := s.health.load.Load(); load != nil {
		report = append(report, stats.Stat{Name: "restart_load_outcome", Value: load.outcome},
			stats.Number("restart_load_items", load.items), stats.Duration("restart_load_seconds", load.took))
	}
	if save := s.health.nextSave.Load(); save != nil {
		report = append(report, stats.Number("restart_save_bytes", save.Needed),
			stats.Number("restart_disk_free_bytes", save.Free), stats.Flag("restart_save_fits", save.Fits()))
	}
	if wanted := len(s.config.Flash.Files) + len(s.config.Flash.Malformed); wanted > 0 {
		report = append(report, stats.Number("flash_unusable_files", wanted-s.flash.Files()))
	}
	var expiries []certs.Expiry
	if s.certs != nil {
		expiries = s.certs.Expiries()
	}
	for _, e := range expiries {
		report = append(report, stats.Number("ssl_"+e.Role+"_expires_at", e.At.Unix()),
			stats.Number("ssl_"+e.Role+"_lifetime", int64(e.Lifetime/time.Second)))
	}
	if s.certs != nil || s.users != nil {
		report = append(report, stats.Flag("reload_failed", s.health.usersReloadFailed.Load() || s.health.certsReloadFailed.Load()))
	}
	return report
}
