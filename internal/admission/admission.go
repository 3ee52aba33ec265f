// Package admission limits the bytes of the uploads that are under way together. An upload
// claims its whole length at the start, so those that were let in can always finish.
package admission

import (
	"container/list"
	"sync"
	"sync/atomic"
)

// A Queue grants claims while they fit, and keeps the others waiting. It is safe for concurrent use.
//
// Waiting claims are served in rotation: the oldest proven one, the newest unproven one, the
// oldest unproven one. By age alone a client would queue behind a whole flood of stalling ones,
// and by youth alone some would wait for as long as an overload lasts.
type Queue struct {
	limit   func(Standing) int64
	waiting atomic.Int64

	mu               sync.Mutex
	granted          int64
	proven, unproven list.List
	turn             int
}

// NewQueue returns a queue whose limit may change. A claim beyond it is granted when it is alone.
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

	// Guarded by the queue's lock, and nil once granted.
	line  *list.List
	place *list.Element
}

// Request makes a claim, which the caller must Release.
func (q *Queue) Request(c *Claim, size int, standing Standing) (granted bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if *c = (Claim{queue: q, size: int64(size), standing: standing}); q.grant(c) {
		return true
	}
	if c.line = &q.unproven; standing >= Proven {
		c.line = &q.proven
	}
	c.place = c.line.PushBack(c)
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

// Release ends a claim, granted or not, and passes its bytes on.
func (c *Claim) Release() {
	q := c.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	if c.line != nil {
		q.stopWaiting(c)
		return
	}
	q.granted -= c.size
	for next := q.next(); next != nil && q.grant(next); next = q.next() {
		q.turn++
	}
}

func (q *Queue) next() *Claim {
	candidates := [...]*list.Element{q.proven.Front(), q.unproven.Back(), q.unproven.Front()}
	for range candidates {
		if q.turn %= len(candidates); candidates[q.turn] != nil {
			return candidates[q.turn].Value.(*Claim)
		}
		q.turn++
	}
	return nil
}

func (q *Queue) grant(c *Claim) bool {
	if q.granted > 0 && q.granted+c.size > q.limit(c.standing) {
		return false
	}
	if q.granted += c.size; c.line != nil {
		q.stopWaiting(c)
	}
	return true
}

func (q *Queue) stopWaiting(c *Claim) {
	c.line.Remove(c.place)
	c.line, c.place = nil, nil
	q.waiting.Add(-1)
}
