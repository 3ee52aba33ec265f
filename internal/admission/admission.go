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
	overdrawn        *Claim // the one that has passed the limit, if any
	proven, unproven list.List
	turn             int // the position in the rotation
}

// NewQueue returns a queue whose limit may change.
func NewQueue(limit func(Standing) int64) *Queue { return &Queue{limit: limit} }

// A Standing is how a client's last upload went. A better one gets it admitted sooner and into a larger
// share.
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
	reserved int64 // its part of the queue's granted bytes
	isActive bool
	waitList *list.List // nil unless it waits
	place    *list.Element
}

// Request claims size bytes, and reports whether it has them. If not, the claim waits; see Granted. Either
// way the caller must Release it.
func (q *Queue) Request(c *Claim, size int, standing Standing) (granted bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	*c = Claim{queue: q, size: int64(size), standing: standing}
	q.wanted.Add(c.size)
	if q.grant(c) {
		return true
	}
	c.waitList = &q.unproven
	if standing >= Proven {
		c.waitList = &q.proven
	}
	c.place = c.waitList.PushBack(c)
	q.waiting.Add(1)
	return false
}

// Suspend gives back all of a granted claim but the bytes that have arrived, so that others can use the
// rest.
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
	c.waitList = &q.proven
	c.place = c.waitList.PushFront(c)
	q.waiting.Add(1)
	return false
}

// Granted reports whether the claim has its bytes. A waiting claim that fits gets them now, even out of
// turn, so that small uploads need not wait behind large ones.
func (c *Claim) Granted() bool {
	c.queue.mu.Lock()
	defer c.queue.mu.Unlock()
	return c.waitList == nil || c.queue.grant(c)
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
	if c.waitList != nil {
		q.stopWaiting(c)
	}
	if q.overdrawn == c {
		q.overdrawn = nil
	}
	q.shrink(c, 0)
}

// shrink makes c inactive with only so many bytes reserved, and grants the waiting claims that then fit.
func (q *Queue) shrink(c *Claim, reserved int64) {
	q.granted += reserved - c.reserved
	c.reserved = reserved
	if c.isActive {
		c.isActive = false
		q.active--
	}
	for next := q.next(); next != nil && q.grant(next); next = q.next() {
		q.turn++
	}
}

// next returns the waiting claim whose turn it is in the rotation, or nil if none waits.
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

// grant gives c its whole length if that fits, or if c may be the one claim that passes the limit.
func (q *Queue) grant(c *Claim) bool {
	granted := q.granted + c.size - c.reserved
	if granted > q.limit(c.standing) && q.overdrawn != c {
		if q.active > 0 || q.overdrawn != nil {
			return false
		}
		q.overdrawn = c
	}
	q.granted = granted
	q.active++
	c.reserved, c.isActive = c.size, true
	if c.waitList != nil {
		q.stopWaiting(c)
	}
	return true
}

func (q *Queue) stopWaiting(c *Claim) {
	c.waitList.Remove(c.place)
	c.waitList, c.place = nil, nil
	q.waiting.Add(-1)
}
