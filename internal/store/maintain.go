package store

import (
	"time"

	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

const (
	maintenancePause = 100 * time.Millisecond
	// RemindEvery is how often Remind should be called. Expiry is seen this late while little is written.
	RemindEvery = time.Second
	// A worker wakes maintenance each time that it has taken so many pages.
	pagesPerAlarm = 32
	// Maintain works for this long at a stretch, then rests as long: half a core at most.
	maintenanceSlice = time.Millisecond
	shrinkStepPages  = 8
)

// Maintain does the work that no request asks for, until stop is closed: it drops expired
// items, frees dead segments, compresses and brings a lowered limit about. While little is
// written it looks for work only after a call of Remind.
func (s *Store) Maintain(stop <-chan struct{}) {
	w := s.NewWorker()
	timer := time.NewTimer(maintenancePause)
	defer timer.Stop()
	var populated pages.ID
	for awake := sleep(timer, maintenancePause, nil, stop); awake; {
		hadRung := s.maintenance.Reset()
		// The first touch of a huge page can take milliseconds, which no request should wait for.
		if first, memory := s.pool.NextHugePage(); memory != nil && first > populated {
			populated = first
			offheap.Populate(memory)
		}
		s.wakeMovers()
		switch finished := w.tidyFor(maintenanceSlice); {
		case !finished:
			awake = sleep(timer, maintenanceSlice, nil, stop)
		case w.behind:
			awake = sleep(timer, 2*maintenanceSlice, nil, stop)
		case hadRung:
			awake = sleep(timer, maintenancePause, s.maintenance.interrupts, stop)
		default:
			awake = s.maintenance.Await(stop)
		}
	}
}

// Remind has Maintain look for work once. The caller keeps the time, since it may know a cheaper
// way to do so than Go's timers.
func (s *Store) Remind() { signal(s.maintenance.rings) }

// tidyFor reports whether it ran out of work before the time was up.
func (w *Worker) tidyFor(d time.Duration) (finished bool) {
	for start := time.Now(); time.Since(start) < d; {
		if !w.Tidy() {
			return true
		}
	}
	return false
}

// noteDemand wakes maintenance if the worker has taken many pages, of which these are the latest.
func (w *Worker) noteDemand(pages int) {
	w.pagesSinceAlarm += pages
	if w.pagesSinceAlarm >= pagesPerAlarm {
		w.pagesSinceAlarm = 0
		w.store.maintenance.Ring()
	}
}

// Tidy does one small step of maintenance, and reports whether there was any to do.
func (w *Worker) Tidy() bool {
	w.Begin()
	if w.reviewedAt != w.now.tick {
		w.reviewedAt = w.now.tick
		w.retireDictionaries()
		w.store.balance.setSaved(w.store.savedBytes())
	}
	w.enter()
	defer w.leave()
	defer w.free.Trim(0)
	w.publish()
	worked := w.store.pool.ReleaseSurplus()
	worked = w.lowerLimit() || worked
	if w.freeFlushed() || w.sweep() {
		return true
	}
	w.eachIdle(func(other *Worker) {
		other.log.SealDue(w.now.due())
		other.publishLevels()
	})
	return w.sweep() || w.shrinkIndex() || w.scanForWaste(thoroughScan, pages.Size) && w.compact() || w.compressInBackground() || worked
}

// lowerLimit gives a few pages back to the system while the limit is above its goal. With
// eviction off it falls only as clients delete.
func (w *Worker) lowerLimit() bool {
	s := w.store
	n := min(s.pool.Usage().Excess, shrinkStepPages)
	if n == 0 || s.flash.device != nil && s.pool.Spare() < n+s.part(2*FlashHeadroomPart) && s.flashWillFreeMemory() {
		return false
	}
	found := w.reserve(n)
	w.free.Retire(n)
	return found
}
