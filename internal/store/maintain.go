package store

import (
	"time"

	"github.com/warmshelf/warmshelf/internal/offheap"
)

const (
	maintenancePause = 100 * time.Millisecond
	// Maintain works for this long at a stretch, then rests as long: half a core at most.
	maintenanceSlice = time.Millisecond
	shrinkStepPages  = 8
)

// Maintain does the work that no request asks for, until stop is closed: it drops expired
// items, frees dead segments and brings a lowered limit about.
func (s *Store) Maintain(stop <-chan struct{}) {
	w := s.NewWorker()
	timer := time.NewTimer(maintenancePause)
	defer timer.Stop()
	for populated := 0; ; {
		select {
		case <-stop:
			return
		case <-timer.C:
		}
		// The first touch of a huge page can take milliseconds, which no request should wait for.
		if first, memory := s.pool.upcoming(); memory != nil && first > populated {
			populated = first
			offheap.Populate(memory)
		}
		pause := maintenanceSlice
		for start := time.Now(); time.Since(start) < maintenanceSlice; {
			if !w.Tidy() {
				pause = maintenancePause
				break
			}
		}
		timer.Reset(pause)
	}
}

// Tidy does one small step of maintenance, and reports whether there was any to do.
func (w *Worker) Tidy() bool {
	w.Begin()
	defer w.stock.trim(0)
	s := w.store
	v := s.survey(0, w.rules)
	worked := s.pool.releaseSurplus()
	if isDue(v.urgency, w.now.tick) {
		w.inShard(&s.shards[v.mostUrgent], w.sweep)
		worked = true
	}
	if v.waste >= nearlyAllWaste {
		w.inShard(&s.shards[v.mostWaste], w.compact)
		worked = true
	}
	if pages := min(s.pool.excess(), shrinkStepPages); pages > 0 {
		// With eviction off the limit falls only as clients delete.
		worked = w.gather(pages, 0, !s.opts.NoEvict) || worked
		w.stock.trim(pages)
		s.pool.retire(&w.stock.pageList)
	}
	return worked
}
