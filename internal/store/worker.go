package store

import (
	"time"

	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/reclaim"
	"github.com/warmshelf/warmshelf/internal/store/value"
)

// A Key is a client's key with its hash.
type Key = items.Key

// MaxBatch is the most keys that BeginBatch takes.
const MaxBatch = items.MaxBatch

// Expiry is the moment at which an item expires.
type Expiry = expiry.Tick

// The expiries that are no moment.
const (
	Never = expiry.Never
	Past  = expiry.Past
)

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

	// With these three nothing has happened, and the operation is to be repeated.
	NoRoom  // once the caller has more room for the value
	OnFlash // when FlashReads.Await says that the value has come from flash
	Delayed // in a moment, when flash or other requests have freed pages
)

// A Worker is one thread's access to the store. It is not safe for concurrent use.
//
// It is active during each operation, or from BeginBatch to EndBatch, and a flush waits for that.
type Worker struct {
	store     *Store
	thread    *items.Thread
	reclaimer *reclaim.Reclaimer
	unpacker  unpacker

	item   Item   // the handle that reads return
	draft  Draft  // for a long value that comes whole
	digits []byte // empty, with room for a counter
}

// NewWorker returns a worker that lasts as long as the store.
func (s *Store) NewWorker() *Worker {
	r := s.sources.NewReclaimer()
	w := &Worker{store: s, thread: r.Thread(), reclaimer: r, digits: make([]byte, 0, 64)}
	w.unpacker = unpacker{thread: w.thread, reclaimer: r, flash: s.sources.Flash, decoder: value.NewDecoder(w.thread)}
	w.item.decoder = &w.unpacker.decoder
	return w
}

// Begin reads the clock. Call it after requests arrive and before carrying them out.
func (w *Worker) Begin() { w.thread.ReadClock() }

// Busy reports whether the worker is in the middle of an operation. After a panic it tells
// whether the store can still be trusted.
func (w *Worker) Busy() bool { return w.thread.Busy() }

// SetKey makes k the key b, and starts to fetch its part of the index.
func (w *Worker) SetKey(k *Key, b []byte) { w.thread.SetKey(k, b) }

// BeginBatch announces operations on some keys, of which it passes over the empty ones. Their
// cache misses then overlap, and the worker stays active until EndBatch. A flush waits for
// that, so end the batch before anything that may block or use another worker.
func (w *Worker) BeginBatch(keys []Key) { w.thread.BeginBatch(keys) }

// EndBatch may be called without a batch.
func (w *Worker) EndBatch() {
	w.unpacker.endBatch()
	w.thread.EndBatch()
}

// UseFlashReads says whose requests the worker carries out from now on. Without any, it must not meet a
// value on flash, and never waits for flash.
func (w *Worker) UseFlashReads(l *FlashReads) { w.unpacker.client = l }

// mustWait reports whether a write of so many pages should be repeated in a moment.
func (w *Worker) mustWait(pages int) bool {
	client := w.unpacker.client
	return client != nil && w.reclaimer.MustWaitToWrite(pages, &client.wait)
}

// Flush makes all items vanish at once, at the given time. Like memcached it keeps one
// appointment: each call replaces the last. It ends the worker's batch.
func (w *Worker) Flush(at Expiry) {
	w.EndBatch()
	w.thread.Flush(at)
}

// Expiry interprets a client's exptime: zero is never, a negative number is past, up to
// thirty days is relative, and more is a Unix time.
func (w *Worker) Expiry(exptime int64) Expiry {
	if exptime == 0 {
		return Never
	}
	return w.store.table.Clock().FromExptime(exptime, w.thread.Now())
}

// SecondsLeft is the time to live as clients see it: -1 for Never, 0 once it is over.
func (w *Worker) SecondsLeft(e Expiry) int64 {
	return w.store.table.Clock().SecondsLeft(e, w.thread.Now())
}

// A Timeline converts many expiries to and from the wall clock, by one reading of it.
type Timeline = expiry.Timeline

// Timeline reads both clocks.
func (w *Worker) Timeline() Timeline { return w.store.table.Clock().Timeline() }

// Wall reads the wall clock.
func (w *Worker) Wall() time.Time { return w.store.table.Clock().Wall() }
