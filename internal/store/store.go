// Package store keeps the items: index, expiry and eviction. It knows no wire format.
//
// Keys hash to shards. A shard is a single-threaded index and two logs behind one mutex.
// All shards draw pages from one pool. Callers go through a Worker, one per thread.
//
// Lock order: Store.largeWrite or Store.flushing, then one shard, then one of its stripes
// or the pool. Nothing holds two shards.
package store

import (
	"errors"
	"hash/maphash"
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/offheap"
)

// MaxKey is the length of the longest key.
const MaxKey = 250

const (
	shardsPerThread   = 8
	maxShardsForLocks = 256
	minShards         = 4
	// Below this a shard's part-filled pages would be a noticeable share of its memory.
	minShardBytes = 2 << 20
	// Below this they would be half of it.
	leastShardBytes = 256 << 10
	// A shard can address 4 GiB. It starts with at most 1 GiB and may be raised to 2 GiB.
	initialShardBytes = 1 << 30
	maxShardBytes     = 2 << 30
)

// ErrLimit is returned by SetLimit for a size that this store cannot take on.
var ErrLimit = errors.New("out of bounds or unable to adjust")

// Options are fixed for the life of a Store, but for Limit.
type Options struct {
	Limit           int64 // bytes for items, index and eviction state
	Reserved        int64 // bytes of Limit that the store leaves to others; it grants a sixteenth at most
	MaxValue        int   // at most half of Limit
	Threads         int   // how many workers will be busy at once
	NoEvict         bool
	NoCAS           bool
	LenientCounters bool
	Clock           clock.Clock
	RoundExpiryUp   bool // expire up to a tick late instead of early
}

// Store is one cache. Its methods are safe for concurrent use.
type Store struct {
	opts       Options
	seed       maphash.Seed
	time       timebase
	shards     []shard
	gauges     []gauge
	freeTables func()
	stockPages int // what a worker may keep between requests

	limit      atomic.Int64
	flushes    atomic.Uint64 // a shard that has seen fewer is empty
	flushAt    atomic.Int64  // the Expiry of a delayed flush
	onEviction atomic.Pointer[func(*Item)]

	_          [64]byte // what follows is written while serving
	lastCAS    atomic.Uint64
	flushing   sync.Mutex
	largeWrite sync.Mutex
	pool       pool
	policy     sharedPolicy

	workersMu sync.Mutex
	workers   []*Worker // only ever appended to
}

// New returns an empty store, which the caller must Close.
func New(opts Options) (*Store, error) {
	n := shardCount(opts.Limit, opts.Threads)
	tables, free, err := offheap.Reserve[shardTables](n)
	if err != nil {
		return nil, err
	}
	s := &Store{
		opts: opts, seed: maphash.MakeSeed(), freeTables: free, time: newTimebase(opts.Clock, opts.RoundExpiryUp),
		shards: make([]shard, n), gauges: make([]gauge, n),
	}
	s.limit.Store(opts.Limit)
	s.stockPages = min(4, s.pagesWithin(opts.Limit)/(128*opts.Threads))
	if err := s.pool.init(int64(n)*maxShardBytes, s.pagesWithin(opts.Limit)); err != nil {
		s.Close()
		return nil, err
	}
	first := stock{pool: &s.pool}
	for i := range s.shards {
		s.shards[i].init(s, &tables[i], &s.gauges[i], &first)
	}
	s.resetPolicy()
	return s, nil
}

func shardCount(limit int64, threads int) int {
	roundUp := func(n int64) int { return 1 << bits.Len64(uint64(max(n, 1)-1)) }
	forLocks := min(roundUp(int64(max(threads, 2))*shardsPerThread), maxShardsForLocks)
	affordable := roundUp(limit/minShardBytes+1) / 2
	return max(min(forLocks, affordable), roundUp((limit+initialShardBytes-1)/initialShardBytes), minShards)
}

func (s *Store) reserved(limit int64) int64 { return min(s.opts.Reserved, limit/16) }

// pagesWithin is how many pages fit into limit beside their bookkeeping.
func (s *Store) pagesWithin(limit int64) int {
	limit -= s.reserved(limit)
	pages := int((limit - int64(len(s.shards))*shardOverhead) / (pageSize + pageOverhead))
	// A huge page is resident as a whole, so end just before one, with room for a usual overdraft.
	const usualOverdraft = 8
	if pages > 64*hugePage {
		pages = pages/hugePage*hugePage - usualOverdraft
	}
	return pages
}

// Close frees all memory. No worker may be in use, now or later.
func (s *Store) Close() {
	s.pool.close()
	s.freeTables()
}

// Limit is the memory limit in bytes.
func (s *Store) Limit() int64 { return s.limit.Load() }

// MaxValue is the length of the longest value.
func (s *Store) MaxValue() int { return s.opts.MaxValue }

// SetLimit raises the memory limit at once, or has Maintain lower it step by step.
func (s *Store) SetLimit(limit int64) error {
	shards := int64(len(s.shards))
	if limit < max(2*int64(s.opts.MaxValue), shards*leastShardBytes) || limit > shards*maxShardBytes ||
		s.pool.setGoal(s.pagesWithin(limit)) != nil {
		return ErrLimit
	}
	s.limit.Store(limit)
	return nil
}

// OnEviction has f called, under a shard's lock, for each evicted item. Nil turns it off.
func (s *Store) OnEviction(f func(*Item)) {
	if f == nil {
		s.onEviction.Store(nil)
		return
	}
	s.onEviction.Store(&f)
}

func (s *Store) hash(key []byte) uint64 { return maphash.Bytes(s.seed, key) }

func (s *Store) shardOf(hash uint64) *shard { return &s.shards[hash&uint64(len(s.shards)-1)] }
