// Package store keeps the items. It knows no wire format.
//
// It owns five parts, each a package: pages is the memory, itemlog places records in it, index
// finds and locks them, compress makes their values smaller, and eviction says which to give up.
// Package flash keeps the values that leave memory. Callers go through a Worker, one for each thread.
//
// Lock order: flashTier.reclaiming, then Store.stopping, then workers, then a compressor, then the index's locks, then
// Store.limiting, then any one of the log's, the pool's, the library's and Store.balance.
package store

import (
	"errors"
	"hash/maphash"
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

const (
	// MaxKey is the length of the longest key.
	MaxKey = 250
	// PageSize is the unit of memory. A value of this length or more is kept in pages of its own.
	PageSize = pages.Size

	minLimit = 2 << 20
	// What counts against the limit for each page, beside the page itself.
	pageOverhead = pages.Overhead + itemlog.PageOverhead
)

// ErrLimit is returned by SetLimit for a size that this store cannot take on.
var ErrLimit = errors.New("out of bounds or unable to adjust")

// Options are fixed for the life of a Store, but for Limit.
type Options struct {
	Limit           int64 // bytes for items, index and requests under way
	Reserved        int64 // bytes of Limit that the store leaves to others; it grants a sixteenth at most, or with flash an eighth
	MaxValue        int   // at most half of Limit
	Threads         int   // how many workers will be busy at once
	NoEvict         bool
	NoCAS           bool
	LenientCounters bool
	Compression     Compression
	Flash           *flash.Device // nil for none; see ServeFlash
	FlashSettings   FlashSettings
	Clock           clock.Clock
	RoundExpiryUp   bool // expire up to a tick late instead of early
}

// Store is one cache. Its methods are safe for concurrent use.
type Store struct {
	opts        Options
	seed        maphash.Seed
	time        timebase
	pool        *pages.Pool
	log         *itemlog.Log
	index       *index.Index
	minShape    record.Shape
	compression compression
	flash       flashTier
	maintenance *alarm

	wholeLimit atomic.Int64
	limit      atomic.Int64 // wholeLimit, less what is lent
	flushAt    atomic.Int64 // the Expiry of a delayed flush
	flushes    atomic.Int64
	onEviction atomic.Pointer[func(*Item)]
	workers    atomic.Pointer[[]*Worker]

	_         [64]byte     // what follows is written while serving
	shortAt   atomic.Int64 // the tick of the last eviction
	tokens    tokens
	balance   balance
	merging   merging
	baseline  baseline
	askedLoan int64
	limiting  sync.Mutex // guards askedLoan, and changes to the limits and to compression.memory
	stopping  sync.Mutex // see Worker.stopAll; it also guards changes to workers and flushAt
}

// New returns an empty store, which the caller must Close.
func New(opts Options) (*Store, error) {
	s := &Store{opts: opts, seed: maphash.MakeSeed(), time: newTimebase(opts.Clock, opts.RoundExpiryUp), pool: pages.NewPool()}
	if opts.NoEvict {
		// A full cache that may not evict has nowhere to move a record that a touch makes longer.
		s.minShape = record.AnyExpiry
	}
	s.maintenance, s.flash.written = newAlarm(), newAlarm()
	s.wholeLimit.Store(opts.Limit)
	s.limit.Store(opts.Limit)
	s.workers.Store(new([]*Worker))
	s.balance.restartPolicy(opts.Limit)
	s.compression.init(&opts)
	s.flash.device, s.flash.wake, s.flash.reads.changed.L = opts.Flash, make(chan struct{}, 1), &s.flash.reads.mu
	s.SetFlashSettings(opts.FlashSettings)
	var err error
	if s.log, err = itemlog.New(s.pool, int(min(opts.Limit/64, 4<<20)/pages.Size)); err != nil {
		return nil, err
	}
	if err = s.pool.SetLimit(s.pagesWithin(opts.Limit)); err != nil {
		s.Close()
		return nil, err
	}
	first := s.pool.NewFreeList()
	s.index = index.New(s.pool, &first, s.hash)
	return s, nil
}

// reserved does not fall with the limit until it must, since the threads stay.
func (s *Store) reserved(limit int64) int64 {
	part := int64(16)
	if s.opts.Flash != nil {
		part = 8
	}
	return min(s.opts.Reserved, max(limit, s.opts.Limit)/part, limit/4)
}

// pagesWithin is how many pages fit into limit beside their bookkeeping.
func (s *Store) pagesWithin(limit int64) int {
	return int((limit - s.reserved(limit) - s.compressionMemory(limit)) / (pages.Size + pageOverhead))
}

// Close frees all memory. No worker, Draft or Reader may be in use, now or later.
func (s *Store) Close() {
	s.compression.library.Clear()
	s.pool.Close()
	s.log.Close()
}

// WholeLimit is the memory limit in bytes, as it was set.
func (s *Store) WholeLimit() int64 { return s.wholeLimit.Load() }

// Limit is what the store may use of that; see Lend.
func (s *Store) Limit() int64 { return s.limit.Load() }

// MaxValue is the length of the longest value.
func (s *Store) MaxValue() int { return s.opts.MaxValue }

// SetLimit raises the memory limit at once, or has Maintain lower it step by step.
func (s *Store) SetLimit(limit int64) error {
	s.limiting.Lock()
	defer s.limiting.Unlock()
	if limit < s.leastLimit() || limit > 1<<pages.AddressBits || s.applyLimit(limit) != nil {
		return ErrLimit
	}
	return nil
}

// OnEviction has f called, under the key's lock, for each evicted item. Nil turns it off.
func (s *Store) OnEviction(f func(*Item)) {
	if f == nil {
		s.onEviction.Store(nil)
		return
	}
	s.onEviction.Store(&f)
}

func (s *Store) hash(key []byte) uint64 { return maphash.Bytes(s.seed, key) }
