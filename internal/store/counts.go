package store

import (
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// A Counter names one figure that the store keeps for each size class.
type Counter uint8

// Items and Bytes are levels, EvictedIdle is a reading, and the others count events.
const (
	Items Counter = iota
	Bytes
	GetHits
	Sets
	Evicted
	EvictedUnfetched
	EvictedWithExpiry
	EvictedIdle // seconds that the last evicted item had gone unused
	GetMisses
	GetExpired
	Stored
	TouchHits
	TouchMisses
	DeleteHits
	DeleteMisses
	IncrHits
	IncrMisses
	DecrHits
	DecrMisses
	CASHits
	CASMisses
	CASMismatches
	Expired // or flushed
	ExpiredUnfetched
	RefusedTooLarge
	RefusedNoMemory
	MovedBytes // that cleaning copied
	Compressions
	Expansions // of compressed values that were read often, or had to be changed
	CompressionNanoseconds
	DecompressionNanoseconds // from a sample
	UnexaminedBytes          // that compression had no time for

	// These count only with flash.
	FlashHits
	FlashMisses // because the entry could not be read
	Offloads
	Recaches
	Rescues
	LostInCompaction
	DelayedLoads
	DelayNanoseconds
	// Evicted, by cause.
	EvictedForMemory
	EvictedForFullFlash
	EvictedForSlowFlash
	EvictedForWriteBudget
	EvictedForFailingFlash
	counters
)

// Size classes exist only in reports. Class 1 ends at 96 bytes, and two follow for each
// doubling: 128, 192, 256, 384 and so on.
const (
	Classes = 50
	noClass = 0 // counts events that have no item
)

// Counts are the figures of one class.
type Counts [counters]int64

// ClassCounts are the figures of all classes.
type ClassCounts [Classes]Counts

// Total sums one counter over the classes.
func (c *ClassCounts) Total(of Counter) (sum int64) {
	for class := range c {
		sum += c[class][of]
	}
	return sum
}

func classOf(size int) int {
	n := uint(max(size, 96) - 1)
	high := bits.Len(n)
	return 2*high - 13 + int(n>>(high-2)&1)
}

// ClassOf is the class of an item without flags or expiry.
func ClassOf(keyLen, valueLen int) int {
	return min(classOf(record.FixedHeader+keyLen+valueLen), Classes-1)
}

// ClassSize is the size of the largest item in a class.
func ClassSize(class int) int { return (3 + (class+1)%2) << ((class + 9) / 2) }

// A figure is written by one thread and read by any. A reader sees some value that it had, since
// it is one word, so only the race detector needs the writes to be atomic.
type figure int64

func (f *figure) add(n int64) {
	if offheap.Race {
		atomic.AddInt64((*int64)(f), n)
	} else {
		*f += figure(n)
	}
}

func (f *figure) load() int64 { return atomic.LoadInt64((*int64)(f)) }
func (f *figure) set(n int64) { f.add(n - f.load()) }

// classOfRecord is the same however the value is kept.
func (w *Worker) classOfRecord(r record.Record, f record.Footprint) int {
	if r.Is(record.Encoded) {
		return classOf(plainSize(r, w.descriptor(r, f).Length))
	}
	return classOf(f.Total())
}

func (w *Worker) countsOf(r record.Record) *[counters]figure {
	return &w.counts[w.classOfRecord(r, r.Footprint())]
}

// countItem adds an item to the levels of its class (sign 1) or takes it out (sign -1).
func (w *Worker) countItem(f record.Footprint, sign int64) {
	counts := &w.counts[classOf(f.Total())]
	counts[Items].add(sign)
	counts[Bytes].add(sign * int64(f.Total()))
}

// A baseline is the counts of events at the last reset, since only a worker may write its own.
type baseline struct {
	mu     sync.Mutex
	counts ClassCounts
}

func (s *Store) sumCounts(total *ClassCounts) {
	for _, w := range s.allWorkers() {
		for class := range total {
			for c := range counters {
				if n := w.counts[class][c].load(); c == EvictedIdle {
					total[class][c] = max(total[class][c], n)
				} else {
					total[class][c] += n
				}
			}
		}
	}
}

// Stats is the state of the store. Each worker's part is read at its own moment.
type Stats struct {
	Counts ClassCounts

	// Memory in bytes. Log includes waste that cleaning has yet to recover, chains, drafts and
	// readers. Bookkeeping includes Options.Reserved and the memory of compression.
	Limit, Index, Log, Bookkeeping, Free int64

	Small, Main int64 // live bytes in each queue
	MapFailures int64 // times that the system refused address space

	Compressed                  Portion
	Dictionaries                int
	OnFlash                     Portion // whose Bytes are those of the stubs
	QueuedLoads, AbandonedLoads int64
	CompressionMemory           int64
}

// Stats reads all workers.
func (s *Store) Stats() *Stats {
	usage, levels := s.pool.Usage(), s.balance.read()
	stats := &Stats{
		Limit: s.WholeLimit(), Index: int64(s.index.Tables()) * pages.Size, MapFailures: usage.MapFailures,
		Small: max(0, levels.bytes[eviction.Small]), Main: max(0, levels.bytes[eviction.Main]),
	}
	stats.Log = max(0, int64(usage.Used)*pages.Size-stats.Index)
	portions := s.sumEncoded()
	stats.Compressed, stats.OnFlash, stats.Dictionaries = portions.compressed, portions.onFlash, s.compression.library.Len()
	stats.QueuedLoads, stats.AbandonedLoads = s.flash.reads.length.Load(), s.flash.reads.abandoned.Load()
	limit := s.Limit()
	lent := max(0, stats.Limit-limit)
	stats.CompressionMemory = s.compressionMemory(limit)
	stats.Bookkeeping = int64(usage.Used)*pageOverhead + s.reserved(limit) + stats.CompressionMemory + lent
	stats.Free = max(0, stats.Limit-stats.Index-stats.Log-stats.Bookkeeping)

	s.baseline.mu.Lock()
	defer s.baseline.mu.Unlock()
	s.sumCounts(&stats.Counts)
	for class := range stats.Counts {
		counts := &stats.Counts[class]
		for c, before := range s.baseline.counts[class] {
			counts[c] = max(0, counts[c]-before)
		}
		if counts[Evicted] == 0 {
			counts[EvictedIdle] = 0
		}
	}
	return stats
}

// ResetCounts zeroes the counts of events.
func (s *Store) ResetCounts() {
	s.baseline.mu.Lock()
	defer s.baseline.mu.Unlock()
	counts := &s.baseline.counts
	*counts = ClassCounts{}
	s.sumCounts(counts)
	for class := range counts {
		counts[class][Items], counts[class][Bytes], counts[class][EvictedIdle] = 0, 0, 0
	}
}
