package store

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// keptPages is what a worker may keep at hand while it is not active.
const keptPages = 2 * itemlog.MaxPagesPerRecord

// A Worker is one thread's access to the store. It is not safe for concurrent use.
//
// A worker is active during each operation, or from BeginBatch to EndBatch. Other threads may
// take an inactive worker's lock, to seal its open segments or to keep it out during a flush.
type Worker struct {
	store *Store
	now   moment

	busy, batching, active bool
	resized, readLong      bool // what the last batch did, as a guess for the next
	item                   Item
	prefetcher             index.Prefetcher
	prefetchLists          prefetchLists
	scan                   itemlog.WasteScan
	importedHeat           uint8
	scratch                *[pages.Size]byte // for a tail on its way from one record to the next
	pieces                 [][]byte
	draft                  Draft // for a long value that comes whole
	cleaned                index.Entry
	nextVictim             []byte                  // what is still to be prefetched of the segment that is evicted next
	block                  *[encoded.MaxBlock]byte // for one that lies in two pages; nil until then
	decodes                uint32
	toExpand               []byte // the keys of encoded items that are read often, each after its length
	loads                  *Loads
	loaded                 *load       // of the stub that is locked
	wanted                 flash.Entry // that gave Loading
	evictionReason         Counter
	stubQuota              int64 // the device's evicted bytes at which evictingStubs stops
	pace                   pace
	behind                 bool // its pace has put off background work
	pagesSinceAlarm        int
	reviewedAt             Expiry // when Tidy last looked at the encoded items as a whole

	changes atomic.Uint64 // of active, so it is odd while that is set
	mu      sync.Mutex    // held while active; guards all that follows
	free    pages.FreeList
	log     *itemlog.Writer
	tokens  tokenBlock
	pending pending
	view    view
	counts  [Classes][counters]figure
	encoded encodedLevels
	_       [64]byte
}

// NewWorker returns a worker that lasts as long as the store.
func (s *Store) NewWorker() *Worker {
	w := &Worker{store: s, free: s.pool.NewFreeList(), scratch: new([pages.Size]byte), evictionReason: EvictedForMemory}
	w.log, w.item.worker = s.log.NewWriter(&w.free), w
	w.publish()
	s.stopping.Lock()
	all := append(slices.Clip(s.allWorkers()), w)
	s.workers.Store(&all)
	s.stopping.Unlock()
	w.Begin()
	return w
}

func (s *Store) allWorkers() []*Worker { return *s.workers.Load() }

// Begin reads the clock. Call it after requests arrive and before carrying them out.
func (w *Worker) Begin() {
	w.now = w.store.time.now()
	if w.store.PendingFlush().reached(w.now.tick) {
		w.flushIfDue()
	}
}

// enter starts an operation, and leave ends it.
func (w *Worker) enter() {
	if w.busy = true; !w.active {
		w.activate()
	}
}

func (w *Worker) leave() {
	w.log.SealFull()
	if w.busy = false; !w.batching {
		w.deactivate()
	}
}

func (w *Worker) activate() {
	w.mu.Lock()
	w.active = true
	w.changes.Add(1)
}

func (w *Worker) deactivate() {
	if !w.active {
		return
	}
	w.publishIfDue()
	w.free.Trim(keptPages)
	w.changes.Add(1)
	w.active = false
	w.mu.Unlock()
}

// Busy reports whether the worker is in the middle of an operation. After a panic it tells
// whether the store can still be trusted.
func (w *Worker) Busy() bool { return w.busy }

// stopAll runs f while no worker is active. It ends the worker's own batch.
func (w *Worker) stopAll(f func(all []*Worker)) {
	w.EndBatch()
	s := w.store
	s.stopping.Lock()
	defer s.stopping.Unlock()
	for _, other := range s.allWorkers() {
		other.mu.Lock()
		defer other.mu.Unlock()
	}
	f(s.allWorkers())
}

// eachIdle runs f on this worker, which is active, and on each that is not.
func (w *Worker) eachIdle(f func(*Worker)) {
	for _, other := range w.store.allWorkers() {
		if other == w {
			f(w)
		} else if other.mu.TryLock() {
			f(other)
			other.mu.Unlock()
		}
	}
}

// Status is the outcome of an operation.
type Status uint8

// The outcomes. Which an operation can have is said where it is declared.
const (
	OK         Status = iota
	NotFound          // there is no such item
	NotStored         // the condition of add, replace, append or prepend was not met
	Exists            // the item has another CAS token
	NotNumeric        // the value is not a counter
	TooLarge          // the value is longer than MaxValue
	NoMemory          // the cache is full and may not evict
	NoRoom            // there is no room just now, in the caller's buffer or in the cache; nothing happened
	Loading           // the value is on its way from flash; nothing happened, and Loads.Await says when to try again
	Delayed           // flash is about to free memory; nothing happened, so try again in a moment
)
