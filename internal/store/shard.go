package store

import (
	"sync"
	"sync/atomic"
)

const (
	// What counts against the limit beside the pages themselves: a page's entries in
	// shardTables and the pool, and the system pages that an empty shard touches.
	pageOverhead  = 56
	shardOverhead = 48 << 10

	casBlock = 4096

	// The promise to evict nothing while items fit reckons this much for each.
	promisedItemOverhead = 40
)

// shardTables is address space that is touched as the shard grows. It never moves, which
// is what lets Prefetch read it without the lock.
type shardTables struct {
	directory [1 << maxDepth]directoryEntry
	pages     [maxSegments]*page
	segments  [maxSegments]segment
	byWaste   ranking
	byExpiry  ranking
}

type shard struct {
	// Light work reads these, so they stay off the lines that all heavy work writes. They
	// change only under mu, while the shard is not striped.
	striped atomic.Bool
	flushes uint64
	tables  *shardTables
	index   index
	stripes []stripe
	store   *Store
	_       [64]byte

	mu sync.Mutex
	// All else is guarded by mu.
	stock       *stock // of the worker that holds mu
	unpublished int    // bytes of change that the gauge does not show yet
	credit      int    // see stripingCredit
	promised    int64  // live bytes as the promise to evict nothing counts them

	gauge     *gauge
	queues    [queues]queue
	ghostHand uint32 // a bucket number, with 16 bits of fraction

	cleaning       segmentID // ranked once at the end, not for each record
	flushed        segmentID // a list of segments that a flush left to be freed
	unusedSegments segmentID
	lastSegment    segmentID
	segmentCount   int

	counts ClassCounts
	_      [64]byte // keeps the next shard off these lines
}

// A gauge is what other threads may know of a shard without its lock. It fills a cache line.
type gauge struct {
	bytes    [queues]atomic.Int64
	promised atomic.Int64
	oldest   [queues]atomic.Int64 // a stamp, or -1 for an empty queue
	logged   atomic.Uint32
	waste    atomic.Uint32
	urgency  atomic.Uint32
	crowded  atomic.Bool
	_        [8]byte
}

const (
	publishEvery = 4096 // bytes
	// Flushed segments are all waste and cost nothing to free.
	flushedWaste = pageSize + 1
)

func (s *shard) init(store *Store, tables *shardTables, gauge *gauge, from *stock) {
	s.store, s.tables, s.gauge, s.stock = store, tables, gauge, from
	s.stripes = make([]stripe, 1)
	if store.opts.Threads > 1 {
		s.stripes = make([]stripe, stripesPerShard)
	}
	s.index.directory = &tables.directory
	s.resetIndex()
	s.publish()
}

func (s *shard) mustPublish() { s.unpublished = publishEvery }

func (s *shard) publish() {
	s.unpublished = 0
	g := s.gauge
	for i := range s.queues {
		q := &s.queues[i]
		oldest := int64(-1)
		if q.oldest != 0 {
			oldest = int64(s.segment(q.oldest).stamp)
		}
		update(&g.oldest[i], oldest)
		update(&g.bytes[i], q.bytes)
	}
	if crowded := s.crowded(); crowded != g.crowded.Load() {
		g.crowded.Store(crowded)
	}
	update(&g.promised, s.promised)
	update32(&g.waste, s.mostWaste())
	update32(&g.urgency, s.tables.byExpiry.best)
}

// An atomic store is a full barrier; a load is not.
func update(a *atomic.Int64, v int64) {
	if a.Load() != v {
		a.Store(v)
	}
}

func update32(a *atomic.Uint32, v uint32) {
	if a.Load() != v {
		a.Store(v)
	}
}

func (s *shard) mostWaste() uint32 {
	if s.flushed != 0 {
		return flushedWaste
	}
	return s.tables.byWaste.best
}

// nextStamp counts pages as logged and returns the time on that clock.
func (s *shard) nextStamp(pages int) uint32 {
	s.mustPublish()
	s.gauge.logged.Add(uint32(pages))
	return s.store.pagesLogged()
}

// pagesLogged is the clock by which the ages of different shards' segments compare. It is
// a sum so that writers share no counter.
func (s *Store) pagesLogged() (sum uint32) {
	for i := range s.gauges {
		sum += s.gauges[i].logged.Load()
	}
	return sum
}

// nextCAS is the token of a key's new version: the caller's choice, or its stripe's next.
func (s *shard) nextCAS(k *Key, chosen uint64) uint64 {
	stripe := s.stripeOf(k.hash)
	switch {
	case s.store.opts.NoCAS:
		return 0
	case chosen != 0:
		return chosen
	case stripe.cas == stripe.casEnd:
		stripe.casEnd = s.store.lastCAS.Add(casBlock)
		stripe.cas = stripe.casEnd - casBlock
	}
	stripe.cas++
	return stripe.cas
}

// returnCAS undoes nextCAS, for a write that will be tried again.
func (s *shard) returnCAS(k *Key, chosen uint64) {
	if chosen == 0 && !s.store.opts.NoCAS {
		s.stripeOf(k.hash).cas--
	}
}

// account adds a record to the totals (sign 1) or takes it out of them (sign -1).
func (s *shard) account(r record, f footprint, in queueID, sign int64) {
	size := int64(f.total())
	s.queues[in].bytes += sign * size
	s.promised += sign * int64(int(r[1])+f.valueLen+promisedItemOverhead)
	s.unpublished += int(size)
	if !r.is(held) {
		counts := &s.counts[classOf(f.total())]
		counts[Items] += sign
		counts[Bytes] += sign * size
	}
}

// An entry is a key's live record with the way to it. A nil record means there is none.
type entry struct {
	record
	slot slot
	at   location
}

func (e *entry) isItem() bool { return e.record != nil && !e.is(held) }

// peek looks a key up, and reports whether the record that it found has expired.
func (s *shard) peek(k *Key, now Expiry, e *entry) (expired bool) {
	a, b := s.index.tableOf(k.hash).buckets(k.hash)
	for m := matching(a, b, tagOf(k.hash)); m != 0; m &= m - 1 {
		slot := slotAt(a, b, m)
		at := slot.location()
		if r := s.record(at); string(r.key()) == string(k.Bytes) {
			e.record, e.slot, e.at = r, slot, at
			return r.has(hasExpiry) && r.expiry().reached(now)
		}
	}
	e.record = nil
	return false
}

// find looks a key up, and drops it if it has expired. It reports whether it dropped an item.
func (s *shard) find(k *Key, now Expiry, e *entry) (expired bool) {
	if s.peek(k, now, e) {
		expired = !e.is(held)
		s.expire(k.hash, e)
		e.record = nil
	}
	return expired
}

func (s *shard) expire(hash uint64, e *entry) {
	if !e.is(held) {
		counts := s.countsOf(e.record)
		counts[Expired]++
		if !e.is(fetched) {
			counts[ExpiredUnfetched]++
		}
	}
	s.drop(hash, e)
}

// drop removes an entry from the index, the totals and the log.
func (s *shard) drop(hash uint64, e *entry) {
	f := e.footprint()
	s.account(e.record, f, s.segment(e.at.segment()).queue, -1)
	if n := f.chainPages(); n > 0 {
		s.stock.giveChain(e.chain(), n)
	}
	s.kill(e.at, f.inLog())
	s.remove(hash, e.slot)
}
