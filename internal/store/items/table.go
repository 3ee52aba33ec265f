// Package items is the only code that changes the index, the log and the totals, and keeps the
// three in agreement. Requests, reclaiming, compression, flash and restarts are all its clients.
//
// A client has a Thread. With it, it can
//
//   - Lock a key, and read, Install or Drop what the Entry has;
//   - take a Snapshot of a value, work on that without any lock, and Swap another form of the
//     same value in, which fails if the key has changed meanwhile;
//   - Clean a segment, with a function that gives a Verdict on each record.
//
// The package decides nothing about where memory comes from. A thread that is short of pages asks
// its Reclaimer.
//
// Lock order: Table.stopping, then threads, then the index's locks, then any one of the log's,
// the pool's and the totals'.
package items

import (
	"hash/maphash"
	"math"
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// MaxKey is the length of the longest key.
const MaxKey = 250

// Options are fixed for the life of a Table.
type Options struct {
	Limit    int64 // the first one; see SetLimit
	MaxValue int
	Threads  int // how many will be busy at once
	NoEvict  bool
	NoCAS    bool
	Clock    *expiry.Clock

	// Dictionary finds the one that a compressed value names.
	Dictionary func(number uint8) *encoded.Dictionary
	// Flash is told of stubs. It is nil if there will be none.
	Flash Flash

	// Hash replaces the hash with a random seed, so that a run can be repeated.
	Hash func(key []byte) uint64
}

// Flash is where the values of stubs lie.
type Flash interface {
	// Account counts a stub's value as live (sign 1) or as dead (sign -1).
	Account(keyLen int, stub encoded.Descriptor, sign int)
	// NoteEviction comes before Account for a stub that is evicted.
	NoteEviction(keyLen int, stub encoded.Descriptor)
	// Generation tells one use of a location from another.
	Generation(location uint64) uint64
	// Clear counts all values as dead.
	Clear()
}

// A Table is all items of one cache. Its methods are safe for concurrent use.
type Table struct {
	opts     Options
	seed     maphash.Seed
	pool     *pages.Pool
	log      *itemlog.Log
	index    *index.Index
	minShape record.Shape

	limit        atomic.Int64
	temporaryTTL atomic.Int64
	flushAt      atomic.Int64 // the tick of a delayed flush
	flushes      atomic.Int64
	onEviction   atomic.Pointer[func(*Entry)]
	onFlush      func(*Thread)
	threads      atomic.Pointer[[]*Thread]

	_        [64]byte // what follows is written while serving
	tokens   tokens
	totals   totals
	merging  merging
	stopping sync.Mutex // see Thread.StopAll; it also guards changes to threads and flushAt

	resetting sync.Mutex
	atReset   counts.ClassCounts // since only a thread may write its own counts
}

// New returns an empty table with so many pages. The caller must Close it.
func New(opts Options, pageLimit int) (*Table, error) {
	t := &Table{opts: opts, seed: maphash.MakeSeed(), pool: pages.NewPool(), onFlush: func(*Thread) {}}
	if opts.NoEvict {
		// A full cache that may not evict has nowhere to move a record that a touch makes longer.
		t.minShape = record.AnyExpiry
	}
	t.threads.Store(new([]*Thread))
	t.totals.restartPolicy(opts.Limit)
	var err error
	t.log, err = itemlog.New(t.pool)
	if err != nil {
		return nil, err
	}
	if err := t.SetLimit(opts.Limit, pageLimit); err != nil {
		t.Close()
		return nil, err
	}
	first := t.pool.NewFreeList()
	t.index = index.New(t.pool, &first, t.hash)
	return t, nil
}

// Close frees all memory. No thread, draft or reader may be in use, now or later.
func (t *Table) Close() {
	t.pool.Close()
	t.log.Close()
}

// SetLimit takes the cache's size, by which the policy reckons, and the pages that it leaves to
// the table. Fewer pages take effect as they are retired. Only the first call can fail.
func (t *Table) SetLimit(bytes int64, pageLimit int) error {
	t.limit.Store(bytes)
	// A segment is evicted as a whole, so its chains must be a small part of the cache. But it takes
	// a page however few records it has, so they must not be too short either.
	chainBytes := min(max(bytes/64, min(bytes/16, 512<<10)), 4<<20)
	t.log.SetMaxChainPages(int(chainBytes / pages.Size))
	return t.pool.SetLimit(pageLimit)
}

// Limit is the cache's size in bytes.
func (t *Table) Limit() int64 { return t.limit.Load() }

// TemporaryTTL is the longest life, in seconds, of the items that are evicted last. Zero is none.
func (t *Table) TemporaryTTL() int64 { return t.temporaryTTL.Load() }

// SetTemporaryTTL also holds for the items that are there.
func (t *Table) SetTemporaryTTL(seconds int64) {
	t.temporaryTTL.Store(min(max(seconds, 0), math.MaxUint32))
}

// MayEvict is false for a cache that refuses stores instead.
func (t *Table) MayEvict() bool { return !t.opts.NoEvict }

// Clock is the table's time.
func (t *Table) Clock() *expiry.Clock { return t.opts.Clock }

// Pool is the table's memory. Clients read its state, and take pages for drafts through a Thread.
func (t *Table) Pool() *pages.Pool { return t.pool }

// Log is for choosing and claiming segments, which must then go to a Thread's Clean or Release.
func (t *Table) Log() *itemlog.Log { return t.log }

// Dictionary is nil for encoded.NoDictionary.
func (t *Table) Dictionary(number uint8) *encoded.Dictionary { return t.opts.Dictionary(number) }

// OnEviction has report called, under the key's lock, for each evicted item. Nil turns it off.
func (t *Table) OnEviction(report func(*Entry)) {
	if report == nil {
		t.onEviction.Store(nil)
		return
	}
	t.onEviction.Store(&report)
}

func (t *Table) hash(key []byte) uint64 {
	if t.opts.Hash != nil {
		return t.opts.Hash(key)
	}
	return maphash.Bytes(t.seed, key)
}

func (t *Table) allThreads() []*Thread { return *t.threads.Load() }

// Counts sums the threads' figures since the last ResetCounts. Each is read at its own moment.
func (t *Table) Counts(sum *counts.ClassCounts) {
	t.resetting.Lock()
	defer t.resetting.Unlock()
	t.sumCounts(sum)
	sum.Since(&t.atReset)
}

// Total sums a counter that has no class, since the start.
func (t *Table) Total(of counts.Counter) (sum int64) {
	for _, thread := range t.allThreads() {
		sum += thread.Counts[counts.NoClass][of].Load()
	}
	return sum
}

// ResetCounts zeroes the counts of events.
func (t *Table) ResetCounts() {
	t.resetting.Lock()
	defer t.resetting.Unlock()
	t.sumCounts(&t.atReset)
}

func (t *Table) sumCounts(sum *counts.ClassCounts) {
	*sum = counts.ClassCounts{}
	for _, thread := range t.allThreads() {
		sum.Include(&thread.Counts)
	}
}

// QueueBytes is the live bytes of each queue, as far as the threads have published them.
func (t *Table) QueueBytes() [eviction.Queues]int64 { return t.totals.read().bytes }

// Owners says whose the pages are that are in use. They add up to what the pool has handed out.
type Owners struct {
	Index   int
	Log     int // segments
	Chains  int // the long values of items
	Flushed int // chains of flushed items that have yet to be freed
	// Requests are the rest: drafts, chains that only readers keep, and the few pages that each
	// thread has at hand.
	Requests int
}

// Owners takes the pages in use. The parts are read at different moments, so Requests may be a little off.
func (t *Table) Owners(used int) Owners {
	o := Owners{Index: t.index.Tables(), Log: t.log.Len()}
	for _, thread := range t.allThreads() {
		o.Chains += int(thread.levels.chainPages.Load())
		o.Flushed += int(thread.levels.flushedChainPages.Load())
	}
	left := used
	for _, part := range []*int{&o.Index, &o.Log, &o.Chains, &o.Flushed} {
		*part = min(max(*part, 0), left)
		left -= *part
	}
	o.Requests = left
	return o
}
