package transport

import (
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/stats"
)

// A manual clock does not announce its jumps, so a wait for its time looks at it this often.
const manualClockPoll = 25 * time.Millisecond

// A connClock gives connection time, on which idle timeouts and the patience with stalled clients
// are measured. That is real time, plus however far a test has advanced the server's clock.
//
// A manual clock only adds to real time, because it usually stands still: a client that stalled
// would then hold up the others for ever. After a jump, connections that have been idle for too long
// are closed. An upload is refused only if others need its memory and it lets its last chance pass.
//
// The zero value is real time.
type connClock struct {
	manual *clock.Manual // nil for a clock that moves by itself
}

func newConnClock(injected clock.Clock) connClock {
	manual, _ := injected.(*clock.Manual)
	return connClock{manual}
}

// at converts a reading of stats.Now, so that a turn needs no second reading of the system's clock.
func (c connClock) at(realTime time.Duration) time.Duration {
	if c.manual == nil {
		return realTime
	}
	return realTime + c.manual.Elapsed()
}

func (c connClock) now() time.Duration { return c.at(stats.Now()) }

// realWait is how long to sleep before looking whether d of connection time has passed.
func (c connClock) realWait(d time.Duration) time.Duration {
	if c.manual == nil {
		return d
	}
	return min(d, manualClockPoll)
}

// An instant is one reading of the time, on both scales.
type instant struct {
	now     time.Duration // real time: for how loops wait, the length of turns, and statistics
	connNow time.Duration // connection time
}

func (c connClock) read() instant {
	now := stats.Now()
	return instant{now: now, connNow: c.at(now)}
}
