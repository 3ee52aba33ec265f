package transport

import (
	"time"

	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/stats"
)

// A link is the state of one connection, whatever moves its bytes. Its driver repeats: send all
// of out; then, by next.Action, read into inputRoom, pause or close; then call process with
// replyRoom. Since nothing is read while out has bytes, a client that does not take its replies
// stops being heard.
type link struct {
	info    stats.Conn
	session protocol.Session
	next    protocol.Next
	in      stash
	parked  *part // stands in for in while the connection cannot go on; otherwise nil
	out     outbox

	activeAt time.Duration // in connection time, as are all times in progress
	progress progress

	// For the server's headroom.
	charged     int32
	isSecured   bool
	hasHadTurn  bool
	hasReadMuch bool // at once, so that TLS has grown its buffer
}

// wantedInput is how many bytes the stash should have room for before the next read.
func (c *link) wantedInput() int {
	if n := c.in.len(); n >= smallBuffer && len(c.in.tail()) == 0 {
		return n + n/2 // a line of unknown length
	}
	return max(c.next.Need, c.in.len()+1)
}

// inputRoom is where the next read goes, or nil while the budget is spent. With direct it is
// the tail of the stash, and otherwise the thread's buffer.
func (c *link) inputRoom(t *thread) (room []byte, direct bool) {
	switch {
	case c.wantedInput() > smallBuffer:
		return c.stashRoom(t.budget), true
	case t.server.tight():
		return t.in[smallBuffer:][:min(c.session.UploadLeft()+smallBuffer-c.in.len(), readBuffer)], false
	}
	return t.in[smallBuffer:], false
}

// stashRoom is nil while the budget is spent. A line that could never fit is refused.
func (c *link) stashRoom(b *budget) []byte {
	wanted := c.wantedInput()
	if c.in.reserve(b, wanted, false) {
		return c.in.tail()
	}
	if int64(bufferSize(wanted)+cap(c.in.buf)) > b.limit {
		c.refuseUnfinished()
	}
	return nil
}

func (c *link) refuseUnfinished() {
	c.session.Starve()
	c.next = protocol.Next{Action: protocol.Yield}
}

// replyRoom is the part of the offered buffer that the next reply may fill, or nil if that
// has to wait. What the socket does not take must be kept, so it is less when much is kept already.
func (c *link) replyRoom(t *thread, offered []byte) []byte {
	switch s := t.server; {
	case c.next.Action == protocol.Wait && c.session.AwaitsAdmission():
		if !c.session.UploadHasPaused() {
			c.progress.restart(t.connNow)
		}
		return nil
	case !s.tight():
		return offered
	case c.next.Action != protocol.Write || c.next.Need <= smallBuffer:
		return offered[:0:smallBuffer]
	case !s.shares.MayBuildLargeReply(s.budget.unsent.Load()):
		s.stalls.noteWait(t.connNow)
		return nil
	}
	return offered[:0:c.next.Need]
}

// process feeds the protocol the stash, followed by fresh bytes from the thread's buffer.
func (c *link) process(t *thread, fresh int, room []byte) protocol.Reply {
	if !c.unpark(t.budget) {
		c.next.Action = protocol.Close
		return protocol.Reply{}
	}
	input := c.in.bytes()
	if fresh > 0 {
		start := smallBuffer - len(input)
		copy(t.in[start:], input)
		input = t.in[start : smallBuffer+fresh]
	}
	hadPaused := c.session.UploadHasPaused()
	waited := c.next.Action == protocol.Wait
	wasInLongLine := c.in.large() && c.next.Action == protocol.Read
	wasUnderWay := c.session.Uploading() || wasInLongLine
	consumed, reply, next := t.handler.Feed(&c.session, input, room)
	c.next = next
	c.keepInput(t.budget, input, consumed, fresh == 0)
	if next.Action == protocol.Wait && c.waitsForOthersPages(t) {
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

// waitsForOthersPages tells that from a wait for admission or, with little held, for flash.
func (c *link) waitsForOthersPages(t *thread) bool {
	return c.session.AwaitsPages() || (!c.session.AwaitsAdmission() && t.server.shares.IsMuchPinned())
}

func (c *link) keepInput(b *budget, input []byte, consumed int, inStash bool) {
	switch {
	case c.next.Action == protocol.Close:
		c.in.free(b)
	case !inStash:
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

// endTurn moves what the connection has left into memory that may be held for long.
func (c *link) endTurn(t *thread) {
	hasMemory := c.out.empty() || c.out.own(t)
	if hasMemory && c.in.large() {
		hasMemory = c.park(t)
	}
	if !hasMemory {
		c.out.free(t.budget)
		c.next.Action = protocol.Close
	}
	c.hasHadTurn = true
	c.recharge(t.server.headroom)
}

// park moves pipelined input into the store's pages, so that it counts against the memory limit.
func (c *link) park(t *thread) bool {
	shares := t.server.shares
	goesOn := c.out.empty() && c.next.Action != protocol.Wait && shares.MayBufferInput(t.budget.used.Load())
	isLongLine := c.next.Action == protocol.Read || c.in.len() > len(t.in)
	if goesOn || isLongLine || !shares.MaySpillInput(t.budget.parked.Load()) {
		return true
	}
	defer c.in.free(t.budget)
	if c.in.len() == 0 {
		return true
	}
	c.parked = newPart()
	c.parked.bytes, c.parked.borrowed, c.parked.input = c.in.bytes(), true, true
	return c.parked.own(t)
}

func (c *link) freeParked(b *budget) {
	if c.parked != nil {
		c.parked.free(b)
		c.parked = nil
	}
}

func (c *link) unpark(b *budget) bool {
	if c.parked == nil {
		return true
	}
	defer c.freeParked(b)
	if !c.in.reserve(b, c.parked.len(), true) {
		return false
	}
	// The input is in one of the two places, and the other is empty.
	c.in.grow(copy(c.in.tail(), c.parked.bytes))
	c.in.grow(c.parked.body.Copy(c.in.tail()))
	return true
}

// received and sent note that n bytes came or went.
func (c *link) received(n int, at instant) {
	c.hasReadMuch = c.hasReadMuch || n > smallBuffer/2
	c.info.SetActive(at.now)
	c.sent(n, at.connNow)
}

func (c *link) sent(n int, now time.Duration) {
	c.activeAt = now
	c.progress.add(n, now)
}

// betweenRequests is when idle_timeout applies, as in memcached. Stalls are judged apart.
func (c *link) betweenRequests() bool { return c.state() == stats.ConnWaiting }

func (c *link) state() stats.ConnState {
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
func (c *link) closeReason(ofSocket string) string {
	switch {
	case c.next.Action != protocol.Close:
		return ofSocket
	case c.session.Quit():
		return closedNormally
	}
	return closedByError
}
