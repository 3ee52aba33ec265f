package store

import "math/bits"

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
func ClassOf(keyLen, valueLen int) int { return min(classOf(fixedHeader+keyLen+valueLen), Classes-1) }

// ClassSize is the size of the largest item in a class.
func ClassSize(class int) int { return (3 + (class+1)%2) << ((class + 9) / 2) }

func (s *shard) countsOf(r record) *Counts { return &s.counts[classOf(r.footprint().total())] }

// Stats is the state of the store. Each shard is read at its own moment.
type Stats struct {
	Counts ClassCounts

	// Memory in bytes. Log includes waste that cleaning has yet to recover, and the pages
	// of large values. Bookkeeping includes Options.Reserved.
	Limit, Index, Log, Bookkeeping, Free int64

	Probation, Proven int64 // live bytes in each queue
	Shards            int
}

// Stats reads all shards.
func (w *Worker) Stats() *Stats {
	store := w.store
	stats := &Stats{Limit: store.Limit(), Shards: len(store.shards)}
	for i := range store.shards {
		s := &store.shards[i]
		w.lock(s)
		for class := range s.counts {
			total := &stats.Counts[class]
			idle := total[EvictedIdle]
			for c, n := range s.counts[class] {
				total[c] += n
			}
			total[EvictedIdle] = max(idle, s.counts[class][EvictedIdle])
		}
		stats.Index += int64(s.index.tables) * pageSize
		stats.Probation += s.queues[probation].bytes
		stats.Proven += s.queues[proven].bytes
		w.unlock(s)
	}
	for _, other := range store.allWorkers() {
		other.light.addTo(&stats.Counts)
	}
	used := int64(store.pool.used())
	stats.Log = max(0, used*pageSize-stats.Index)
	stats.Bookkeeping = used*pageOverhead + int64(len(store.shards))*shardOverhead + store.reserved(stats.Limit)
	stats.Free = max(0, stats.Limit-stats.Index-stats.Log-stats.Bookkeeping)
	w.settle()
	return stats
}

// Ages gives, by class, the longest idle time in seconds among the items that are next in
// line for eviction. A class that has none among them is missing.
func (w *Worker) Ages() map[int]int {
	w.Begin()
	ages := make(map[int]int)
	for i := range w.store.shards {
		s := &w.store.shards[i]
		w.lock(s)
		for _, q := range s.queues {
			for _, r := range s.liveRecords(q.oldest) {
				if class := classOf(r.footprint().total()); !r.is(held) {
					ages[class] = max(ages[class], w.idle(r))
				}
			}
		}
		w.Release()
	}
	return ages
}

// ResetCounts zeroes the counts of events.
func (w *Worker) ResetCounts() {
	for _, other := range w.store.allWorkers() {
		other.light.reset()
	}
	for i := range w.store.shards {
		s := &w.store.shards[i]
		w.lock(s)
		for class, counts := range s.counts {
			s.counts[class] = Counts{Items: counts[Items], Bytes: counts[Bytes]}
		}
		w.unlock(s)
	}
	w.settle()
}
