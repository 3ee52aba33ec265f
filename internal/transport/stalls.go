package transport

import (
	"sync/atomic"
	"time"

	"github.com/warmshelf/warmshelf/internal/admission"
	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/stats"
)

// A connection is stalled when it holds memory that others need, and has not moved stallBytes
// for as long as patience allows. While nobody needs the memory it may pause for ever. All times in
// this file are connection time; see connClock.

const (
	stallBytes = 16 << 10

	// After this long without a byte, an upload that others wait for gives up the room that it has not filled.
	suspensionPatience = 200 * time.Millisecond

	// The patience with an upload or a long line while others wait. It is long, because a garbage
	// collection, a retransmission or a throttled container can hold up an honest client for seconds.
	inputPatience = 5 * time.Second
	// The same while the uploads together want many times the whole cache.
	overloadPatience = 500 * time.Millisecond
	// In a flood of stalling clients both are halved for every stallsPerHalving refusals, down to
	// floodPatience, so that the queue drains quickly. A flood ends after floodMemory without a refusal.
	floodPatience    = 50 * time.Millisecond
	stallsPerHalving = 8
	floodMemory      = inputPatience

	// For a connection that pins pages, under admission.HighPressure. A slow reader's
	// progress shows only when its kernel opens the window, which can take seconds.
	pagesPatience = 10 * time.Second
	// The same under admission.CriticalPressure, or while others have to wait for pages.
	urgentPagesPatience = 2500 * time.Millisecond
	// An upload that finds all pages pinned by others waits this long for them.
	longestWait = 10 * time.Second

	// A stalled connection gets this long to show that it was not the server that paused.
	lastChance = 10 * time.Millisecond
	// How often waiting connections and watchers are looked at.
	retryInterval = 5 * time.Millisecond
	// How often connections that merely hold memory are checked for a stall.
	stallCheckInterval = floodPatience / 2
)

// progress is how a connection's request or reply has moved.
type progress struct {
	at       time.Duration // when it last moved stallBytes
	warnedAt time.Duration // when its last chance began; void if it has moved since
	putOffAt time.Duration // when the server last made it wait; zero unless it still does
	bytes    int32
}

func (p *progress) restart(now time.Duration) { p.at, p.putOffAt, p.bytes = now, 0, 0 }

// hold stops the clock for as long as the server makes the connection wait, and calls it again and again.
func (p *progress) hold(now time.Duration) {
	if p.putOffAt != 0 {
		p.at += now - p.putOffAt
	}
	p.putOffAt = now
}

// release ends that wait, if there was one.
func (p *progress) release(now time.Duration) {
	if p.putOffAt != 0 {
		p.hold(now)
		p.putOffAt = 0
	}
}

func (p *progress) add(n int, now time.Duration) {
	p.bytes += int32(min(n, stallBytes))
	if p.bytes >= stallBytes {
		p.restart(now)
	}
}

// overdue reports whether the connection has not moved within patience, nor in the last chance that
// follows. The first call that finds the patience used up starts that chance.
func (p *progress) overdue(patience, now time.Duration) bool {
	if now-p.at < patience {
		return false
	}
	if p.warnedAt <= p.at {
		p.warnedAt = now
	}
	return now-p.warnedAt >= lastChance
}

// stalls records recent trouble in the whole server, which shortens the patience with every connection.
type stalls struct {
	waitedAt  atomic.Int64 // when a connection last waited for pages
	refusedAt atomic.Int64
	refused   atomic.Int64 // in the present flood
}

func (s *stalls) noteWait(now time.Duration) { s.waitedAt.Store(int64(now)) }

// within reports whether the time in at, of which zero is never, lies less than d before now.
func within(at *atomic.Int64, d, now time.Duration) bool {
	then := time.Duration(at.Load())
	return then != 0 && now-then < d
}

func (s *stalls) noteRefusal(now time.Duration) {
	if !within(&s.refusedAt, floodMemory, now) {
		s.refused.Store(0)
	}
	s.refused.Add(1)
	s.refusedAt.Store(int64(now))
}

// shorten returns what is left of a patience in a flood of stalling clients. A proven client, which has
// finished an upload before, keeps all of it.
func (s *stalls) shorten(patience time.Duration, proven bool, now time.Duration) time.Duration {
	if proven || !within(&s.refusedAt, floodMemory, now) {
		return patience
	}
	return max(floodPatience, patience>>(s.refused.Load()/stallsPerHalving))
}

// isMemoryTight reports whether connections should make do with small reads and replies where they can.
func (s *Server) isMemoryTight() bool {
	backlog := s.budget.unsent.Load() + s.budget.spilled.Load()
	return !s.shares.MayUseFullBuffers(backlog) || s.budget.nearlySpent() || s.headroom.MustWait()
}

func (c *baseConn) pinsPages() bool {
	return c.session.PinsPages() || c.out.pinsPages() || c.pinsSpilledInput()
}

// pinsSpilledInput reports whether input lies in the store's pages because the client does not take its
// replies. Input behind an upload that waits for admission does not count, since the client is not to
// blame.
func (c *baseConn) pinsSpilledInput() bool {
	return c.spilled != nil && c.spilled.pageBytes > 0 && !c.out.empty()
}

func (c *baseConn) holdsMemory() bool { return c.in.large() || c.pinsPages() }

// isOverloaded reports whether c's upload and those in its queue want many times the whole cache. c must
// be in an upload.
func (s *Server) isOverloaded(c *baseConn) bool {
	return s.shares.IsUploadOverload(c.session.WantedByUploads())
}

// suspendIfPaused lets other uploads have the room that c's has not filled, if they wait and c's client
// has paused. c must have no input. In an overload it does nothing, because the room would only go to more
// of the flood, at the cost of items.
func (s *Server) suspendIfPaused(c *baseConn, now time.Duration) {
	hasPaused := now-c.activeAt >= suspensionPatience && c.next.Action == protocol.Read
	if hasPaused && c.session.DelaysUploads() && !s.isOverloaded(c) {
		c.session.SuspendUpload()
	}
}

// stalled reports whether c holds memory that others need, and has not moved for as long as that allows.
func (s *Server) stalled(c *baseConn, now time.Duration) bool {
	const recently = 20 * retryInterval
	if now-c.progress.at < floodPatience {
		return false
	}
	delaysUploads := c.session.DelaysUploads() && c.next.Action == protocol.Read
	delaysLines := c.in.large() && within(&s.budget.exhaustedAt, recently, now)
	if delaysUploads || delaysLines {
		patience := inputPatience
		if delaysUploads && s.isOverloaded(c) {
			patience = overloadPatience
		}
		return c.progress.overdue(s.stalls.shorten(patience, c.session.Proven(), now), now)
	}
	waitsForFlash := c.next.Action == protocol.ReadFlash && c.out.empty()
	if !c.pinsPages() || waitsForFlash {
		return false
	}
	if c.next.Action == protocol.Wait && c.out.empty() {
		return c.progress.overdue(longestWait, now)
	}
	othersWait := within(&s.stalls.waitedAt, recently, now)
	switch pressure := s.shares.PinnedPressure(); {
	case othersWait, pressure == admission.CriticalPressure:
		return c.progress.overdue(urgentPagesPatience, now)
	case pressure == admission.HighPressure:
		return c.progress.overdue(pagesPatience, now)
	}
	return false
}

// abortRequest gives up on a stalled connection's request. One that is still arriving is refused with an
// error. For any other it returns false, and the caller must close the connection.
func (s *Server) abortRequest(c *baseConn, now time.Duration) bool {
	s.stats.Shared.Add(stats.StallKicks, 1)
	isReceiving := c.next.Action == protocol.Read || c.next.Action == protocol.Wait
	if !c.out.empty() || !isReceiving {
		return false
	}
	s.stalls.noteRefusal(now)
	c.refuseRequest()
	return true
}
