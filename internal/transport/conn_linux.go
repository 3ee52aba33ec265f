package transport

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/transport/kernel"
)

// A conn is a link that an event loop drives.
type conn struct {
	link
	ringState

	readable  bool // no read has come up short since the last event
	hungUp    bool // a short read no longer proves that there is nothing more
	queued    bool // in loop.ready
	tended    bool // in loop.tended
	waiting   bool // for the budget
	lingering bool // we have closed our side
	closed    bool
}

func (c *conn) fd() int { return c.info.ID }

func (c *conn) hasInput() bool { return c.readable || c.received != 0 }

// serve gives c one turn.
func (l *loop) serve(c *conn) {
	offered := l.out
	if l.ring != nil {
		offered = l.ring.replyRoom(c)
	}
	if c.closed || c.out.len() > 0 && !l.sendStash(c) {
		return
	}
	if c.lingering || c.next.Action == protocol.Close {
		l.linger(c)
		return
	}
	c.waiting = false
	fresh := 0
	if c.next.Action == protocol.Read || c.next.Action == protocol.Poll {
		var ok bool
		if fresh, ok = l.receive(c); c.closed || !ok && c.next.Action == protocol.Read {
			l.schedule(c)
			return
		}
	}
	room := c.replyRoom(l.thread, offered)
	if room == nil {
		c.waiting = true
		l.schedule(c)
		return
	}
	switch reply := c.process(l.thread, fresh, room); {
	case len(reply) == 0:
		if c.out.len() > 0 {
			l.sendStash(c)
		}
	case c.lane == inRing:
		l.ring.send(c, reply)
		return // until the ring calls sent
	default:
		n, errno := kernel.Send(c.fd(), reply)
		l.sent(c, reply, n, errno)
		return
	}
	l.schedule(c)
}

// receive reads once. It returns how many bytes are in the thread's buffer, and whether any came.
func (l *loop) receive(c *conn) (fresh int, ok bool) {
	if !c.hasInput() {
		return 0, false
	}
	room, direct := c.inputRoom(l.thread)
	if room == nil {
		c.waiting = true
		return 0, false
	}
	n := l.read(c, room)
	if n == 0 {
		return 0, false
	}
	c.moved(l.counters, stats.BytesRead, n, l.now)
	if direct {
		c.in.grow(n)
		return 0, true
	}
	return n, true
}

// read closes c at the end of its input: all that came before has been answered by then.
func (l *loop) read(c *conn, room []byte) int {
	if c.received != 0 {
		return l.ring.take(c, room)
	}
	n, errno := kernel.Receive(c.fd(), room)
	switch {
	case errno == unix.EAGAIN:
		c.readable = false
	case errno != 0:
		l.close(c, closedByError)
	case n == 0:
		l.close(c, closedNormally)
	default:
		c.readable = n == len(room) || c.hungUp
	}
	return n
}

// sent goes on after the socket took n bytes of a reply that is not in the stash.
func (l *loop) sent(c *conn, reply []byte, n int, errno unix.Errno) {
	if l.wrote(c, n, errno) && n < len(reply) {
		c.keepUnsent(l.thread, reply[n:])
	}
	l.schedule(c)
}

// sendStash reports whether all of the stash went out.
func (l *loop) sendStash(c *conn) bool {
	n, errno := kernel.Send(c.fd(), c.out.bytes())
	if !l.wrote(c, n, errno) {
		return false
	}
	c.out.consume(l.budget, n)
	return c.out.len() == 0
}

func (l *loop) wrote(c *conn, n int, errno unix.Errno) bool {
	if errno != 0 && errno != unix.EAGAIN {
		l.close(c, closedByError)
	} else if n > 0 {
		c.moved(l.counters, stats.BytesWritten, n, l.now)
	}
	return !c.closed
}

// schedule sees to it that c gets its next turn: at once, by the clock, or by an event.
func (l *loop) schedule(c *conn) {
	if c.closed {
		return
	}
	c.showState()
	switch {
	case c.out.len() > 0, c.waiting:
	case c.hasInput(), c.next.Action != protocol.Read && c.next.Action != protocol.Poll:
		l.enqueue(c)
	}
	if c.needsTending() {
		l.tend(c)
	}
	if l.ring != nil {
		l.ring.chooseLane(c)
	}
}

func (c *conn) needsTending() bool {
	return !c.closed && (c.waiting || c.lingering || c.holdsLarge() || c.next.Action == protocol.Poll)
}

func (l *loop) tend(c *conn) {
	if !c.tended {
		c.tended = true
		l.tended = append(l.tended, c)
	}
}

func (l *loop) tendAll() {
	for _, c := range l.tended {
		switch {
		case c.closed:
		case c.lingering:
			if !c.queued && l.now-c.activeAt >= lingerPause || l.now-c.progressedAt >= lingerLimit {
				l.close(c, closedNormally)
			}
		case !c.sending && c.stalled(l.budget, l.now):
			if c.shed(l.budget, l.counters) {
				l.enqueue(c)
			} else {
				l.close(c, closedByError)
			}
		case c.warnedAt == l.now:
			l.enqueue(c) // a socket takes more long before epoll says so
		case c.waiting, c.next.Action == protocol.Poll && c.out.len() == 0:
			l.enqueue(c)
		}
	}
	l.tended = slices.DeleteFunc(l.tended, func(c *conn) bool {
		c.tended = c.needsTending()
		return !c.tended
	})
}

// linger closes our side, and takes what the client is still sending.
func (l *loop) linger(c *conn) {
	if !c.lingering {
		c.lingering, c.activeAt, c.progressedAt = true, l.now, l.now
		_ = unix.Shutdown(c.fd(), unix.SHUT_WR)
		l.tend(c)
	}
	if c.hasInput() && l.read(c, l.in) > 0 {
		c.activeAt = l.now
		l.enqueue(c)
	}
}

func (l *loop) close(c *conn, reason string) {
	if c.closed {
		return
	}
	c.closed = true
	l.server.dismiss(&c.link, c.closeReason(reason))
	if l.ring != nil {
		l.ring.forget(c)
	}
	l.releaseFile(c)
}

// releaseFile waits until the ring is done with a closed connection, so that no completion
// can be taken for one of the descriptor's next owner.
func (l *loop) releaseFile(c *conn) {
	if c.lane == inEpoll && !c.sending && l.conns[c.fd()] == c {
		l.conns[c.fd()] = nil
		// A child between fork and exec shares the socket, so closing alone may not do this.
		_ = unix.EpollCtl(l.epoll, unix.EPOLL_CTL_DEL, c.fd(), nil)
		_ = unix.Close(c.fd())
	}
}
