package transport

import (
	"slices"
	"time"

	"github.com/warmshelf/warmshelf/internal/protocol"
)

// A loop looks for idle connections no more often than this.
const idleCheckInterval = 250 * time.Millisecond

// timers does a loop's work that is due by the clock and not by an event. It closes idle
// connections, and checks regularly on those that wait for memory, hold some, watch or linger.
// All its times are connection time.
type timers struct {
	loop        *loop
	conns       []*conn // those that need checks
	checkAt     time.Duration
	idleCheckAt time.Duration
}

// polls reports whether c needs a turn although no event may come.
func (c *conn) polls() bool {
	return c.waitsForMemory || (c.out.empty() && c.next.Action == protocol.Poll)
}

func (c *conn) needsChecks() bool {
	return !c.isClosed() && (c.polls() || c.phase == phaseLingering || c.holdsMemory() || c.lowWater > 0)
}

func (c *conn) checkInterval() time.Duration {
	if c.polls() {
		return retryInterval
	}
	return stallCheckInterval
}

// add has c checked regularly, for as long as it needs that.
func (t *timers) add(c *conn) {
	if due := t.loop.connNow + c.checkInterval(); len(t.conns) == 0 || due < t.checkAt {
		t.checkAt = due
	}
	if !c.timed {
		c.timed = true
		t.conns = append(t.conns, c)
	}
}

// timeout is how long the loop may wait before something is due, or forever.
func (t *timers) timeout() time.Duration {
	l := t.loop
	switch {
	case len(t.conns) > 0:
		return max(t.checkAt-l.connNow, time.Millisecond)
	case l.server.config.IdleTimeout > 0:
		return l.server.clock.realWait(max(t.idleCheckAt-l.connNow, time.Millisecond))
	}
	return forever
}

// run does what is due.
func (t *timers) run() {
	l := t.loop
	if len(t.conns) > 0 && l.connNow >= t.checkAt {
		t.checkAll()
	}
	if limit := l.server.config.IdleTimeout; limit > 0 && l.connNow >= t.idleCheckAt {
		t.closeIdle(limit)
	}
}

// closeIdle closes the connections that have been idle for limit, and notes when the next can be.
func (t *timers) closeIdle(limit time.Duration) {
	l := t.loop
	l.registerArrivals()
	oldest := l.connNow
	for _, c := range l.conns {
		if c == nil || c.isClosed() || c.session.Watching() {
			continue
		}
		isIdle := !c.queued && !c.waitsForMemory && c.phase != phaseHandshaking && c.betweenRequests()
		if isIdle && l.connNow-c.activeAt >= limit {
			l.close(c, closedIdle)
		} else {
			oldest = min(oldest, c.activeAt)
		}
	}
	t.idleCheckAt = max(oldest+limit, l.connNow+idleCheckInterval)
}

// checkAll checks every connection in the list, and drops those that need no further checks.
func (t *timers) checkAll() {
	for _, c := range t.conns {
		if !c.isClosed() {
			t.check(c)
		}
	}
	now := t.loop.connNow
	t.checkAt = now + stallCheckInterval
	t.conns = slices.DeleteFunc(t.conns, func(c *conn) bool {
		c.timed = c.needsChecks()
		if c.timed {
			t.checkAt = min(t.checkAt, now+c.checkInterval())
		}
		return !c.timed
	})
}

// check ends c's lingering or its stalled request if their time is up, or gives it a turn if it needs one.
func (t *timers) check(c *conn) {
	l, now := t.loop, t.loop.connNow
	if c.lowWater > 0 {
		c.readable = true // epoll is silent below the mark, so only a read shows the client's progress
		l.enqueue(c)
	}
	if !c.queued {
		l.server.suspendIfPaused(&c.baseConn, now)
	}
	switch {
	case c.phase == phaseLingering:
		hasPaused := !c.queued && now-c.activeAt >= lingerPause
		if hasPaused || now-c.progress.at >= lingerLimit {
			l.close(c, closedNormally)
		}
	case !c.sending && l.server.stalled(&c.baseConn, now):
		if l.server.abortRequest(&c.baseConn, now) {
			l.enqueue(c)
		} else {
			l.close(c, closedByError)
		}
	case c.progress.warnedAt == now:
		l.enqueue(c) // its last chance begins, and a socket takes more long before epoll says so
	case c.polls():
		l.enqueue(c)
	}
}
