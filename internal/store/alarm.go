package store

import (
	"sync/atomic"
	"time"
)

// An alarm lets a background goroutine sleep for long while nothing happens, since each wake-up
// costs an idle server more than a request does.
type alarm struct {
	hasRung atomic.Bool // since the last call of Reset
	rings   chan struct{}
}

func newAlarm() *alarm { return &alarm{rings: make(chan struct{}, 1)} }

// Ring costs one load if the alarm has rung already.
func (a *alarm) Ring() {
	if a.hasRung.Load() || a.hasRung.Swap(true) {
		return
	}
	select {
	case a.rings <- struct{}{}:
	default:
	}
}

// Reset reports whether the alarm has rung since the last call.
func (a *alarm) Reset() (hadRung bool) {
	select {
	case <-a.rings:
	default:
	}
	return a.hasRung.Swap(false)
}

// sleep returns false if stop is closed first. It ends early when wake, which may be nil, delivers.
func sleep(timer *time.Timer, d time.Duration, wake, stop <-chan struct{}) bool {
	timer.Reset(d)
	select {
	case <-stop:
		return false
	case <-wake:
	case <-timer.C:
	}
	return true
}
