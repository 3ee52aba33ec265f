package flash

import (
	"slices"
	"sync/atomic"
	"time"
)

// Counts are what a device has done since the start.
type Counts struct {
	BytesWritten, BytesRead                         atomic.Int64
	BytesStored                                     atomic.Int64 // of values that left memory, which the caller counts
	EntriesRead                                     atomic.Int64
	EvictedEntries, EvictedBytes                    atomic.Int64
	RegionsOpened, RegionsEvicted, RegionsReclaimed atomic.Int64
	WriteErrors, ReadErrors, BadChecksums           atomic.Int64

	ReadTimes, WriteTimes Times // of entries, and of whole buffers
}

// TimeBounds are the upper ends of the buckets of Times. One more bucket follows.
var TimeBounds = [...]time.Duration{
	50 * time.Microsecond, 100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond, 10 * time.Millisecond, 25 * time.Millisecond,
	50 * time.Millisecond, 100 * time.Millisecond, 250 * time.Millisecond, time.Second,
}

// Times is a histogram.
type Times struct {
	Buckets     [len(TimeBounds) + 1]atomic.Int64
	Nanoseconds atomic.Int64
}

func (t *Times) addSince(start time.Time) {
	took := time.Since(start)
	bucket, _ := slices.BinarySearch(TimeBounds[:], took)
	t.Buckets[bucket].Add(1)
	t.Nanoseconds.Add(int64(took))
}

// Count is the number of times in all buckets.
func (t *Times) Count() (n int64) {
	for i := range t.Buckets {
		n += t.Buckets[i].Load()
	}
	return n
}
