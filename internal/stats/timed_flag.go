package stats

import (
	"sync"
	"sync/atomic"
	"time"
)

// A TimedFlag is an atomic.Bool that adds up how long it has been true.
type TimedFlag struct {
	set atomic.Bool

	mu    sync.Mutex
	since time.Duration // when it last became true
	total time.Duration // before that
}

// Load is one atomic load.
func (f *TimedFlag) Load() bool { return f.set.Load() }

// Store takes no lock when nothing changes.
func (f *TimedFlag) Store(value bool) {
	if f.set.Load() != value {
		f.Swap(value)
	}
}

// Swap returns the old value.
func (f *TimedFlag) Swap(value bool) (old bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	now := Now()
	if old = f.set.Swap(value); old {
		f.total += now - f.since
	}
	f.since = now
	return old
}

// Total includes the present stretch, if the flag is true.
func (f *TimedFlag) Total() time.Duration {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.set.Load() {
		return f.total + Now() - f.since
	}
	return f.total
}

func (f *TimedFlag) resetTotal() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.since, f.total = Now(), 0
}
