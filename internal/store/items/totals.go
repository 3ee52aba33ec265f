package items

import (
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// What decides about eviction is a sum over all threads. Each gathers its part by itself,
// publishes it after a few pages of change, and takes back a view of the whole.

const (
	// The promise to evict nothing while items fit reckons this much for each. It is for 85% of
	// the limit; the rest allows for views that lag.
	promisedItemOverhead = 40
	fittingPercent       = 86

	maxUnpublished = 128 << 10
	// The ghosts' time advances so often while the limit's worth of items is inserted.
	ghostTicksPerLimit = 64
	// After this many of its ticks, segments that nobody fills are sealed, so that their items age.
	ghostTicksToSeal = 4
	// The policy weighs ghost hits against recent evictions, so older ghosts do not count.
	ghostLifetime = ghostTicksPerLimit / 2
)

type sums struct {
	bytes    [eviction.Queues]int64 // of live items, chains included
	bands    [eviction.Bands]int64  // the same by size
	promised int64                  // live bytes as the promise counts them
	records  int64
}

// pending is a thread's changes since it last published.
type pending struct {
	sums
	changed int64 // bytes, in any direction
	tally   eviction.Tally
}

func (p *pending) move(size int64, from, to eviction.Queue) {
	p.bytes[from%eviction.Queues] -= size
	p.bytes[to%eviction.Queues] += size
	p.changed += size
}

// A View is what a thread last learnt of the whole cache.
type View struct {
	Rules  eviction.Rules
	Victim eviction.Queue
	// Room is the bytes by which the items, as they are stored, and the pinned pages may still grow
	// before the promise to evict nothing ends. It is negative beyond that.
	Room int64
	// Saved is the bytes that compression and flash took off the items, as of lately.
	Saved int64
	// Serial tells one view from the next.
	Serial uint64

	records      int64
	ghostTime    index.GhostTime
	tick         expiry.Tick
	publishAfter int64 // bytes of change
}

type totals struct {
	sealedIn atomic.Uint32 // the round in which slow segments were last sealed

	mu sync.Mutex
	sums
	policy    eviction.Policy
	inserted  int64 // since ghostTime last advanced
	ghostTime index.GhostTime
	saved     int64 // by encoding values, as of lately
}

func (b *totals) restartPolicy(limit int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.policy = eviction.New(b.bytes[eviction.Main], limit)
}

func (b *totals) read() sums {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.sums
}

func (b *totals) clear() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.sums = sums{}
	b.saved = 0
}

// add takes over a thread's changes, and zeroes them.
func (b *totals) add(changes *sums) {
	if *changes == (sums{}) {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.addLocked(changes)
}

func (b *totals) addLocked(changes *sums) {
	for q := range b.bytes {
		b.bytes[q] += changes.bytes[q]
	}
	for band := range b.bands {
		b.bands[band] += changes.bands[band]
	}
	b.promised += changes.promised
	b.records += changes.records
	*changes = sums{}
}

// exchange takes over all that a thread has gathered, and returns the view without its pinned pages.
func (b *totals) exchange(p *pending, limit int64) View {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.addLocked(&p.sums)
	// New items count with the size that they will shrink to, or ghosts would age too soon.
	p.tally.Inserted.Bytes = int64(float64(p.tally.Inserted.Bytes) * float64(limit) / float64(limit+b.saved))
	b.inserted += p.tally.Inserted.Bytes
	b.ghostTime += index.GhostTime(b.inserted / (limit / ghostTicksPerLimit))
	b.inserted %= limit / ghostTicksPerLimit
	b.policy.Learn(&p.tally, limit)
	*p = pending{}
	rules := b.policy.Rules()
	rules.Spare(&b.bands, limit)
	mayLeaveMain := max(0, b.bytes[eviction.Main]-rules.SparedBytes())
	return View{
		Rules: rules, Victim: rules.Victim(b.bytes[eviction.Small], mayLeaveMain),
		Room: limit/100*fittingPercent - b.promised, Saved: b.saved, records: b.records, ghostTime: b.ghostTime,
	}
}

// RestartPolicy has the policy forget what it has learnt, as after an import.
func (t *Table) RestartPolicy() { t.totals.restartPolicy(t.Limit()) }

// NoteSavings tells the policy what compression and flash save now. Call it now and then.
func (t *Table) NoteSavings() {
	saved := t.Encoded().Saved()
	t.totals.mu.Lock()
	defer t.totals.mu.Unlock()
	t.totals.saved = saved
}

// View is good until the thread next publishes.
func (t *Thread) View() *View { return &t.view }

// PublishIfDue publishes once the thread's view may be much out of date.
func (t *Thread) PublishIfDue() {
	if t.pending.changed >= t.view.publishAfter || t.view.tick != t.now.Tick || t.pending.tally.Due() {
		t.Publish()
	}
}

// Publish adds the thread's changes to the totals, and renews its view. The thread must be active.
func (t *Thread) Publish() {
	table, last := t.table, t.view
	limit := table.Limit()
	t.view = table.totals.exchange(&t.pending, limit)
	t.view.Room -= int64(table.pool.Pinned()) * pages.Size
	t.view.Serial = last.Serial + 1
	t.view.tick = t.now.Tick
	t.view.publishAfter = min(maxUnpublished, limit/256/int64(table.opts.Threads))

	if table.totals.isTimeToSeal(t.view.ghostTime) {
		t.eachIdle(func(other *Thread) { other.log.SealSlow() })
	}
}

// isTimeToSeal holds for one caller in each round of ghostTicksToSeal.
func (b *totals) isTimeToSeal(now index.GhostTime) bool {
	round := uint32(now / ghostTicksToSeal)
	last := b.sealedIn.Load()
	return int32(round-last) > 0 && b.sealedIn.CompareAndSwap(last, round)
}
