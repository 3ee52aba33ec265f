// Package compressor compresses the values of segments that leave a queue's window. The planner
// says when. No key stays locked meanwhile: a value is copied out, and the result is kept only if
// its key still has that value.
//
// A compressor's lock comes after its thread's and before the index's.
package compressor

import (
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/store/compress"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

const (
	// Dictionaries and codecs have at most this part of the limit. More would leave a small cache no room to train them in.
	codecsPart = 16

	compressorMemory = 9 * pages.Size
	// A cache has a compressor for so many bytes of its limit, but never fewer than the second number.
	limitPerCompressor, leastCompressors = 16 << 20, 3
	// A decoder's buffers, and the table that s2 keeps for values without a dictionary.
	threadMemory = 6 * pages.Size
)

// A Set is the compressors of one cache, and their dictionaries. It is safe for concurrent use.
type Set struct {
	library     *compress.Library
	threads     int
	compressors []compressor
	onCharge    func()

	needs  atomic.Int64 // bytes, once compression has started
	usable atomic.Int32 // of the compressors

	_          [64]byte
	hasStarted atomic.Bool  // values have shown that they shrink
	hasSkipped atomic.Bool  // segments, since the last pass over them began
	unfinished atomic.Int32 // compressors that have long values left

	_          [64]byte
	quickBytes atomic.Int64 // that the method Quick has left of values, since the last pass of Tighten began
}

// NewSet returns a set for a cache of limit bytes and so many busy threads. onCharge is called
// after Charged has changed, perhaps under a key's lock. The caller must Close the set.
func NewSet(limit int64, threads int, onCharge func()) *Set {
	s := &Set{
		library: compress.NewLibrary(limit), threads: threads,
		compressors: make([]compressor, threads/2+2), onCharge: onCharge,
	}
	s.Resize(limit)
	return s
}

// Close drops the dictionaries.
func (s *Set) Close() { s.library.Clear() }

// Library is the dictionaries.
func (s *Set) Library() *compress.Library { return s.library }

// Resize fits the dictionaries and codecs to a new limit.
func (s *Set) Resize(limit int64) {
	s.library.Resize(limit)
	usable := min(int64(len(s.compressors)), max(limit/limitPerCompressor, leastCompressors))
	s.usable.Store(int32(usable))
	needs := s.library.Memory() + usable*compressorMemory + int64(s.threads)*threadMemory
	needs += needs / 4 // for the garbage that Go's heap keeps in proportion
	s.needs.Store(min(needs, limit/codecsPart))
}

// Charged is the bytes of the limit that compression has. It has none until values have shown
// that they shrink, and Uncharged is then what it would take.
func (s *Set) Charged() (charged, uncharged int64) {
	if s.hasStarted.Load() {
		return s.needs.Load(), 0
	}
	return 0, s.needs.Load()
}

// HasStarted reports whether values have shown that they shrink.
func (s *Set) HasStarted() bool { return s.hasStarted.Load() }

// Start charges the memory of compression, once values have shown that they shrink or an import
// has brought dictionaries.
func (s *Set) Start() {
	if !s.hasStarted.Swap(true) {
		s.onCharge()
	}
}

func (s *Set) noteSkipped() {
	if !s.hasSkipped.Load() { // so that the cache line stays shared
		s.hasSkipped.Store(true)
	}
}

func (s *Set) noteQuick(bytes int) {
	if bytes > 0 {
		s.quickBytes.Add(int64(bytes))
	}
}

// ShouldLeaveDictionary reports whether an encoded item is to be compressed again, so that an old dictionary can retire.
func (s *Set) ShouldLeaveDictionary(e *items.Entry) bool {
	d := e.Descriptor()
	return !d.OnFlash && s.library.ShouldLeave(d.Dictionary)
}

// HasUnfinished reports whether long values wait for further steps.
func (s *Set) HasUnfinished() bool { return s.unfinished.Load() > 0 }

// Forget is for a flush, while all threads are stopped.
func (s *Set) Forget(t *items.Thread) {
	for i := range s.compressors {
		for long := &s.compressors[i].long; long.isUnfinished(); {
			long.next(s, t)
		}
	}
	s.library.Clear()
	s.quickBytes.Store(0)
	if s.hasStarted.Swap(false) {
		s.onCharge()
	}
}

// RetireDictionaries frees the numbers that no record has. That is checked while all threads are
// stopped, so no record can ever meet another dictionary under its number.
func (s *Set) RetireDictionaries(t *items.Thread) {
	table := t.Table()
	for number := range s.library.All {
		if s.library.IsActive(number) || table.References(number) != 0 {
			continue
		}
		t.StopAll(func() {
			if table.References(number) == 0 {
				s.library.Retire(number)
			}
		})
	}
}

// borrow locks a compressor, and prefers one that has work left. It returns nil if all are in use.
func (s *Set) borrow() *compressor {
	for _, needsWork := range []bool{s.HasUnfinished(), false} {
		for i := range s.compressors {
			c := &s.compressors[i]
			mayBeUsed := needsWork || i < int(s.usable.Load())
			if !mayBeUsed || !c.mu.TryLock() {
				continue
			}
			if needsWork && !c.long.isUnfinished() {
				c.mu.Unlock()
				continue
			}
			if c.workspace == nil {
				c.workspace = new(workspace)
			}
			return c
		}
	}
	return nil
}
