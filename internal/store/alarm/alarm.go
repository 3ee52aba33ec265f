// Package alarm lets background goroutines sleep for long while nothing happens, since each
// wake-up costs an idle server more than a request does.
package alarm

import (
	"sync/atomic"
	"time"
)

// An Alarm wakes one goroutine. It is safe for concurrent use.
type Alarm struct {
	hasRung    atomic.Bool // since the last call of Reset
	rings      chan struct{}
	interrupts chan struct{}
}

// New returns an alarm that has not rung.
func New() *Alarm {
	return &Alarm{rings: make(chan struct{}, 1), interrupts: make(chan struct{}, 1)}
}

// Ring ends Await. It costs one load if the alarm has rung already.
func (a *Alarm) Ring() {
	if !a.hasRung.Load() && !a.hasRung.Swap(true) {
		Signal(a.rings)
	}
}

// Interrupt rings, and also ends a Pause.
func (a *Alarm) Interrupt() {
	a.Ring()
	Signal(a.interrupts)
}

// Nudge ends Await, and does not count as a ring.
func (a *Alarm) Nudge() { Signal(a.rings) }

// Reset reports whether the alarm has rung since the last call.
func (a *Alarm) Reset() (hadRung bool) {
	select {
	case <-a.rings:
	default:
	}
	return a.hasRung.Swap(false)
}

// Await returns false if stop is closed before the alarm rings.
func (a *Alarm) Await(stop <-chan struct{}) bool {
	select {
	case <-stop:
		return false
	case <-a.rings:
		return true
	}
}

// Pause waits for d on a timer of the caller's. It returns false if stop is closed first.
func (a *Alarm) Pause(timer *time.Timer, d time.Duration, stop <-chan struct{}) bool {
	timer.Reset(d)
	select {
	case <-stop:
		return false
	case <-a.interrupts:
	case <-timer.C:
	}
	return true
}

// Signal wakes one receiver of a channel with room for one, now or when it next waits.
func Signal(waiting chan<- struct{}) {
	select {
	case waiting <- struct{}{}:
	default:
	}
}
