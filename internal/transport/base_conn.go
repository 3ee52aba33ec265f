package transport

import (
	"time"

	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/stats"
)

// A baseConn is the state of one connection that does not depend on how its bytes are moved. An event loop
// drives it as part of a conn, and a goroutine as part of a stream. Either repeats three steps: send all
// of out; read into inputRoom, pause or close, as next.Action says; and call process with replyRoom.
// Nothing is read while out has bytes, so a client that does not take its replies cannot make more of
// them.
type baseConn struct {
	info    stats.Conn
	session protocol.Session
	next    protocol.Next
	in      inputBuffer
	spilled *part // the input, moved to the store's pages while it has to wait; otherwise nil
	out     outbox

	activeAt time.Duration // in connection time, as are all times in progress
	progress progress

	// For the server's headroom.
	charged     int32
	written     int32 // up to provenReader
	hasHighMark bool
	usesTLS     bool
	hasHadTurn  bool
	hasReadMuch bool // at once, so that TLS has grown its buffer
}

// wantedInput is how many bytes the input buffer should have room for before the next read.
func (c *baseConn) wantedInput() int {
	if n := c.in.len(); n >= smallBuffer && len(c.in.tail()) == 0 {
		return n + n/2 // a line of unknown length
	}
	return max(c.next.Need, c.in.len()+1)
}

// inputRoom returns where the next read goes, or nil while the budget is spent. With direct that is the
// tail of the input buffer, and otherwise the thread's buffer.
func (c *baseConn) inputRoom(t *thread) (room []byte, direct bool) {
	switch {
	case c.wantedInput() > smallBuffer:
		return c.bufferRoom(t.budget), true
	case t.server.isMemoryTight():
		return t.in[smallBuffer:][:min(c.session.UploadLeft()+smallBuffer-c.in.len(), readBuffer)], false
	}
	return t.in[smallBuffer:], false
}

// bufferRoom makes room in the input buffer for the next read and returns it, or nil while the budget is
// spent. A line that is longer than the whole budget is refused, since no wait would help it.
func (c *baseConn) bufferRoom(b *budget) []byte {
	wanted := c.wantedInput()
	if c.in.reserve(b, wanted, false) {
		return c.in.tail()
	}
	if int64(bufferSize(wanted)+cap(c.in.buf)) > b.limit {
		c.refuseRequest()
	}
	return nil
}

// refuseRequest has the next turn answer the unfinished request with an error.
func (c *baseConn) refuseRequest() {
	c.session.RefuseUnfinished()
	c.next = protocol.Next{Action: protocol.Yield}
}

// replyRoom returns the part of the offered buffer that the next reply may fill, or nil if the reply has
// to wait. The room is small while memory is tight, because whatever the socket does not take must be
// kept.
func (c *baseConn) replyRoom(t *thread, offered []byte) []byte {
	switch s := t.server; {
	case c.next.Action == protocol.Wait && c.session.AwaitsAdmission():
		c.progress.hold(t.connNow)
		return nil
	case !s.isMemoryTight():
		return offered
	case c.next.Action != protocol.Write || c.next.Need <= smallBuffer:
		return offered[:0:smallBuffer]
	case !s.shares.MayBuildLargeReply(s.budget.unsent.Load()):
		s.stalls.noteWait(t.connNow)
		return nil
	}
	return offered[:0:c.next.Need]
}

// process runs the protocol on the input buffer, followed by so many fresh bytes in the thread's buffer.
// It keeps the input that is left over, and returns the reply, whose bytes lie in room.
func (c *baseConn) process(t *thread, fresh int, room []byte) protocol.Reply {
	if !c.restoreSpilled(t.budget) {
		c.next.Action = protocol.Close
		return protocol.Reply{}
	}
	input := c.in.bytes()
	if fresh > 0 {
		start := smallBuffer - len(input)
		copy(t.in[start:], input)
		input = t.in[start : smallBuffer+fresh]
	}
	c.progress.release(t.connNow)
	hadPaused := c.session.UploadHasPaused()
	waited := c.next.Action == protocol.Wait
	wasInLongLine := c.in.large() && c.next.Action == protocol.Read
	wasUnderWay := c.session.Uploading() || wasInLongLine
	consumed, reply, next := t.handler.Feed(&c.session, input, room)
	c.next = next
	c.keepInput(t.budget, input, consumed, fresh == 0)
	if next.Action == protocol.Wait && c.waitsForPinnedPages(t) {
		t.server.stalls.noteWait(t.connNow)
	}

	// The time until a stall starts anew with each request, and when a wait for memory has ended.
	stillWaits := next.Action == protocol.Wait || (next.Action == protocol.Read && !waited)
	hasMovedOn := !wasUnderWay || !stillWaits || len(reply.Bytes) > 0
	// An upload that has paused gets more time only by sending, or one that trickles would never stall.
	isSamePausedUpload := hadPaused && c.session.UploadHasPaused()
	if hasMovedOn && !isSamePausedUpload {
		c.progress.restart(t.connNow)
	}
	return reply
}

// waitsForPinnedPages reports whether a connection that waits does so for pages that others have pinned.
// It may instead wait for admission or, if little is pinned, for its turn to read flash. Giving up on
// stalled clients would not help it then.
func (c *baseConn) waitsForPinnedPages(t *thread) bool {
	return c.session.AwaitsPages() || (!c.session.AwaitsAdmission() && t.server.shares.IsMuchPinned())
}

// keepInput leaves the input that was not consumed in the input buffer. inBuffer says that input lies
// there already, and not in the thread's buffer.
func (c *baseConn) keepInput(b *budget, input []byte, consumed int, inBuffer bool) {
	switch {
	case c.next.Action == protocol.Close:
		c.in.free(b)
	case !inBuffer:
		if !c.in.keep(b, input[consumed:]) {
			c.next.Action = protocol.Close
		}
	default:
		c.in.consume(b, consumed)
		if c.in.large() && c.in.len() < smallBuffer {
			c.in.moveTo(b, b.get(smallBuffer, false))
		}
	}
}

// endTurn copies the rest of the reply out of the thread's buffer, which the next connection needs, and
// spills input that has to wait. If there is no memory for that, the connection is to be closed.
func (c *baseConn) endTurn(t *thread) {
	hasMemory := c.out.empty() || c.out.detach(t)
	if hasMemory && c.in.large() {
		hasMemory = c.spill(t)
	}
	if !hasMemory {
		c.out.free(t.budget)
		c.next.Action = protocol.Close
	}
	c.hasHadTurn = true
	c.recharge(t.server.headroom)
}

// spill moves pipelined input from a large buffer into the store's pages, so that it counts against the
// memory limit while it waits. Input that is about to be used, or is beyond its share, stays where it is.
// spill returns false if there is no memory.
func (c *baseConn) spill(t *thread) bool {
	shares := t.server.shares
	goesOn := c.out.empty() && c.next.Action != protocol.Wait && shares.MayBufferInput(t.budget.used.Load())
	isLongLine := c.next.Action == protocol.Read || c.in.len() > len(t.in)
	if goesOn || isLongLine || !shares.MaySpillInput(t.budget.spilled.Load()) {
		return true
	}
	defer c.in.free(t.budget)
	if c.in.len() == 0 {
		return true
	}
	c.spilled = newPart()
	c.spilled.bytes, c.spilled.borrowed, c.spilled.input = c.in.bytes(), true, true
	return c.spilled.detach(t)
}

func (c *baseConn) freeSpilled(b *budget) {
	if c.spilled != nil {
		c.spilled.free(b)
		c.spilled = nil
	}
}

// restoreSpilled moves spilled input back into the input buffer. It returns false if there is no memory.
func (c *baseConn) restoreSpilled(b *budget) bool {
	if c.spilled == nil {
		return true
	}
	defer c.freeSpilled(b)
	if !c.in.reserve(b, c.spilled.len(), true) {
		return false
	}
	// The input is in one of the two places, and the other is empty.
	c.in.grow(copy(c.in.tail(), c.spilled.bytes))
	c.in.grow(c.spilled.body.Copy(c.in.tail()))
	return true
}

// received notes that n bytes have come.
func (c *baseConn) received(n int, at instant) {
	c.hasReadMuch = c.hasReadMuch || n > smallBuffer/2
	c.info.SetActive(at.now)
	c.sent(n, at.connNow)
}

// sent notes that n bytes have gone, at a connection time.
func (c *baseConn) sent(n int, now time.Duration) {
	c.activeAt = now
	c.progress.add(n, now)
}

// betweenRequests reports whether the connection waits for a new request. As in memcached, idle_timeout
// applies only then. A pause within a request is a matter for stalls.go.
func (c *baseConn) betweenRequests() bool { return c.state() == stats.ConnWaiting }

// state is what `stats conns` shows for the connection.
func (c *baseConn) state() stats.ConnState {
	switch {
	case c.session.Watching():
		return stats.ConnWatching
	case c.next.Action == protocol.Wait:
		return stats.ConnReadingValue
	case !c.out.empty() || c.next.Action != protocol.Read:
		return stats.ConnWriting
	case c.next.Need > 0 || c.session.InUpload():
		return stats.ConnReadingValue
	}
	return stats.ConnWaiting
}

// closeReason is why the server decided to close, if it did, and otherwise how the socket ended.
func (c *baseConn) closeReason(ofSocket string) string {
	switch {
	case c.next.Action != protocol.Close:
		return ofSocket
	case c.session.Quit():
		return closedNormally
	}
	return closedByError
}
