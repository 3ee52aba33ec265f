// Package counts is the figures that the store keeps for each size class.
package counts

import (
	"math/bits"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/offheap"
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
	RevisitedBytes           // of those, later
	EvictedUnexamined

	// These count only with flash.
	FlashHits
	FlashMisses // because the entry could not be read
	Offloads
	Recaches
	Rescues
	LostInCompaction
	DelayedFlashReads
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
	// NoClass counts the events that have no item.
	NoClass = 0
)

// ClassOfSize is the class of an item that takes so many bytes.
func ClassOfSize(size int) int {
	n := uint(max(size, 96) - 1)
	high := bits.Len(n)
	return 2*high - 13 + int(n>>(high-2)&1)
}

// ClassOf is the class of an item without flags or expiry.
func ClassOf(keyLen, valueLen int) int {
	return min(ClassOfSize(record.FixedHeader+keyLen+valueLen), Classes-1)
}

// ClassSize is the size of the largest item in a class.
func ClassSize(class int) int { return (3 + (class+1)%2) << ((class + 9) / 2) }

// A Figure is written by one thread and read by any. A reader sees some value that it had, since
// it is one word, so only the race detector needs the writes to be atomic.
type Figure int64

// Add is for the thread that owns the figure.
func (f *Figure) Add(n int64) {
	if offheap.Race {
		atomic.AddInt64((*int64)(f), n)
	} else {
		*f += Figure(n)
	}
}

// Set is for the thread that owns the figure.
func (f *Figure) Set(n int64) { f.Add(n - f.Load()) }

// Load is for any thread.
func (f *Figure) Load() int64 { return atomic.LoadInt64((*int64)(f)) }

// A Row is one thread's figures of one class.
type Row [counters]Figure

// A Sheet is one thread's figures of all classes.
type Sheet [Classes]Row

// Counts are the figures of one class, summed over the threads.
type Counts [counters]int64

// ClassCounts are the figures of all classes, summed over the threads.
type ClassCounts [Classes]Counts

// Total sums one counter over the classes.
func (c *ClassCounts) Total(of Counter) (sum int64) {
	for class := range c {
		sum += c[class][of]
	}
	return sum
}

// Include adds one thread's figures.
func (c *ClassCounts) Include(sheet *Sheet) {
	for class := range c {
		for counter := range counters {
			n := sheet[class][counter].Load()
			if counter == EvictedIdle {
				c[class][counter] = max(c[class][counter], n)
			} else {
				c[class][counter] += n
			}
		}
	}
}

// Since leaves the events that came after an earlier reading. Levels stay as they are.
func (c *ClassCounts) Since(earlier *ClassCounts) {
	for class := range c {
		now := &c[class]
		for counter := range counters {
			if counter.countsEvents() {
				now[counter] -= earlier[class][counter]
			}
			now[counter] = max(0, now[counter]) // threads are read at different moments
		}
		if now[Evicted] == 0 {
			now[EvictedIdle] = 0
		}
	}
}

func (c Counter) countsEvents() bool { return c != Items && c != Bytes && c != EvictedIdle }
