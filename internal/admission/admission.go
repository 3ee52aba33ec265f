// Package admission decides how much memory connections may hold. Shares names every part of the
// cache that they may take, a Queue admits uploads within their share, and Headroom keeps their
// sockets within a container's limit.
package admission

import (
	"container/list"
	"sync"
	"sync/atomic"
)

// A Queue grants claims while they fit, and keeps the others waiting. It is safe for concurrent use.
//
// An upload claims its whole length at the start. One whose client pauses is suspended: it keeps
// only what has arrived, and claims the rest again when more comes. So that suspended claims
// cannot block each other, one claim at a time may pass the limit if no other is active.
//
// Waiting claims are served in rotation: the oldest proven one, the newest unproven one, the
// oldest unproven one. By age alone a client would queue behind a whole flood of stalling ones,
// and by youth alone some would wait for as long as an overload lasts.
type Queue struct {
	limit   func(Standing) int64
	waiting atomic.Int64
	wanted  atomic.Int64 // the whole lengths of all claims

	mu               sync.Mutex
	granted          int64
	active           int    // claims that have their whole length
	overdrawn        *Claim // that has passed the limit
	proven, unproven list.List
	turn             int
}

// NewQueue returns a queue whose limit may change.
func NewQueue(limit func(Standing) int64) *Queue { return &Queue{limit: limit} }

// A Standing is what a client's last upload showed.
type Standing uint8

// The standings, in rising order.
const (
	Unproven Standing = iota // it has finished none
	Proven
	Quick // it finished soon after it was let in
)

// A Claim is one upload's bytes. The zero value is ready for Request.
type Claim struct {
	queue    *Queue
	size     int64
	standing Standing

	// Guarded by the queue's lock.
	held     int64
	isActive bool
	line     *list.List // nil unless it waits
	place    *list.Element
}

// Request makes a claim, which the caller must Release.
func (q *Queue) Request(c *Claim, size int, standing Standing) (granted bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	*c = Claim{queue: q, size: int64(size), standing: standing}
	q.wanted.Add(c.size)
	if q.grant(c) {
		return true
	}
	c.line = &q.unproven
	if standing >= Proven {
		c.line = &q.proven
	}
	c.place = c.line.PushBack(c)
	q.waiting.Add(1)
	return false
}

// Suspend passes on all of a granted claim but the bytes that have arrived.
func (c *Claim) Suspend(arrived int) {
	q := c.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	q.shrink(c, int64(arrived))
}

// Resume claims the rest of a suspended claim. It waits ahead of all others, since it holds memory.
func (c *Claim) Resume() (granted bool) {
	q := c.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.grant(c) {
		return true
	}
	c.line = &q.proven
	c.place = c.line.PushFront(c)
	q.waiting.Add(1)
	return false
}

// Granted lets a claim that fits pass larger ones.
func (c *Claim) Granted() bool {
	c.queue.mu.Lock()
	defer c.queue.mu.Unlock()
	return c.line == nil || c.queue.grant(c)
}

// Contended reports whether claims are waiting in c's queue.
func (c *Claim) Contended() bool { return c.queue.waiting.Load() > 0 }

// Wanted is the bytes of all claims in c's queue, granted or not.
func (c *Claim) Wanted() int64 { return c.queue.wanted.Load() }

// Release ends a claim in any state, and passes its bytes on.
func (c *Claim) Release() {
	q := c.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	q.wanted.Add(-c.size)
	if c.line != nil {
		q.stopWaiting(c)
	}
	if q.overdrawn == c {
		q.overdrawn = nil
	}
	q.shrink(c, 0)
}

func (q *Queue) shrink(c *Claim, held int64) {
	q.granted += held - c.held
	c.held = held
	if c.isActive {
		c.isActive = false
		q.active--
	}
	for next := q.next(); next != nil && q.grant(next); next = q.next() {
		q.turn++
	}
}

func (q *Queue) next() *Claim {
	candidates := [...]*list.Element{q.proven.Front(), q.unproven.Back(), q.unproven.Front()}
	for range candidates {
		q.turn %= len(candidates)
		if candidates[q.turn] != nil {
			return candidates[q.turn].Value.(*Claim)
		}
		q.turn++
	}
	return nil
}

func (q *Queue) grant(c *Claim) bool {
	granted := q.granted + c.size - c.held
	if granted > q.limit(c.standing) && q.overdrawn != c {
		if q.active > 0 || q.overdrawn != nil {
			return false
		}
		q.overdrawn = c
	}
	q.granted = granted
	q.active++
	c.held, c.isActive = c.size, true
	if c.line != nil {
		q.stopWaiting(c)
	}
	return true
}

func (q *Queue) stopWaiting(c *Claim) {
	c.line.Remove(c.place)
	c.line, c.place = nil, nil
	q.waiting.Add(-1)
}
