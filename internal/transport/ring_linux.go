package transport

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/transport/kernel"
)

// The ring is a fast lane beside epoll, for connections that make ordinary requests and take
// their replies. They receive through a multishot request, and all their replies of one turn
// go out in one system call. A multishot receive cannot be paused, so a connection that has
// to wait for anything goes back to epoll, whose descriptor the ring watches.
//
// Epoll goes on watching all connections for their end, because a multishot receive misses a
// reset (and on some kernels a Unix socket's shutdown) that comes together with input.

const (
	ringEntries = 256

	// Turns in a row without trouble that earn the fast lane. Short connections never pay for it.
	calmTurnsForRing = 8
	// The ring saves system calls, but runs more of the kernel's code, which costs more once that has
	// left the processor's caches. So it takes connections while a loop's average wait is
	// below the first of these, and gives them back above the second.
	waitForRing, waitForEpoll = 300 * time.Microsecond, 600 * time.Microsecond
	// A long value is better sent from its pages, and read into them, so its connection waits longer.
	turnsAfterLongValue = 64
	// Replies are sent early if less room than this is left for the next.
	minReplyRoom = 64 << 10
)

// A lane is the way by which a connection's input arrives.
//
//	inEpoll ──join──► inRing ──leave──► leavingRing
//	   ▲                 │                   │
//	   └─────────────────┴───────────────────┘ the receive's last completion
type lane uint8

const (
	inEpoll lane = iota
	inRing
	leavingRing // its receive is being cancelled
)

// ringState is a connection's part of the ring.
type ringState struct {
	inFlight                    []byte   // while sending
	firstReceived, lastReceived bufferID // a list of buffers with input
	lane                        lane
	penaltyTurns                uint8 // turns that must pass after a long value before calmTurns counts again
	calmTurns                   uint8 // turns in a row without trouble, up to calmTurnsForRing
	sending                     bool  // the ring has a reply that is not completed yet
}

// noteLongValue keeps a connection from joining the ring for a while.
func (s *ringState) noteLongValue() { s.penaltyTurns, s.calmTurns = turnsAfterLongValue, 0 }

// A bufferID is the kernel's number of a buffer plus one. Zero is none.
type bufferID uint16

// What a completion is for; the file descriptor is in the bits above.
const (
	forEpoll = iota
	forReceive
	forSend
	forCancel
	purposeBits = 2
)

// A ring is a loop's io_uring, and the input that it has received.
type ring struct {
	*kernel.Ring // nil while it is closed
	loop         *loop
	buffers      [ringBuffers + 1]struct {
		unread []byte
		next   bufferID
	}
	unreadBuffers int // buffers that connections have not read yet
	receiving     int
	sending       int
	replyEnd      int  // of the replies in loop.out that are being sent
	hasEvents     bool // epoll may have events

	// The size of each receive buffer, as it is and as it should be. Zero is a closed ring.
	bufferBytes, wantedBytes int
	wholeReplyBuffer         []byte // the thread's, while loop.out is only a part of it
}

func newRing(l *loop, bufferBytes int) (*ring, error) {
	r := &ring{loop: l, wantedBytes: bufferBytes}
	if err := r.open(); err != nil {
		return nil, err
	}
	return r, nil
}

func token(c *conn, purpose uint64) uint64 { return uint64(c.fd())<<purposeBits | purpose }

// inUse reports whether any receive or send is under way. If none is, the loop waits on epoll directly.
func (r *ring) inUse() bool { return r.receiving+r.sending > 0 }

func (r *ring) hasWork() bool { return r.sending > 0 || r.hasEvents }

// wait submits, handles completions, and reports whether the loop was signalled.
func (r *ring) wait(timeout time.Duration, wait kernel.Wait) (signalled bool) {
	r.Enter(timeout, wait)
	r.reap()
	r.finishSends()
	if r.hasEvents {
		signalled = r.loop.poll(0, kernel.Keep)
		r.hasEvents = r.loop.acceptor.accepted // the ring is not told of clients that still wait
	}
	return signalled
}

// finishSends completes all sends, which frees the reply buffer. It does not wait in practice, because a
// send that may not block completes as it is submitted.
func (r *ring) finishSends() {
	for r.sending > 0 {
		r.Enter(retryInterval, kernel.Offer)
		r.reap()
	}
	r.replyEnd = 0
}

// drain waits until the kernel has let go of all connections, which must be closed.
func (r *ring) drain() {
	for r.inUse() {
		r.Enter(retryInterval, kernel.Offer)
		r.reap()
	}
}

// reap handles all completions that have come.
func (r *ring) reap() {
	for done, ok := r.Next(); ok; done, ok = r.Next() {
		switch done.Token & (1<<purposeBits - 1) {
		case forEpoll:
			r.hasEvents = true
			if !done.More() {
				r.Poll(r.loop.epoll, forEpoll)
			}
		case forReceive:
			r.onReceive(r.loop.conns[done.Token>>purposeBits], done)
		case forSend:
			r.onSend(r.loop.conns[done.Token>>purposeBits], done)
		case forCancel:
			r.onCancel(r.loop.conns[done.Token>>purposeBits], done)
		}
	}
}

func (r *ring) onReceive(c *conn, done kernel.Completion) {
	if number, data, ok := r.Received(done); ok && (c.isClosed() || len(data) == 0) {
		r.Recycle(number)
	} else if ok {
		id := bufferID(number + 1)
		r.buffers[id].unread, r.buffers[id].next = data, 0
		if c.firstReceived == 0 {
			c.firstReceived = id
		} else {
			r.buffers[c.lastReceived].next = id
		}
		c.lastReceived = id
		r.unreadBuffers++
		r.loop.enqueue(c)
	}
	if done.More() {
		return
	}
	// Cancelled, out of buffers, failed or at the end of input: a plain read will tell.
	r.receiving--
	c.lane, c.calmTurns = inEpoll, 0
	if c.isClosed() {
		r.loop.releaseFile(c)
	} else {
		r.loop.watch(c)
	}
}

// take copies c's input to room, and returns the buffers that it empties.
func (r *ring) take(c *conn, room []byte) (n int) {
	for c.firstReceived != 0 && n < len(room) {
		b := &r.buffers[c.firstReceived]
		copied := copy(room[n:], b.unread)
		n += copied
		b.unread = b.unread[copied:]
		if len(b.unread) == 0 {
			r.dropFirst(c)
		}
	}
	return n
}

func (r *ring) dropFirst(c *conn) {
	if r.Ring != nil {
		r.Recycle(uint16(c.firstReceived - 1))
	}
	r.buffers[c.firstReceived].unread = nil
	c.firstReceived = r.buffers[c.firstReceived].next
	r.unreadBuffers--
}

// replyRoom is the free part of the thread's buffer. A connection has one send under way at
// most, since a second could overtake the rest of a short first.
func (r *ring) replyRoom(c *conn) []byte {
	if c.sending || cap(r.loop.out)-r.replyEnd < minReplyRoom {
		r.finishSends()
	}
	return r.loop.out[r.replyEnd:r.replyEnd]
}

// send queues a reply, which must start where replyRoom did.
func (r *ring) send(c *conn, reply []byte) {
	c.sending, c.inFlight = true, reply
	r.replyEnd = min(r.replyEnd+len(reply), cap(r.loop.out)) // TLS may have outgrown the buffer
	r.sending++
	r.Send(c.fd(), reply, token(c, forSend))
}

func (r *ring) onSend(c *conn, done kernel.Completion) {
	reply := c.inFlight
	c.sending, c.inFlight = false, nil
	r.sending--
	if c.isClosed() {
		r.loop.releaseFile(c)
		return
	}
	n, errno := done.Outcome()
	r.loop.keepUnsent(c, reply, n, errno)
	r.loop.schedule(c)
}

// chooseLane moves c into the ring or out of it, as its last turn suggests.
func (r *ring) chooseLane(c *conn) {
	switch {
	case c.session.UploadLeft() > readBuffer/4:
		c.noteLongValue()
		r.leave(c)
	case c.expectsUpload && c.penaltyTurns > 0 && c.lane == inRing:
		r.leave(c)
	case c.mustPauseInput():
		c.calmTurns = 0
		r.leave(c)
	case r.loop.waiter.averageWait > waitForEpoll, !r.takesConnections():
		r.leave(c)
	case c.lane != inEpoll:
	case c.penaltyTurns > 0:
		c.penaltyTurns--
	case c.calmTurns < calmTurnsForRing:
		c.calmTurns++
	case r.loop.waiter.averageWait < waitForRing && r.unreadBuffers < ringBuffers/2 && !c.readable:
		r.join(c)
	}
}

// mustPauseInput reports whether c cannot take input as it comes, as it would have to in the ring.
func (c *conn) mustPauseInput() bool {
	inputWaitsForFlash := c.next.Action == protocol.ReadFlash && c.firstReceived != 0
	isBlocked := !c.out.empty() || c.waitsForMemory || inputWaitsForFlash
	return isBlocked || c.hungUp || c.session.Watching() || c.in.len() > readBuffer
}

func (r *ring) join(c *conn) {
	if kernel.EpollControl(r.loop.epoll, unix.EPOLL_CTL_MOD, c.fd(), unix.EPOLLRDHUP|unix.EPOLLET) != nil {
		return
	}
	c.lane = inRing
	r.hasEvents = r.hasEvents || r.loop.acceptor.accepted
	r.receiving++
	r.Receive(c.fd(), token(c, forReceive))
}

func (r *ring) leave(c *conn) {
	if c.lane == inRing {
		c.lane = leavingRing
		r.Cancel(token(c, forReceive), token(c, forCancel))
	}
}

// onCancel tries again if the receive was not found and yet goes on, as it may between two of its steps.
func (r *ring) onCancel(c *conn, done kernel.Completion) {
	if _, errno := done.Outcome(); errno == unix.ENOENT && c != nil && c.lane == leavingRing {
		r.Cancel(token(c, forReceive), token(c, forCancel))
	}
}

// forget ends the receive of a closed connection, and drops its unread input.
func (r *ring) forget(c *conn) {
	r.leave(c)
	for c.firstReceived != 0 {
		r.dropFirst(c)
	}
}
