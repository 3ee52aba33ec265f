package store

import (
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/store/compress"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
)

// This file decides when to compress, and compressor.go does it.
//
// Once memory is short, each queue keeps only a window of fresh segments at its new end. Whoever
// needs a page first compresses what has left the window, as far as its pace allows. An item that
// is hot when it gets there starts again in the main queue's window.

// Compression says how hard the store tries.
type Compression uint8

// The choices.
const (
	NoCompression Compression = iota
	FastCompression
	DenseCompression
)

// Parts of the limit.
const (
	smallWindowPart = 128
	mainWindowPart  = 32
	// A small queue that the policy keeps below this holds items that are seldom read again.
	// Compressing only those that leave it for the main queue saves most of the work.
	probationPart = 4
	// Memory is short when less than this is free. Training and bursts of writes use it up.
	headroomPart = 16
	// The most that dictionaries and codecs take out of it.
	codecsPart = 16
)

type compression struct {
	library     *compress.Library
	compressors []compressor
	imported    [encoded.MaxDictionary + 1]bool // the dictionaries that came with a saved cache
	needs       int64                           // bytes, once it has started

	_            [64]byte
	memory       atomic.Int64 // of the limit; zero until values have shown that they shrink
	unfinished   atomic.Int32 // compressors that have long values left
	overloadedAt atomic.Int64 // a tick
	sparesSmall  atomic.Bool
}

func (c *compression) init(opts *Options) {
	c.library = compress.NewLibrary(opts.Limit, opts.Compression == DenseCompression)
	c.compressors = make([]compressor, opts.Threads/2+2)
	c.needs = c.library.Memory(opts.Threads+1) + int64(len(c.compressors))*compressorMemory
}

func (s *Store) compressionMemory(limit int64) int64 {
	return min(s.compression.memory.Load(), limit/codecsPart)
}

func (s *Store) startCompression() { s.setCompressionMemory(s.compression.needs) }

func (s *Store) setCompressionMemory(bytes int64) {
	s.limiting.Lock()
	defer s.limiting.Unlock()
	if s.compression.memory.Swap(bytes) != bytes {
		_ = s.pool.SetLimit(s.pagesWithin(s.Limit())) // only the first call can fail
	}
}

// forgetCompression is for a flush, while all workers are stopped.
func (w *Worker) forgetCompression() {
	c := &w.store.compression
	for i := range c.compressors {
		w.abandonLongValues(&c.compressors[i])
	}
	c.library.Clear()
	w.store.setCompressionMemory(0)
}

func (s *Store) part(of int64) int { return int(s.Limit() / of / PageSize) }

// window is in pages, as is backlog.
func (s *Store) window(q eviction.Queue) int {
	switch {
	case q == eviction.Main:
		return s.part(mainWindowPart)
	case s.compression.sparesSmall.Load():
		return s.part(probationPart)
	}
	return s.part(smallWindowPart)
}

// followPolicy leaves the windows narrow where nothing is meant to be evicted.
func (s *Store) followPolicy(rules eviction.Rules) {
	spares := rules.SmallShare() < 1.0/probationPart && s.flash.device == nil && !s.opts.NoEvict
	if s.compression.sparesSmall.Load() != spares {
		s.compression.sparesSmall.Store(spares)
	}
}

func (s *Store) backlog(q eviction.Queue) int { return s.log.Pages(q, itemlog.Fresh) - s.window(q) }

// isRoomy leaves out what compression would take if it started.
func (s *Store) isRoomy() bool {
	c := &s.compression
	return s.pool.Spare() > s.part(headroomPart)+min(int((c.needs-c.memory.Load())/PageSize), s.part(codecsPart))
}

func (w *Worker) needsCompression() bool {
	return w.store.opts.Compression != NoCompression && w.view.crowded && !w.store.isRoomy()
}

// compressFor is for a writer that needs n pages. Its pause is in proportion to them.
func (w *Worker) compressFor(n int) {
	const stepsPerPage = 3
	if !w.needsCompression() {
		return
	}
	// One page more, so that the headroom comes back after a burst.
	missing := n - w.free.Len()
	goal := w.free.Gained() + missing + 1
	for steps := stepsPerPage * (missing + 1); steps > 0 && w.free.Gained() < goal; steps-- {
		if worked, refused := w.compressStep(); refused {
			w.neglect(missing)
			return
		} else if !worked {
			return
		}
	}
}

func (w *Worker) compressInBackground() (worked bool) {
	c := &w.store.compression
	w.behind = false
	overloadedAt := Expiry(c.overloadedAt.Load())
	if c.unfinished.Load() == 0 && (!w.needsCompression() || overloadedAt != 0 && w.now.tick-overloadedAt < ticksPerSecond/2) {
		return false
	}
	worked, w.behind = w.compressStep()
	return worked
}

func (s *Store) longerBacklog() (q eviction.Queue, pages int) {
	small, main := s.backlog(eviction.Small), s.backlog(eviction.Main)
	if main > small {
		return eviction.Main, main
	}
	return eviction.Small, small
}

// compressStep does about a page's worth of work. It is refused if there is no time for it.
func (w *Worker) compressStep() (worked, refused bool) {
	s := w.store
	q, backlog := s.longerBacklog()
	if s.compression.unfinished.Load() == 0 {
		if backlog <= 0 {
			return false, false
		} else if w.pace.toPassOver > 0 {
			w.pace.toPassOver--
			return w.passOver(q) > 0, false
		}
	}
	start := s.time.clock.Elapsed()
	if !w.pace.allows(start) {
		return false, true
	}
	c := s.compression.lockCompressor()
	if c == nil {
		return false, true
	}
	defer c.mu.Unlock()
	worked = s.compression.library.Build() || w.continueLongValues(c, nil) || backlog > 0 && w.examine(c, q)
	took := s.time.clock.Elapsed() - start
	w.pace.spend(took)
	w.counts[noClass][CompressionNanoseconds].add(int64(took))
	return worked, false
}

// compressWindows does a step on what compression otherwise leaves alone, and reports whether there was one.
func (w *Worker) compressWindows() bool {
	if w.store.compression.memory.Load() == 0 {
		return false
	}
	c := w.store.compression.lockCompressor()
	if c == nil {
		return false
	}
	defer c.mu.Unlock()
	return w.continueLongValues(c, nil) || w.examine(c, eviction.Small) || w.examine(c, eviction.Main)
}

// passOver leaves a segment as it is, and returns its pages.
func (w *Worker) passOver(q eviction.Queue) int {
	seg := w.store.log.Advance(q, itemlog.Fresh, itemlog.Examined)
	if seg.ID == 0 {
		return 0
	}
	w.store.log.Release(&seg, &w.free)
	return 1 + seg.ChainPages
}

// neglect is for a writer that has no time to compress, and is about to evict n pages. It gives
// up on twice as many. Otherwise compression would fall back to the old end of the queue, and
// work on the very items that go next.
func (w *Worker) neglect(n int) {
	s := w.store
	if s.pool.Spare() > 0 || s.opts.NoEvict {
		return
	}
	for done := 0; done < 2*n; {
		q, backlog := s.longerBacklog()
		if backlog <= s.part(headroomPart) {
			break
		}
		passed := max(1, w.passOver(q))
		done, w.pace.neglected = done+passed, w.pace.neglected+passed
		w.counts[noClass][UnexaminedBytes].add(int64(passed) * PageSize)
	}
	if at := &s.compression.overloadedAt; w.pace.overloaded && at.Load() != int64(w.now.tick) {
		at.Store(int64(w.now.tick))
	}
}

// retireDictionaries frees the numbers that no record has. That is checked while all workers are
// stopped, so no record can ever meet another dictionary under its number.
func (w *Worker) retireDictionaries() {
	s, library := w.store, w.store.compression.library
	for number := range library.All {
		if library.IsActive(number) || s.references(number) != 0 {
			continue
		}
		w.stopAll(func([]*Worker) {
			if s.references(number) == 0 {
				library.Retire(number)
			}
		})
	}
}
