// Package store keeps the items, and gives them memcached's semantics. It knows no wire format.
// Callers go through a Worker, one for each thread.
//
// The packages below it do one job each, and each imports only those that follow it here:
//
//	saved        exports a cache and imports it again
//	reclaim      finds memory, by the steps that plan chooses
//	compressor   compresses cold values, with the dictionaries of compress
//	offload      moves cold values to flash, and reads them back
//	plan         decides where memory comes from
//	value        reads a stored value in any form
//	items        alone changes the index, the log and the totals
//	index, itemlog, record, pages, eviction, expiry, counts, alarm
//
// Lock order: that of package items, then memoryLimit.mu, then the pool's.
package store

import (
	"sync"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store/alarm"
	"github.com/warmshelf/warmshelf/internal/store/compressor"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/offload"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/reclaim"
	"github.com/warmshelf/warmshelf/internal/store/saved"
)

const (
	// MaxKey is the length of the longest key.
	MaxKey = items.MaxKey
	// PageSize is the unit of memory. A value of this length or more is kept in pages of its own.
	PageSize = pages.Size
	// RemindEvery is how often Remind should be called. Expiry is seen this late while little is written.
	RemindEvery = time.Second
)

// Compression says how hard the store tries.
type Compression uint8

// The choices.
const (
	NoCompression Compression = iota
	FastCompression
	DenseCompression
)

// FlashSettings can change while the store runs.
type FlashSettings = offload.Settings

// Options are fixed for the life of a Store, but for Limit and FlashSettings.
type Options struct {
	Limit           int64 // bytes for items, index and requests under way
	MaxValue        int   // at most half of Limit
	Threads         int   // how many workers will be busy at once
	NoEvict         bool
	NoCAS           bool
	LenientCounters bool
	Compression     Compression
	Flash           *flash.Device // nil for none; see ServeFlash
	FlashSettings   FlashSettings
	Clock           clock.Clock
	CPU             reclaim.CPU // nil if there is no quota
	RoundExpiryUp   bool        // expire up to a tick late instead of early

	// Reserved is the bytes of a limit that the store leaves to others, unless it is nil. The store
	// grants a tenth at most, or with flash a sixth.
	Reserved func(limit int64) int64
	// Hash replaces the hash with a random seed, so that a run can be repeated.
	Hash func(key []byte) uint64
}

// Store is one cache. Its methods are safe for concurrent use.
type Store struct {
	opts    Options
	table   *items.Table
	sources reclaim.Sources
	limit   memoryLimit
}

// New returns an empty store, which the caller must Close.
func New(opts Options) (*Store, error) {
	s := &Store{opts: opts}
	tableOptions := items.Options{
		Limit: opts.Limit, MaxValue: opts.MaxValue, Threads: opts.Threads, NoEvict: opts.NoEvict, NoCAS: opts.NoCAS,
		Clock: expiry.NewClock(opts.Clock, opts.RoundExpiryUp), Hash: opts.Hash,
		Dictionary: func(uint8) *encoded.Dictionary { return nil },
	}
	s.sources.Maintenance = alarm.New()
	s.sources.UseCPU(opts.CPU)
	if opts.Compression != NoCompression {
		s.sources.Compressors = compressor.NewSet(opts.Limit, opts.Threads, s.limit.recharge)
		s.sources.Threads = opts.Threads
		s.sources.IsDense = opts.Compression == DenseCompression
		tableOptions.Dictionary = s.sources.Compressors.Library().Dictionary
	}
	if opts.Flash != nil {
		s.sources.Flash = offload.NewTier(opts.Flash, opts.FlashSettings)
		tableOptions.Flash = offload.Stubs{Device: opts.Flash}
	}
	s.limit.init(&s.opts, &s.sources)
	var err error
	s.table, err = items.New(tableOptions, s.limit.divide().pages())
	if err != nil {
		return nil, err
	}
	s.sources.Table = s.table
	s.table.OnFlush(s.forgetFlushed)
	return s, nil
}

func (s *Store) forgetFlushed(t *items.Thread) {
	if s.sources.Compressors != nil {
		s.sources.Compressors.Forget(t)
	}
	s.sources.Maintenance.Ring()
}

// Close frees all memory. No worker, Draft or Reader may be in use, now or later.
func (s *Store) Close() {
	if s.sources.Compressors != nil {
		s.sources.Compressors.Close()
	}
	s.table.Close()
}

// MaxValue is the length of the longest value.
func (s *Store) MaxValue() int { return s.opts.MaxValue }

// WholeLimit is the memory limit in bytes, as it was set.
func (s *Store) WholeLimit() int64 { return s.limit.whole.Load() }

// Limit is what the store may use of that; see Lend.
func (s *Store) Limit() int64 { return s.table.Limit() }

// SetLimit raises the memory limit at once, or has Maintain lower it step by step.
func (s *Store) SetLimit(limit int64) error { return s.limit.set(limit) }

// Lend has the store do without so many bytes of its limit, in place of what it lent before, and
// returns how many it will. Maintain frees them step by step. The store keeps half of its limit,
// and all of it if it may not evict.
func (s *Store) Lend(bytes int64) int64 { return s.limit.lend(bytes) }

// Owed is the bytes by which the store has yet to shrink.
func (s *Store) Owed() int64 { return int64(s.table.Pool().Usage().Excess) * PageSize }

// Pinned is the bytes of the limit that drafts and readers keep from being reclaimed.
func (s *Store) Pinned() int64 { return int64(s.table.Pool().Pinned()) * PageSize }

// Unused is the bytes of the limit that can be taken without reclaiming any.
func (s *Store) Unused() int64 { return int64(max(0, s.table.Pool().Spare())) * PageSize }

// ShortOfMemory reports whether an item was evicted, or a write refused, in the last second.
func (s *Store) ShortOfMemory() bool { return s.sources.EvictedLately(s.table.Clock().Now().Tick) }

// TemporaryTTL is the longest life, in seconds, of the items that are evicted only if nothing else can be.
func (s *Store) TemporaryTTL() int64 { return s.table.TemporaryTTL() }

// SetTemporaryTTL takes effect at once. Zero or less turns it off.
func (s *Store) SetTemporaryTTL(seconds int64) { s.table.SetTemporaryTTL(seconds) }

// OnEviction has report called, under the key's lock, for each evicted item. It may not read the
// value. Nil turns it off.
func (s *Store) OnEviction(report func(*Item)) {
	if report == nil {
		s.table.OnEviction(nil)
		return
	}
	s.table.OnEviction(func(e *items.Entry) { report(new(Item).describe(e)) })
}

// Maintain does the work that no request asks for, until stop is closed. While little is written
// it looks for work only after a call of Remind.
func (s *Store) Maintain(stop <-chan struct{}) { s.sources.NewMaintainer().Run(stop) }

// Remind has Maintain look for work once. The caller keeps the time, since it may know a cheaper
// way to do so than Go's timers.
func (s *Store) Remind() { s.sources.Maintenance.Nudge() }

// NewExporter is for saving the cache, once requests have stopped.
func (s *Store) NewExporter() *saved.Exporter { return saved.NewExporter(&s.sources, s.opts.Flash) }

// NewImporter is for loading a saved cache, before the first request.
func (s *Store) NewImporter() *saved.Importer {
	return saved.NewImporter(&s.sources, s.opts.Flash, s.opts.MaxValue)
}

// Flash is the store's device, or nil.
func (s *Store) Flash() *flash.Device { return s.opts.Flash }

// FlashSettings are the present ones.
func (s *Store) FlashSettings() FlashSettings {
	if s.sources.Flash == nil {
		return s.opts.FlashSettings
	}
	return s.sources.Flash.Settings()
}

// SetFlashSettings takes effect at once. It does nothing without flash.
func (s *Store) SetFlashSettings(settings FlashSettings) {
	if s.sources.Flash != nil {
		s.sources.Flash.SetSettings(settings)
	}
}

// ServeFlash starts the goroutines that move values to flash, and so many that read them. It
// returns what stops them, which must be called after all clients are closed.
func (s *Store) ServeFlash(readers int) (stop func(), err error) {
	device, tier := s.opts.Flash, s.sources.Flash
	buffers, err := offheap.Alloc(offload.MoverMemory * device.Writers())
	if err != nil {
		return nil, err
	}
	offheap.AdviseHugePages(buffers, false)
	device.Start()
	var running sync.WaitGroup
	stopping := make(chan struct{})
	for i := range device.Writers() {
		offloader := s.sources.NewOffloader(buffers[offload.MoverMemory*i:])
		running.Go(func() { offloader.Run(stopping) })
	}
	for range readers {
		running.Go(func() {
			for disk := device.NewReader(); tier.ServeRead(disk); {
			}
		})
	}
	running.Go(func() { tier.FollowRate(stopping) })
	return func() {
		close(stopping)
		tier.CloseQueue()
		running.Wait()
		offheap.Free(buffers)
	}, nil
}
