package store

import (
	"sync"

	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// What decides about eviction is a sum over all workers. Each gathers its part by itself,
// publishes it after a few pages of change, and takes back a view of the whole.

const (
	// The promise to evict nothing while items fit reckons this much for each. It is for 85% of
	// the limit; the rest allows for views that lag.
	promisedItemOverhead = 40
	fittingPercent       = 86

	maxUnpublished = 128 << 10
	// GhostTime advances so often while the limit's worth of items is inserted...
	ghostTicksPerLimit = 64
	// ...and after this many of its ticks, segments that nobody fills are sealed, so that they age.
	lingerTicks = 4
	// The policy weighs ghost hits against recent evictions, so older ghosts do not count.
	ghostLifetime = ghostTicksPerLimit / 2
)

type levels struct {
	bytes    [eviction.Queues]int64 // of live items, chains included
	promised int64                  // live bytes as the promise counts them
	records  int64
}

// pending is a worker's changes since it last published.
type pending struct {
	levels
	changed int64 // bytes, in any direction
	tally   eviction.Tally
}

func (p *pending) move(size int64, from, to eviction.Queue) {
	p.bytes[from%eviction.Queues] -= size
	p.bytes[to%eviction.Queues] += size
	p.changed += size
}

// A view is what a worker last learnt of the whole cache.
type view struct {
	records   int64
	ghostTime index.GhostTime
	rules     eviction.Rules
	victim    eviction.Queue
	fits      bool
	crowded   bool // the items no longer fit beside the memory of compression
	packed    bool // compaction has just gained nothing
	tick      Expiry
	stale     int64 // after so many bytes of change
}

type balance struct {
	mu sync.Mutex
	levels
	policy    eviction.Policy
	inserted  int64 // since ghostTime last advanced
	ghostTime index.GhostTime
	saved     int64 // by encoding values, as of lately
}

func (b *balance) setSaved(bytes int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.saved = bytes
}

func (b *balance) restartPolicy(limit int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.policy = eviction.New(b.bytes[eviction.Main], limit)
}

func (b *balance) read() levels {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.levels
}

func (b *balance) clear() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.levels, b.saved = levels{}, 0
}

// account adds a record to the totals (sign 1) or takes it out of them (sign -1).
func (w *Worker) account(r record.Record, f record.Footprint, in eviction.Queue, sign int64) {
	p, size := &w.pending, int64(f.Total())
	p.bytes[in%eviction.Queues] += sign * size
	p.promised += sign * int64(len(r.Key())+f.Value+promisedItemOverhead)
	p.records += sign
	p.changed += size
	if !r.Is(record.Hold | record.Encoded) {
		w.countItem(f, sign)
	} else if r.Is(record.Encoded) {
		w.countEncoded(r, f, sign)
	}
}

func (w *Worker) publishIfDue() {
	if w.pending.changed >= w.view.stale || w.view.tick != w.now.tick || w.pending.tally.Due() {
		w.publish()
	}
}

func (w *Worker) publishLevels() {
	b, p := &w.store.balance, &w.pending
	if p.levels == (levels{}) {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.take(&p.levels)
}

func (b *balance) take(l *levels) {
	for q := range b.bytes {
		b.bytes[q] += l.bytes[q]
	}
	b.promised += l.promised
	b.records += l.records
	*l = levels{}
}

func (w *Worker) publish() {
	b, p, limit := &w.store.balance, &w.pending, w.store.Limit()
	b.mu.Lock()
	b.take(&p.levels)
	before := b.ghostTime
	// New items count with the size that they will shrink to, or ghosts would age too soon.
	p.tally.Inserted.Bytes = int64(float64(p.tally.Inserted.Bytes) * float64(limit) / float64(limit+b.saved))
	b.inserted += p.tally.Inserted.Bytes
	b.ghostTime += index.GhostTime(b.inserted / (limit / ghostTicksPerLimit))
	b.inserted %= limit / ghostTicksPerLimit
	b.policy.Learn(&p.tally, limit)
	rules, room := b.policy.Rules(), limit/100*fittingPercent-b.promised-w.store.Held()
	w.view = view{
		rules: rules, victim: rules.Victim(b.bytes[eviction.Small], b.bytes[eviction.Main]),
		records: b.records, ghostTime: b.ghostTime, fits: room >= 0,
		crowded: room < w.store.compressionMemory(limit) || w.store.wasShortAt(w.now.tick),
		tick:    w.now.tick, stale: min(maxUnpublished, limit/256/int64(w.store.opts.Threads)),
	}
	b.mu.Unlock()
	w.store.followPolicy(rules)
	if *p = (pending{}); before/lingerTicks != w.view.ghostTime/lingerTicks {
		w.eachIdle(func(other *Worker) { other.log.SealLingering() })
	}
}
