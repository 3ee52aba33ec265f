// Package offload moves cold values to flash, and reads them back. The planner says when.
//
// A value on flash leaves a stub in its record. Movers take segments from the old end of a queue's
// earlier stages and leave them in the offloaded one, so one order and one policy cover both
// tiers. When the files are full, eviction works through that order too.
//
// Tier.reclaiming comes before all locks of package items.
package offload

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/alarm"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/plan"
)

const (
	// A shorter value would hardly shrink by becoming a stub.
	minOffloaded = 64
	// An item that has less time left is not worth a write.
	shortLife = 2 * expiry.Second

	// The write rate is measured at this interval, until it falls below lowRate bytes a second.
	rateInterval = 100 * time.Millisecond
	lowRate      = 1 << 20
)

// Settings can change while the store runs.
type Settings struct {
	MinItem     int     // an item stays in memory unless memcached would count so many bytes for it
	MaxLive     float64 // the share of a region that compaction may have to write again
	RecacheRate int     // zero keeps values from returning to memory; any other number means the same
}

// A Tier is what the movers and readers of one device share. It is safe for concurrent use.
type Tier struct {
	device   *flash.Device
	settings atomic.Pointer[Settings]
	reads    readQueue

	// Wake delivers when a mover may have work.
	Wake    chan struct{}
	written *alarm.Alarm // rings when one has written

	_         [64]byte
	isFull    atomic.Bool // and no room can be made
	writeRate atomic.Int64
	demand    atomic.Int64
	// The size of the longest entry that has found no place since MakeRoom last ran.
	longestUnwritten atomic.Int64
	// Reads under way for requests that change a value.
	readsToChange atomic.Int64

	reclaiming sync.Mutex
	evictedAt  expiry.Tick // for room on flash; guarded by reclaiming

	mu       sync.Mutex // guards what follows
	recached float64    // bytes, that fade
	fadedAt  expiry.Tick
}

// NewTier returns the tier of a device.
func NewTier(device *flash.Device, settings Settings) *Tier {
	t := &Tier{device: device, Wake: make(chan struct{}, 1), written: alarm.New()}
	t.reads.changed.L = &t.reads.mu
	t.SetSettings(settings)
	return t
}

// Settings are the present ones.
func (t *Tier) Settings() Settings { return *t.settings.Load() }

// SetSettings takes effect at once.
func (t *Tier) SetSettings(settings Settings) { t.settings.Store(&settings) }

// State is what the planner needs to know.
func (t *Tier) State() plan.Flash {
	state := plan.Flash{Condition: plan.Writable, WriteRate: t.writeRate.Load(), Demand: int(t.demand.Load())}
	switch condition := t.device.Condition(); {
	case condition == flash.OverBudget:
		state.Condition = plan.OverBudget
	case condition == flash.Failing:
		state.Condition = plan.Failing
	case t.isFull.Load():
		state.Condition = plan.Full
	}
	return state
}

// Demand has the movers free so many pages for a request that waits. It lasts until they next rest.
func (t *Tier) Demand(pages int) {
	for old := t.demand.Load(); old < int64(pages) && !t.demand.CompareAndSwap(old, int64(pages)); {
		old = t.demand.Load()
	}
	alarm.Signal(t.Wake)
}

// EndDemand is for a mover that has freed all that it can.
func (t *Tier) EndDemand() {
	if t.demand.Load() != 0 {
		t.demand.Store(0)
	}
}

// FollowRate measures the write rate until stop is closed. It sleeps while that is low.
func (t *Tier) FollowRate(stop <-chan struct{}) {
	timer := time.NewTimer(rateInterval)
	defer timer.Stop()
	before := t.device.Counts.BytesWritten.Load()
	for t.written.Pause(timer, rateInterval, stop) {
		t.written.Reset()
		// It rises at once, and falls over a second or so.
		written := t.device.Counts.BytesWritten.Load()
		rate := max((written-before)*int64(time.Second/rateInterval), t.writeRate.Load()*7/8)
		t.writeRate.Store(rate)
		before = written
		if rate < lowRate && !t.written.Await(stop) {
			return
		}
	}
}

// MayOffload reports whether an item's value belongs on flash once it is cold.
func (t *Tier) MayOffload(e *items.Entry) bool {
	const memcachedHeader = 56
	keyLen, stored := len(e.Record().Key()), e.Record().Footprint().Value
	if stored < minOffloaded || !t.device.Fits(flash.EntrySize(keyLen, stored)) {
		return false
	}
	return memcachedHeader+keyLen+e.ValueLen() >= t.settings.Load().MinItem && !e.HasExpiredBy(shortLife)
}

// SpendOnRecache reports whether so many more bytes may return to a full memory. The budget is
// for about half a minute.
func (t *Tier) SpendOnRecache(bytes, budget int64, now expiry.Tick) bool {
	const fadeTime = 32 * expiry.Second
	t.mu.Lock()
	defer t.mu.Unlock()
	t.recached *= math.Exp(-float64(max(0, now-t.fadedAt)) / float64(fadeTime))
	t.fadedAt = max(t.fadedAt, now)
	if t.recached > float64(budget) {
		return false
	}
	t.recached += float64(bytes)
	return true
}

// Stubs is the device as package items needs it.
type Stubs struct{ Device *flash.Device }

// Account implements items.Flash.
func (s Stubs) Account(keyLen int, stub encoded.Descriptor, sign int) {
	s.Device.Account(flash.Location(stub.Location), sign*flash.EntrySize(keyLen, stub.Stored))
}

// NoteEviction implements items.Flash.
func (s Stubs) NoteEviction(keyLen int, stub encoded.Descriptor) {
	s.Device.NoteEviction(flash.Location(stub.Location), flash.EntrySize(keyLen, stub.Stored))
}

// Generation implements items.Flash.
func (s Stubs) Generation(location uint64) uint64 {
	return s.Device.Generation(flash.Location(location))
}

// Clear implements items.Flash.
func (s Stubs) Clear() { s.Device.Clear() }
