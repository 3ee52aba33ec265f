package transport

import (
	"sync/atomic"
	"time"

	"github.com/warmshelf/warmshelf/internal/admission"
	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/stats"
)

// A connection is stalled when it holds memory that others need, and has not moved stallBytes
// for as long as patience allows. While nobody needs the memory it may pause for ever.

const (
	stallBytes = 16 << 10

	// After this, an upload that others wait for gives up the room that it has not filled.
	suspensionPatience = 50 * time.Millisecond

	// For an upload or a long line while others wait. A collection, a retransmission or a
	// throttled container can hold up an honest client for seconds.
	inputPatience = 5 * time.Second
	// The same while the uploads together want many times the whole cache.
	overloadPatience = 500 * time.Millisecond
	// In a flood of stalling clients either falls, by half for each few that were refused, so
	// that the queue drains quickly.
	floodPatience    = 50 * time.Millisecond
	stallsPerHalving = 8
	floodMemory      = inputPatience

	// For a connection that pins pages, under admission.HighPressure. A slow reader's
	// progress shows only when its kernel opens the window, which can take seconds.
	pagesPatience = 10 * time.Second
	// The same under admission.CriticalPressure, or while others have to wait for pages.
	urgentPagesPatience = 2500 * time.Millisecond
	// An upload that finds all pages held by others waits this long for them.
	longestWait = 10 * time.Second

	// A stalled connection gets this long to show that it was not the server that paused.
	lastChance = 10 * time.Millisecond
	// How often waiting connections and watchers are looked at.
	retryInterval = 5 * time.Millisecond
	// How often those that merely hold memory are.
	stallCheckInterval = floodPatience / 2
)

// progress is how a connection's request or reply has moved.
type progress struct {
	at       time.Duration // when it last moved stallBytes
	warnedAt time.Duration // when its last chance began; void if it has moved since
	bytes    int32
}

func (p *progress) restart(now time.Duration) { p.at, p.bytes = now, 0 }

func (p *progress) add(n int, now time.Duration) {
	p.bytes += int32(min(n, stallBytes))
	if p.bytes >= stallBytes {
		p.restart(now)
	}
}

// overdue starts the last chance, or reports that it has passed.
func (p *progress) overdue(patience, now time.Duration) bool {
	if now-p.at < patience {
		return false
	}
	if p.warnedAt <= p.at {
		p.warnedAt = now
	}
	return now-p.warnedAt >= lastChance
}

// stalls is what all connections' patience depends on.
type stalls struct {
	waitedAt  atomic.Int64 // when a connection last waited for pages
	refusedAt atomic.Int64
	refused   atomic.Int64 // in the present flood
}

func (s *stalls) noteWait(now time.Duration) { s.waitedAt.Store(int64(now)) }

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

// shorten takes the patience that there would be without a flood.
func (s *stalls) shorten(patience time.Duration, proven bool, now time.Duration) time.Duration {
	if proven || !within(&s.refusedAt, floodMemory, now) {
		return patience
	}
	return max(floodPatience, patience>>(s.refused.Load()/stallsPerHalving))
}

// tight reports that connections should make do with small reads and replies where they can.
func (s *Server) tight() bool {
	backlog := s.budget.unsent.Load() + s.budget.parked.Load()
	return !s.shares.MayUseFullBuffers(backlog) || s.budget.nearlySpent() || s.headroom.MustWait()
}

func (c *link) holdsPages() bool {
	return c.session.HoldsPages() || c.out.holdsPages() || c.holdsParked()
}

// holdsParked leaves out an upload that waits for admission, which is not its own doing.
func (c *link) holdsParked() bool { return c.parked != nil && c.parked.kept > 0 && !c.out.empty() }

func (c *link) holdsMemory() bool { return c.in.large() || c.holdsPages() }

// isOverloaded is for a connection in an upload.
func (s *Server) isOverloaded(c *link) bool {
	return s.shares.IsUploadOverload(c.session.WantedByUploads())
}

// suspendIfPaused is for a connection that has no input. In an overload the room that it gave up
// would only go to more of the flood, at the cost of items.
func (s *Server) suspendIfPaused(c *link, now time.Duration) {
	hasPaused := now-c.progress.at >= suspensionPatience && c.next.Action == protocol.Read
	if hasPaused && c.session.DelaysUploads() && !s.isOverloaded(c) {
		c.session.SuspendUpload()
	}
}

func (s *Server) stalled(c *link, now time.Duration) bool {
	const recently = 20 * retryInterval
	if now-c.progress.at < floodPatience {
		return false
	}
	delaysUploads := c.session.DelaysUploads() && c.next.Action == protocol.Read
	delaysLines := c.in.large() && within(&s.budget.starvedAt, recently, now)
	if delaysUploads || delaysLines {
		patience := inputPatience
		if delaysUploads && s.isOverloaded(c) {
			patience = overloadPatience
		}
		return c.progress.overdue(s.stalls.shorten(patience, c.session.Proven(), now), now)
	}
	waitsForFlash := c.next.Action == protocol.Load && c.out.empty()
	if !c.holdsPages() || waitsForFlash {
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

// shed gives up on a stalled connection's request. An upload is refused, and the connection
// lives on. It returns false if the connection has to be closed instead.
func (s *Server) shed(c *link, now time.Duration) bool {
	s.stats.Shared.Add(stats.StallKicks, 1)
	isReceiving := c.next.Action == protocol.Read || c.next.Action == protocol.Wait
	if !c.out.empty() || !isReceiving {
		return false
	}
	s.stalls.noteRefusal(now)
	c.refuseUnfinished()
	return true
}
