package transport

import (
	"slices"
	"time"

	"github.com/warmshelf/warmshelf/internal/protocol"
)

// A loop looks for idle connections no more often than this.
const idleCheckInterval = 250 * time.Millisecond

// tending is the connections that a loop looks at by the clock: those that wait for memory,
// hold some, watch or linger.
type tending struct {
	tended      []*conn
	tendAt      time.Duration
	idleCheckAt time.Duration
}

// polls reports whether c needs a turn although no event may come.
func (c *conn) polls() bool {
	return c.waitsForMemory || (c.out.empty() && c.next.Action == protocol.Poll)
}

func (c *conn) needsTending() bool {
	return !c.isClosed() && (c.polls() || c.phase == phaseLingering || c.holdsMemory() || c.lowWater > 0)
}

func (l *loop) tend(c *conn) {
	if due := l.connNow + c.tendingInterval(); len(l.tended) == 0 || due < l.tendAt {
		l.tendAt = due
	}
	if !c.tended {
		c.tended = true
		l.tended = append(l.tended, c)
	}
}

func (c *conn) tendingInterval() time.Duration {
	if c.polls() {
		return retryInterval
	}
	return stallCheckInterval
}

// housekeep does what is due by the clock.
func (l *loop) housekeep() {
	if len(l.tended) > 0 && l.connNow >= l.tendAt {
		l.tendAll()
	}
	if limit := l.server.config.IdleTimeout; limit > 0 && l.connNow >= l.idleCheckAt {
		l.closeIdle(limit)
	}
	l.resumeAccepting()
}

// closeIdle closes the connections that have been idle for limit, and notes when the next can be.
func (l *loop) closeIdle(limit time.Duration) {
	l.welcome()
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
	l.idleCheckAt = max(oldest+limit, l.connNow+idleCheckInterval)
}

func (l *loop) tendAll() {
	for _, c := range l.tended {
		if c.lowWater > 0 && !c.isClosed() {
			c.readable = true // so that its progress is seen
			l.enqueue(c)
		}
		if !c.isClosed() && !c.queued {
			l.server.suspendIfPaused(&c.link, l.connNow)
		}
		switch {
		case c.isClosed():
		case c.phase == phaseLingering:
			if !c.queued && l.connNow-c.activeAt >= lingerPause || l.connNow-c.progress.at >= lingerLimit {
				l.close(c, closedNormally)
			}
		case !c.sending && l.server.stalled(&c.link, l.connNow):
			if l.server.shed(&c.link, l.connNow) {
				l.enqueue(c)
			} else {
				l.close(c, closedByError)
			}
		case c.progress.warnedAt == l.connNow, c.polls():
			l.enqueue(c) // for a last chance too, since a socket takes more long before epoll says so
		}
	}
	l.tendAt = l.connNow + stallCheckInterval
	l.tended = slices.DeleteFunc(l.tended, func(c *conn) bool {
		if c.tended = c.needsTending(); c.tended {
			l.tendAt = min(l.tendAt, l.connNow+c.tendingInterval())
		}
		return !c.tended
	})
}
