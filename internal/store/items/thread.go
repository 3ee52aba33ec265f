package items

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// KeptPages is what a thread may keep at hand while it is not active.
const KeptPages = 2 * itemlog.MaxPagesPerRecord

// A Reclaimer finds memory for one thread.
type Reclaimer interface {
	// Reclaim tries to fill the thread's free list to so many pages, and reports whether it has.
	// The thread is active, and has no key locked.
	Reclaim(pages int) bool
}

// A Thread is one goroutine's access to a table. It is not safe for concurrent use.
//
// A thread is active between Enter and Leave, which nest, and from its first operation in a batch
// to the end of that. While it is not, other threads may take its lock, to seal its open segments
// or to keep it out during a flush.
type Thread struct {
	table     *Table
	reclaimer Reclaimer
	now       expiry.Moment

	depth            int // of Enter
	batching, active bool

	entry      Entry // of Lock
	visited    Entry // of walks over segments and the index
	prefetch   prefetching
	scratch    *[pages.Size]byte // for a tail on its way from one record to the next
	pieces     [][]byte
	nextVictim []byte // what is still to be prefetched of the segment that is evicted next

	changes atomic.Uint64 // of active, so it is odd while that is set
	mu      sync.Mutex    // held while active; guards all that follows

	// Free is the pages that the thread has at hand, and Counts its figures.
	Free   pages.FreeList
	Counts counts.Sheet

	log     *itemlog.Writer
	tokens  tokenBlock
	pending pending
	view    View
	levels  levels
	_       [64]byte
}

// NewThread returns a thread that lasts as long as the table.
func (t *Table) NewThread(reclaimer Reclaimer) *Thread {
	thread := &Thread{table: t, reclaimer: reclaimer, Free: t.pool.NewFreeList(), scratch: new([pages.Size]byte)}
	thread.log = t.log.NewWriter(&thread.Free)
	thread.entry.thread = thread
	thread.visited.thread = thread
	thread.Publish()

	t.stopping.Lock()
	all := append(slices.Clip(t.allThreads()), thread)
	t.threads.Store(&all)
	t.stopping.Unlock()
	thread.ReadClock()
	return thread
}

// Table is the one that the thread belongs to.
func (t *Thread) Table() *Table { return t.table }

// ReadClock sets the time at which the next operations take place, and carries out a delayed
// flush that has fallen due. The thread must be outside Enter and Leave.
func (t *Thread) ReadClock() {
	t.now = t.table.opts.Clock.Now()
	if t.table.PendingFlush().Reached(t.now.Tick) {
		t.flushIfDue()
	}
}

// Now is what ReadClock last found.
func (t *Thread) Now() *expiry.Moment { return &t.now }

// Enter begins an operation, which Leave ends.
func (t *Thread) Enter() {
	t.depth++
	if !t.active {
		t.activate()
	}
}

// Leave is not to be deferred: after a panic the thread must stay Busy.
func (t *Thread) Leave() {
	t.log.SealFull()
	t.depth--
	if t.depth == 0 && !t.batching {
		t.deactivate()
	}
}

// Busy reports whether the thread is in the middle of an operation. After a panic it tells
// whether the table can still be trusted.
func (t *Thread) Busy() bool { return t.depth > 0 }

// BeginBatch keeps the thread active from one operation to the next until EndBatch, and overlaps
// the cache misses for some keys, of which it passes over the empty ones.
func (t *Thread) BeginBatch(keys []Key) {
	t.batching = true
	t.prefetch.records(t.table, keys)
}

// EndBatch may be called without a batch.
func (t *Thread) EndBatch() {
	t.batching = false
	t.deactivate()
}

func (t *Thread) activate() {
	t.mu.Lock()
	t.active = true
	t.changes.Add(1)
}

func (t *Thread) deactivate() {
	if !t.active {
		return
	}
	t.PublishIfDue()
	t.Free.Trim(KeptPages)
	t.changes.Add(1)
	t.active = false
	t.mu.Unlock()
}

// StopAll runs work while no thread is active. It ends the thread's own batch.
func (t *Thread) StopAll(work func()) {
	t.EndBatch()
	t.table.stopping.Lock()
	defer t.table.stopping.Unlock()
	for _, other := range t.table.allThreads() {
		other.mu.Lock()
		defer other.mu.Unlock()
	}
	work()
}

// eachIdle runs work on this thread, which is active, and on each that is not.
func (t *Thread) eachIdle(work func(*Thread)) {
	for _, other := range t.table.allThreads() {
		if other == t {
			work(t)
		} else if other.mu.TryLock() {
			work(other)
			other.mu.Unlock()
		}
	}
}

// Reserve reports whether the thread has so many pages at hand, after it has reclaimed what was
// missing. If it has not, and evicting is allowed, then requests under way have pinned the rest,
// and the write of a record goes ahead on an overdraft. The thread must be active.
func (t *Thread) Reserve(pages int) bool {
	return t.Free.Len() >= pages || t.reclaimer.Reclaim(pages)
}

// Room grows with each byte that the thread frees, and falls with each that it fills.
func (t *Thread) Room() int { return t.Free.Gained()*pages.Size + t.log.Room() }

// Count adds to a figure that belongs to no class. The thread must be active.
func (t *Thread) Count(counter counts.Counter, n int64) { t.Counts[counts.NoClass][counter].Add(n) }

// Lock looks a key up, and drops its record if that has expired. It reports whether it dropped
// an item. The caller must Unlock the entry before it locks another or reserves pages.
func (t *Thread) Lock(k *Key) (e *Entry, expired bool) {
	t.Enter()
	e = &t.entry
	t.table.index.Lock(k.hash, k.Bytes, &e.slot)
	if r := e.slot.Record; r != nil && expiry.Of(r).Reached(t.now.Tick) {
		expired = e.IsItem()
		e.countExpiry()
		e.Drop()
	}
	return e, expired
}

// LockToWrite is Lock for an operation that may write a record, and take so many more pages.
// All that a write can need is found beforehand, since reclaiming memory and growing the index
// take other keys' locks. So nothing is ever undone or tried again.
func (t *Thread) LockToWrite(k *Key, morePages int) (e *Entry, expired bool) {
	t.Enter()
	t.Reserve(itemlog.MaxPagesPerRecord + morePages)
	t.depth-- // Lock counts again
	for {
		e, dropped := t.Lock(k)
		expired = expired || dropped
		if e.slot.Record != nil || t.table.index.MakeRoom(&e.slot, t.view.ghostTime) {
			return e, expired
		}
		if t.table.opts.NoEvict && t.Free.Len() == 0 {
			return e, expired // and Install refuses
		}
		e.slot.Unlock()
		t.table.index.Split(&e.slot, &t.Free)
		t.depth--
	}
}

// Walk shows visit the next few records of the index, expired ones too, under their keys' locks.
// visit may Drop them. It reports whether more may follow.
func (t *Thread) Walk(c *index.Cursor, visit func(*Entry)) (more bool) {
	t.Enter()
	more = t.table.index.Walk(c, func(slot *index.Entry) { t.visited.show(slot, visit) })
	t.Leave()
	return more
}

// Sample is Walk for a few records that are chosen by their hashes.
func (t *Thread) Sample(visit func(*Entry)) {
	t.Enter()
	t.table.index.Sample(func(slot *index.Entry) { t.visited.show(slot, visit) })
	t.Leave()
}
