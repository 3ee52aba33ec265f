package store

import (
	"math"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// Expiry is a moment on the monotonic clock, in ticks of a thirty-second of a second.
type Expiry int64

const (
	// Never is the expiry of an item that has none.
	Never Expiry = 0
	// Past is an expiry that has always been reached.
	Past Expiry = 1

	ticksPerSecond = 32
	tick           = time.Second / ticksPerSecond
	firstTick      = Expiry(ticksPerSecond)

	maxRelativeSeconds = 30 * 24 * 60 * 60
	farFutureSeconds   = 1 << 33 // keeps all arithmetic within a time.Duration, and an Expiry within 40 bits

	// The two clocks cannot be read at once, so a smaller difference is not taken for a step.
	leastWallStep = time.Millisecond
)

func (e Expiry) reached(now Expiry) bool { return e != Never && e <= now }

// Urgency counts quarter seconds, which lasts 34 years and lets one sweep of a segment serve
// several ticks.
const ticksPerUrgency = ticksPerSecond / 4

func (e Expiry) urgency() itemlog.Urgency {
	if e == Never {
		return 0
	}
	return math.MaxUint32 - itemlog.Urgency(min((e+ticksPerUrgency-1)/ticksPerUrgency, math.MaxUint32))
}

// due is the least urgency that has certainly been reached.
func (m *moment) due() itemlog.Urgency { return (m.tick - m.tick%ticksPerUrgency).urgency() }

// A timebase lays the ticks out so that each second of the wall clock begins with one. Every
// run of the server thus has the same ticks, and an expiry is rounded once and not at each restart.
type timebase struct {
	clock   clock.Clock
	origin  time.Time     // what the wall clock showed when firstTick began
	phase   time.Duration // from then until the monotonic clock showed zero
	roundUp bool
}

func newTimebase(c clock.Clock, roundUp bool) timebase {
	// A thread that is descheduled between two readings spoils them, so take the best of a few.
	start, doubt := wallAtZero(c)
	for range 4 {
		if again, less := wallAtZero(c); less < doubt {
			start, doubt = again, less
		}
	}
	phase := time.Duration(start.Nanosecond()) % tick
	return timebase{c, start.Add(-phase), phase, roundUp}
}

// wallAtZero is the wall clock less the monotonic one. The truth is at most doubt earlier.
func wallAtZero(c clock.Clock) (wall time.Time, doubt time.Duration) {
	before := c.Elapsed()
	wall = c.Wall().Round(0) // without the monotonic reading, which would hide a step
	return wall.Add(-before), c.Elapsed() - before
}

// moment is one reading of the clock, in the forms that the hot paths need.
type moment struct {
	sinceOrigin time.Duration
	tick        Expiry
	second      uint32 // as records keep their last access
}

func (b *timebase) now() moment {
	elapsed := b.clock.Elapsed()
	since := elapsed + b.phase
	return moment{since, firstTick + Expiry(since/tick), uint32(elapsed/time.Second) & record.AccessMask}
}

// expiryAt rounds a deadline to a tick.
func (b *timebase) expiryAt(sinceOrigin time.Duration, now *moment) Expiry {
	if sinceOrigin <= now.sinceOrigin {
		return Past
	}
	if b.roundUp {
		sinceOrigin += tick - 1
	}
	if e := firstTick + Expiry(sinceOrigin/tick); e > now.tick {
		return e
	}
	return Past
}

func (e Expiry) sinceOrigin() time.Duration { return time.Duration(e-firstTick) * tick }

// Expiry interprets a client's exptime: zero is never, a negative number is past, up to
// thirty days is relative, and more is a Unix time.
func (w *Worker) Expiry(exptime int64) Expiry {
	switch {
	case exptime == 0:
		return Never
	case exptime < 0:
		return Past
	case exptime <= maxRelativeSeconds:
		return w.store.time.expiryAt(w.now.sinceOrigin+time.Duration(exptime)*time.Second, &w.now)
	}
	times := w.Timeline()
	return times.Expiry(min(exptime, farFutureSeconds) * 1000)
}

// SecondsLeft is the time to live as clients see it: -1 for Never, 0 once it is over.
func (w *Worker) SecondsLeft(e Expiry) int64 {
	switch {
	case e == Never:
		return -1
	case e <= w.now.tick:
		return 0
	}
	left := e.sinceOrigin() - w.now.sinceOrigin
	if w.store.time.roundUp {
		left -= tick - 1 // so that a fresh 100 s item reads 100 and not 101
	}
	return max(1, int64((left+time.Second-1)/time.Second))
}

// A Timeline converts many expiries to and from the wall clock, by one reading of it.
type Timeline struct {
	base   *timebase
	now    moment
	origin time.Time // that of base, unless the wall clock has stepped
}

// Timeline reads both clocks.
func (w *Worker) Timeline() Timeline {
	b := &w.store.time
	start, doubt := wallAtZero(b.clock)
	origin := start.Add(-b.phase)
	if step := origin.Sub(b.origin); -leastWallStep <= step && step <= leastWallStep+doubt {
		origin = b.origin
	}
	return Timeline{b, b.now(), origin}
}

// NotBefore makes the timeline's wall clock show at least wall.
func (t *Timeline) NotBefore(wall time.Time) {
	if origin := wall.Round(0).Add(-t.now.sinceOrigin); origin.After(t.origin) {
		t.origin = origin
	}
}

// UnixMilli is zero for Never.
func (t *Timeline) UnixMilli(e Expiry) int64 {
	if e == Never {
		return 0
	}
	wall := t.origin.Add(e.sinceOrigin())
	// The start of a tick is rounded against Expiry's rounding, which then finds that very tick.
	// After a step of the wall clock it is no such start, and is rounded to the safe side.
	if startsTick := time.Duration(wall.Nanosecond())%tick == 0; startsTick != t.base.roundUp {
		wall = wall.Add(time.Millisecond - 1)
	}
	return wall.UnixMilli()
}

// Expiry is the inverse of UnixMilli. Later steps of the wall clock do not move the result.
func (t *Timeline) Expiry(unixMilli int64) Expiry {
	if unixMilli == 0 {
		return Never
	}
	return t.base.expiryAt(time.UnixMilli(min(unixMilli, farFutureSeconds*1000)).Sub(t.origin), &t.now)
}

// Wall reads the wall clock.
func (w *Worker) Wall() time.Time { return w.store.time.clock.Wall() }
