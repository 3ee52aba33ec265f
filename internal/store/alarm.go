package store

import (
	"sync/atomic"
	"time"
)

// An alarm lets a background goroutine sleep for long while nothing happens, since each wake-up
// costs an idle server more than a request does.
type alarm struct {
	hasRung    atomic.Bool // since the last call of Reset
	rings      chan struct{}
	interrupts chan struct{} // for what cannot wait for the end of a short pause
}

func newAlarm() *alarm {
	return &alarm{rings: make(chan struct{}, 1), interrupts: make(chan struct{}, 1)}
}

// Ring costs one load if the alarm has rung already.
func (a *alarm) Ring() {
	if a.hasRung.Load() || a.hasRung.Swap(true) {
		return
	}
	signal(a.rings)
}

// Interrupt rings, and also ends a short pause.
func (a *alarm) Interrupt() {
	a.Ring()
	signal(a.interrupts)
}

func signal(waiting chan<- struct{}) {
	select {
	case waiting <- struct{}{}:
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

// Await returns false if stop is closed before the alarm rings.
func (a *alarm) Await(stop <-chan struct{}) bool {
	select {
	case <-stop:
		return false
	case <-a.rings:
		return true
	}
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
