package transport

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/transport/kernel"
)

const (
	// The most that one write sends of a long reply, which bounds the wait of other connections.
	sendPerStep = 2 << 20
	// A turn goes on with a long value for this long. Its bytes are then copied while they are
	// still in the processor's cache, and not after those of all other connections.
	transferTurn = 250 * time.Microsecond
)

// A conn is a connection that an event loop drives. It goes through these phases:
//
//	accepted ─with TLS─► handshaking ──────────────failure─────────────┐
//	    │                     │ success                                ▼
//	    └────without TLS───► open ─quit, or a fatal─► lingering ───► closed
//	                          │     protocol error                     ▲
//	                          └─end of input, socket error, idle, stall┘
//
// Lingering ends when the client closes or pauses, or after lingerLimit. A server that stops closes
// connections in any phase.
//
// While it is open, each turn leaves it waiting for one thing, which loop.schedule arranges. The
// first row that applies counts, and the capitalised words are values of next.Action:
//
//	state                         waits for           gets its next turn from
//	sending                       the ring's send     ring.onSend
//	waitsForMemory, or Wait       memory              the timers, after retryInterval
//	out has bytes, unwritable     room in the socket  epoll
//	out has bytes                 nothing             the ready list
//	ReadFlash                     a flash read        wake, called by the thread that has read
//	Write, Yield, Close, or input nothing             the ready list
//	Poll                          lines to watch      the timers, after retryInterval
//	Read                          input               epoll or the ring, as its lane says
//
// Its lane changes independently of all this; see lane.
type conn struct {
	baseConn
	ringState
	tls  *tlsConn // nil without TLS
	wake func()   // nil until it has waited for flash

	lowWater int32 // the socket's SO_RCVLOWAT, or zero

	phase phase
	readiness
	queued         bool // it is in loop.ready
	timed          bool // it is in the list of the loop's timers
	waitsForMemory bool // its last turn could not get a buffer, pages or admission
	expectsUpload  bool // it has lately stored a long value, so a read takes little more than a request's head
}

// A phase is where a conn is in its life.
type phase uint8

const (
	phaseOpen        phase = iota // requests are served
	phaseHandshaking              // a goroutine has the socket for the TLS handshake
	phaseLingering                // our side is shut down, and input is discarded
	phaseClosed                   // all is released, but the ring may still have the descriptor
)

// readiness is what a loop knows of a socket. Epoll is edge-triggered and reports each change only
// once, so the loop has to remember it. The four are independent of each other.
type readiness struct {
	readable      bool // no read has come up short since the last event
	unwritable    bool // the last write came up short
	hungUp        bool // a short read no longer proves that there is nothing more
	watchesOutput bool // epoll reports when the socket can be written
}

func (c *conn) isClosed() bool { return c.phase == phaseClosed }

func (c *conn) fd() int { return c.info.ID }

func (c *conn) socketHasInput() bool { return c.readable || c.firstReceived != 0 }

func (c *conn) hasInput() bool { return c.socketHasInput() || (c.tls != nil && c.tls.mayHaveMore) }

// serve gives c one turn.
func (l *loop) serve(c *conn) {
	offered := l.out
	if l.ring != nil {
		offered = l.ring.replyRoom(c)
	}
	switch {
	case c.isClosed():
		return
	case c.phase == phaseHandshaking:
		c.tls.driveHandshake()
		return
	case c.out.empty() && (c.phase == phaseLingering || c.next.Action == protocol.Close):
		l.linger(c)
		return
	}
	if l.step(c, offered) {
		l.continueTransfer(c, offered)
	}
	if !c.sending { // or else the ring does this once it has sent the reply
		l.schedule(c)
	}
}

// continueTransfer goes on with a long value until transferTurn has passed. It counts from the loop's last
// reading of the clock, so that a short turn needs no reading of its own.
func (l *loop) continueTransfer(c *conn, offered []byte) {
	end := l.now + transferTurn
	l.readClock()
	for goesOn := true; goesOn && l.now < end; {
		goesOn = l.step(c, offered)
		l.readClock()
	}
}

// step sends the rest of c's last reply, or reads, runs the protocol and writes. It reports
// whether c is in the middle of a long value or reply, and could go on at once.
func (l *loop) step(c *conn, offered []byte) (goesOn bool) {
	sentLong := !c.out.empty()
	if sentLong {
		l.flush(c, offered)
	} else {
		sentLong = l.answer(c, offered)
	}
	switch {
	case c.isClosed() || c.waitsForMemory || c.sending:
		return false
	case !c.out.empty():
		return !c.unwritable
	case c.next.Action == protocol.Read:
		return c.session.UploadLeft() > 0 && c.hasInput()
	}
	return c.next.Action == protocol.Write || (c.next.Action == protocol.Yield && sentLong)
}

// answer reads once if c needs input, runs the protocol, and sends what the socket takes of the reply. It
// reports whether the reply has a body, that is, a long value.
func (l *loop) answer(c *conn, offered []byte) (hasBody bool) {
	c.waitsForMemory = false
	room, fresh, arrived := offered, 0, true
	if c.tls != nil {
		room = c.tls.beginTurn(offered)
	}
	if c.next.Action == protocol.Read || c.next.Action == protocol.Poll {
		fresh, arrived = l.reader.receive(c)
	}
	var reply protocol.Reply
	if c.isClosed() {
		return false
	}
	if arrived || c.next.Action != protocol.Read {
		room = c.replyRoom(l.thread, room)
		if room == nil {
			c.waitsForMemory = true
		} else {
			reply = c.process(l.thread, fresh, room)
		}
	}
	if reply.StoredLen >= minExpectedUpload {
		c.expectsUpload = true
		c.noteLongValue()
	}

	if len(reply.Bodies) > 0 {
		c.out.put(reply)
		if c.tls != nil {
			c.out.putFinal(c.tls.takeOutput())
		}
		c.noteLongValue()
		l.flush(c, offered)
		return true
	}
	l.counters.Add(stats.BytesWritten, len(reply.Bytes))
	if c.tls != nil {
		c.tls.encrypt(reply.Bytes)
		reply.Bytes = c.tls.takeOutput()
	}
	switch {
	case len(reply.Bytes) == 0:
	case c.lane == inRing:
		l.ring.send(c, reply.Bytes)
	default:
		n, errno := kernel.Send(c.fd(), reply.Bytes)
		l.keepUnsent(c, reply.Bytes, n, errno)
	}
	return false
}

// keepUnsent puts the rest of a short reply into the outbox, after the socket took n bytes. The reply must
// be counted already, and encrypted if that is due.
func (l *loop) keepUnsent(c *conn, reply []byte, n int, errno unix.Errno) {
	if l.wrote(c, n, len(reply), errno) {
		c.out.putFinal(reply[n:])
	}
}

// flush sends what it can of the outbox. TLS encrypts into the offered buffer.
func (l *loop) flush(c *conn, offered []byte) {
	c.waitsForMemory = l.server.headroom.MustWait()
	if c.waitsForMemory {
		return
	}
	if c.tls != nil && !c.out.startsFinal() {
		c.tls.encryptOutbox(offered)
	}
	if c.out.empty() {
		return
	}
	counted := c.out.startsFinal()
	pieces, total := c.out.peek(l.pieces[:0], sendPerStep)
	n, errno := l.vector.Send(c.fd(), pieces)
	if !counted {
		l.counters.Add(stats.BytesWritten, n)
	}
	if l.wrote(c, n, total, errno) {
		c.out.discard(l.budget, n)
	}
}

// wrote notes that the socket took n of the offered bytes, and has epoll watch it if those were not all.
// It returns false if c was closed for an error.
func (l *loop) wrote(c *conn, n, offered int, errno unix.Errno) bool {
	if errno != 0 && errno != unix.EAGAIN {
		l.close(c, closedByError)
		return false
	}
	if n > 0 {
		c.sent(n, l.connNow)
	}
	c.unwritable = n < offered
	c.noteWrite(max(n, 0), c.unwritable, l.server.headroom)
	if c.unwritable && !c.watchesOutput && c.lane == inEpoll {
		l.watch(c)
	}
	return !c.isClosed()
}

// schedule ends c's turn, and sees to it that it gets the next: at once, by the clock, or by an event.
func (l *loop) schedule(c *conn) {
	if c.isClosed() {
		return
	}
	c.endTurn(l.thread)
	if !c.readable {
		l.setLowWater(c)
	}
	c.info.SetState(c.state())
	c.waitsForMemory = c.waitsForMemory || (c.next.Action == protocol.Wait && c.out.empty())
	switch {
	case !c.out.empty():
		if !c.unwritable && !c.waitsForMemory {
			l.enqueue(c)
		}
	case c.waitsForMemory:
	case c.next.Action == protocol.ReadFlash:
		l.awaitFlashRead(c)
	case c.hasInput(), c.next.Action != protocol.Read && c.next.Action != protocol.Poll:
		l.enqueue(c)
	}
	if c.needsChecks() {
		l.timers.add(c)
	}
	if l.ring != nil {
		l.ring.chooseLane(c)
	}
}

// awaitFlashRead sees to it that c gets a turn once its flash read has ended.
func (l *loop) awaitFlashRead(c *conn) {
	if c.wake == nil {
		c.wake = func() { l.wakeUp(c) }
	}
	if c.session.AwaitFlashRead(c.wake) {
		l.enqueue(c)
	}
}

// linger closes our side, and takes what the client is still sending.
func (l *loop) linger(c *conn) {
	if c.phase != phaseLingering {
		c.notifyClose()
		c.phase, c.activeAt = phaseLingering, l.connNow
		c.progress.restart(l.connNow)
		l.setLowWater(c)
		_ = unix.Shutdown(c.fd(), unix.SHUT_WR)
		l.timers.add(c)
	}
	if c.socketHasInput() && l.reader.discard(c) {
		c.activeAt = l.connNow
		l.enqueue(c)
	}
}

func (l *loop) close(c *conn, reason string) {
	if c.isClosed() {
		return
	}
	c.notifyClose()
	c.phase = phaseClosed
	l.server.release(&c.baseConn, reason)
	if l.ring != nil {
		l.ring.forget(c)
	}
	l.releaseFile(c)
}

// releaseFile closes the descriptor of a closed connection, unless the ring still uses it. The ring then
// calls it again. A completion could otherwise be taken for one of the descriptor's next owner.
func (l *loop) releaseFile(c *conn) {
	if c.lane == inEpoll && !c.sending && l.conns[c.fd()] == c {
		l.conns[c.fd()] = nil
		// A child between fork and exec shares the socket, so closing alone may not do this.
		_ = kernel.EpollControl(l.epoll, unix.EPOLL_CTL_DEL, c.fd(), 0)
		kernel.Close(c.fd())
	}
}
