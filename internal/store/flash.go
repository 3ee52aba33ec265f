package store

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// This file decides what goes to flash and when. mover.go writes it, and load.go reads it.
//
// A value on flash leaves a stub in its record. Movers take segments from the old end of a queue's
// resident stages and leave them in the offloaded stage, so one order and one policy cover both
// tiers. When the files are full, eviction works through that order too.

const (
	// FlashHeadroomPart of the limit is what movers keep free, and more while much is being written.
	FlashHeadroomPart = 8
	// Flash has fallen behind if this part of the limit waits for it.
	flashBacklogPart = 16
	// A shorter value would hardly shrink by becoming a stub.
	minOffloaded = 64

	// Writers wait for flash to catch up for at most a quarter of the time, and this long at a stretch.
	delayShare = 4
	delayBurst = 100 * time.Millisecond
	// A writer that is put off asks again sooner than this.
	delayGap = 12 * time.Millisecond
	// They wait while so many pages are still free.
	maxKeptBack = 64
)

// FlashSettings can change while the store runs.
type FlashSettings struct {
	MinItem     int     // an item stays in memory unless memcached would count so many bytes for it
	MaxLive     float64 // the share of a region that compaction may have to write again
	RecacheRate int     // zero keeps values from returning to memory; any other number means the same
}

type flashTier struct {
	device   *flash.Device
	settings atomic.Pointer[FlashSettings]
	reads    readQueue
	wake     chan struct{}
	written  *alarm

	_          [64]byte
	full       atomic.Bool  // and no room can be made
	writeRate  atomic.Int64 // bytes a second, lately
	reclaiming sync.Mutex
	evictedAt  Expiry // for room on flash; guarded by reclaiming

	mu        sync.Mutex // guards what follows
	delayDebt time.Duration
	delayedAt time.Duration
	recached  float64 // bytes, that fade
	fadedAt   Expiry
}

// Flash is the store's device, or nil.
func (s *Store) Flash() *flash.Device { return s.flash.device }

// FlashSettings are the present ones.
func (s *Store) FlashSettings() FlashSettings { return *s.flash.settings.Load() }

// SetFlashSettings takes effect at once.
func (s *Store) SetFlashSettings(settings FlashSettings) { s.flash.settings.Store(&settings) }

func (w *Worker) isOnFlash(r record.Record) bool {
	return r.Is(record.Encoded) && w.descriptor(r, r.Footprint()).OnFlash
}

func entrySize(r record.Record, d *encoded.Descriptor) int {
	return flash.EntrySize(len(r.Key()), d.Stored)
}

// mayOffload reports whether a record's value belongs on flash once it is cold.
func (w *Worker) mayOffload(r record.Record, f record.Footprint) bool {
	const memcachedHeader = 56
	t := &w.store.flash
	return t.device != nil && f.Value >= minOffloaded && t.device.Fits(flash.EntrySize(len(r.Key()), f.Value)) &&
		memcachedHeader+len(r.Key())+w.valueLen(r) >= t.settings.Load().MinItem && !expiryOf(r).reached(w.now.tick+shortLife)
}

// resident is the pages of a queue that flash has yet to see, beyond its window.
func (s *Store) resident(q eviction.Queue) int {
	return s.backlog(q) + s.log.Pages(q, itemlog.Examined)
}

// queueToOffload leaves three quarters of the resident values to the main queue.
func (s *Store) queueToOffload() (q eviction.Queue, pages int) {
	small, main := s.resident(eviction.Small), s.resident(eviction.Main)
	if main > 0 && main > 3*small {
		return eviction.Main, main
	}
	return eviction.Small, small
}

// flashIsBehind reports that memory is full of values that flash should take. Evicting stubs
// would then lose hundreds of items for each page.
func (s *Store) flashIsBehind() bool {
	_, waiting := s.queueToOffload()
	offloaded := s.log.Pages(eviction.Small, itemlog.Offloaded) + s.log.Pages(eviction.Main, itemlog.Offloaded)
	return waiting > s.part(flashBacklogPart) || waiting > 0 && offloaded < s.part(2)
}

func (s *Store) flashWillFreeMemory() bool {
	return s.flashIsBehind() && !s.flash.full.Load() && s.flash.device.Condition() == flash.Writable
}

func (s *Store) wakeMovers() {
	if s.flash.device != nil && s.pool.Spare() < s.flashHeadroom(eviction.Small) {
		signal(s.flash.wake)
	}
}

// flashHeadroom is the free pages for which a queue's values move out. A disk can pause for a
// good part of a second, so new items make room for that.
func (s *Store) flashHeadroom(q eviction.Queue) int {
	if q == eviction.Main {
		return s.part(FlashHeadroomPart)
	}
	return min(max(s.part(FlashHeadroomPart), headroomForRate(s.flash.writeRate.Load())), s.part(2))
}

// headroomForRate is the pages that a quarter of a second fills, at so many bytes a second.
func headroomForRate(rate int64) int { return int(rate / 4 / PageSize) }

// mustDelay reports whether a request for n pages should wait for flash to free them, and not evict.
// Only a caller with Loads can wait.
func (w *Worker) mustDelay(n int) bool {
	s, t := w.store, &w.store.flash
	// What cannot wait, such as the index and the records of finished uploads, gets the last pages.
	if w.loads == nil || s.pool.Spare() >= n+min(s.part(32), maxKeptBack) || !s.flashWillFreeMemory() {
		return false
	}
	s.wakeMovers()
	waited, allowed := t.chargeDelay(s.time.clock)
	w.enter()
	w.counts[noClass][DelayNanoseconds].add(int64(waited))
	w.leave()
	return allowed
}

// chargeDelay takes the time since the last call for a wait if it is short, and that call began one.
func (t *flashTier) chargeDelay(c clock.Clock) (waited time.Duration, allowed bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := c.Elapsed()
	gap := now - t.delayedAt
	if gap < delayGap && t.delayDebt < delayBurst {
		waited = gap
	}
	t.delayDebt, t.delayedAt = max(0, t.delayDebt-gap/delayShare)+waited, now
	return waited, t.delayDebt < delayBurst
}

// evictResident evicts values that flash has not taken, if that is what fills the memory.
func (w *Worker) evictResident() bool {
	s, reason := w.store, EvictedForSlowFlash
	if s.flash.device == nil || !s.flashIsBehind() {
		return false
	}
	switch condition := s.flash.device.Condition(); {
	case condition == flash.OverBudget:
		reason = EvictedForWriteBudget
	case condition == flash.Failing:
		reason = EvictedForFailingFlash
	case s.flash.full.Load():
		reason = EvictedForFullFlash
	}
	q, _ := s.queueToOffload()
	w.evictionReason = reason
	defer func() { w.evictionReason = EvictedForMemory }()
	return w.clean(s.log.TakeOldestResident(q), evictingResident)
}

// mayRecache keeps a scan of all that is on flash from writing it all again.
func (w *Worker) mayRecache(length int) bool {
	const memory = 32 * ticksPerSecond
	s, t := w.store, &w.store.flash
	if t.settings.Load().RecacheRate == 0 || int64(length) > s.Limit()/16 {
		return false
	}
	if s.pool.Spare() > 2*s.part(FlashHeadroomPart)+length/PageSize {
		return true
	}
	if s.opts.NoEvict || s.pool.Spare() < s.part(FlashHeadroomPart)/2 && s.resident(eviction.Main) > s.window(eviction.Main) {
		return false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.recached, t.fadedAt = t.recached*math.Exp(-float64(max(0, w.now.tick-t.fadedAt))/memory), max(t.fadedAt, w.now.tick)
	if t.recached > float64(s.Limit()/4) {
		return false
	}
	t.recached += float64(length)
	return true
}
