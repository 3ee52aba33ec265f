// Package expiry is the store's time: the ticks in which items expire, and their relation to
// clients' exptimes and to the wall clock.
package expiry

import (
	"math"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// A Tick is a moment on the monotonic clock, in thirty-seconds of a second.
type Tick int64

const (
	// Never is the expiry of an item that has none.
	Never Tick = 0
	// Past is an expiry that has always been reached.
	Past Tick = 1
	// Second is the number of ticks in one.
	Second Tick = 32

	tickLength = time.Second / time.Duration(Second)
	firstTick  = Second

	maxRelativeSeconds = 30 * 24 * 60 * 60
	farFutureSeconds   = 1 << 33 // keeps all arithmetic within a time.Duration, and a Tick within 40 bits

	// The two clocks cannot be read at once, so a smaller difference is not taken for a step.
	leastWallStep = time.Millisecond

	// An urgency counts quarter seconds, which lasts 34 years and lets one sweep of a segment
	// serve several ticks.
	ticksPerUrgency = Second / 4
)

// Of is the expiry of a record.
func Of(r record.Record) Tick { return Tick(r.Expiry()) }

// Reached reports whether an item with this expiry has expired at now.
func (t Tick) Reached(now Tick) bool { return t != Never && t <= now }

// Urgency is the expiry in the form by which the log finds segments to sweep.
func (t Tick) Urgency() itemlog.Urgency {
	if t == Never {
		return 0
	}
	return math.MaxUint32 - itemlog.Urgency(min((t+ticksPerUrgency-1)/ticksPerUrgency, math.MaxUint32))
}

func (t Tick) sinceOrigin() time.Duration { return time.Duration(t-firstTick) * tickLength }

// A Clock lays the ticks out so that each second of the wall clock begins with one. Every run of
// the server thus has the same ticks, and an expiry is rounded once and not at each restart.
type Clock struct {
	clock.Clock
	origin  time.Time     // what the wall clock showed when firstTick began
	phase   time.Duration // from then until the monotonic clock showed zero
	roundUp bool
}

// NewClock returns a clock by which items expire up to a tick early, or with roundUp that much late.
func NewClock(source clock.Clock, roundUp bool) *Clock {
	// A thread that is descheduled between two readings spoils them, so take the best of a few.
	start, doubt := wallAtZero(source)
	for range 4 {
		if again, less := wallAtZero(source); less < doubt {
			start, doubt = again, less
		}
	}
	phase := time.Duration(start.Nanosecond()) % tickLength
	return &Clock{source, start.Add(-phase), phase, roundUp}
}

// wallAtZero is the wall clock less the monotonic one. The truth is at most doubt earlier.
func wallAtZero(c clock.Clock) (wall time.Time, doubt time.Duration) {
	before := c.Elapsed()
	wall = c.Wall().Round(0) // without the monotonic reading, which would hide a step
	return wall.Add(-before), c.Elapsed() - before
}

// A Moment is one reading of the clock, in the forms that requests need.
type Moment struct {
	Tick        Tick
	Second      uint32 // as records keep their last access
	sinceOrigin time.Duration
}

// Now reads the clock.
func (c *Clock) Now() Moment {
	elapsed := c.Elapsed()
	since := elapsed + c.phase
	return Moment{firstTick + Tick(since/tickLength), uint32(elapsed/time.Second) & record.AccessMask, since}
}

// Due is the least urgency that has certainly been reached.
func (m *Moment) Due() itemlog.Urgency { return (m.Tick - m.Tick%ticksPerUrgency).Urgency() }

// tickAt rounds a deadline to a tick.
func (c *Clock) tickAt(sinceOrigin time.Duration, now *Moment) Tick {
	if sinceOrigin <= now.sinceOrigin {
		return Past
	}
	if c.roundUp {
		sinceOrigin += tickLength - 1
	}
	if t := firstTick + Tick(sinceOrigin/tickLength); t > now.Tick {
		return t
	}
	return Past
}

// FromExptime interprets a client's exptime: zero is never, a negative number is past, up to
// thirty days is relative, and more is a Unix time.
func (c *Clock) FromExptime(exptime int64, now *Moment) Tick {
	switch {
	case exptime == 0:
		return Never
	case exptime < 0:
		return Past
	case exptime <= maxRelativeSeconds:
		return c.tickAt(now.sinceOrigin+time.Duration(exptime)*time.Second, now)
	}
	times := c.Timeline()
	return times.Expiry(min(exptime, farFutureSeconds) * 1000)
}

// SecondsLeft is the time to live as clients see it: -1 for Never, 0 once it is over.
func (c *Clock) SecondsLeft(t Tick, now *Moment) int64 {
	switch {
	case t == Never:
		return -1
	case t <= now.Tick:
		return 0
	}
	left := t.sinceOrigin() - now.sinceOrigin
	if c.roundUp {
		left -= tickLength - 1 // so that a fresh 100 s item reads 100 and not 101
	}
	return max(1, int64((left+time.Second-1)/time.Second))
}

// A Timeline converts many expiries to and from the wall clock, by one reading of it.
type Timeline struct {
	clock  *Clock
	now    Moment
	origin time.Time // that of the clock, unless the wall clock has stepped
}

// Timeline reads both clocks.
func (c *Clock) Timeline() Timeline {
	start, doubt := wallAtZero(c.Clock)
	origin := start.Add(-c.phase)
	if step := origin.Sub(c.origin); -leastWallStep <= step && step <= leastWallStep+doubt {
		origin = c.origin
	}
	return Timeline{c, c.Now(), origin}
}

// NotBefore makes the timeline's wall clock show at least wall.
func (t *Timeline) NotBefore(wall time.Time) {
	if origin := wall.Round(0).Add(-t.now.sinceOrigin); origin.After(t.origin) {
		t.origin = origin
	}
}

// UnixMilli is an expiry on the wall clock, or zero for Never.
func (t *Timeline) UnixMilli(expiry Tick) int64 {
	if expiry == Never {
		return 0
	}
	wall := t.origin.Add(expiry.sinceOrigin())
	// The start of a tick is rounded against Expiry's rounding, which then finds that very tick.
	// After a step of the wall clock it is no such start, and is rounded to the safe side.
	if startsTick := time.Duration(wall.Nanosecond())%tickLength == 0; startsTick != t.clock.roundUp {
		wall = wall.Add(time.Millisecond - 1)
	}
	return wall.UnixMilli()
}

// Expiry is the inverse of UnixMilli. Later steps of the wall clock do not move the result.
func (t *Timeline) Expiry(unixMilli int64) Tick {
	if unixMilli == 0 {
		return Never
	}
	return t.clock.tickAt(time.UnixMilli(min(unixMilli, farFutureSeconds*1000)).Sub(t.origin), &t.now)
}
