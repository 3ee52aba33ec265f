package offload

import (
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/flash"
)

// A readQueue hands reads to the goroutines that wait for the disk. Adding never waits; what
// bounds it is the memory that its reads hold.
type readQueue struct {
	length, abandoned atomic.Int64

	mu          sync.Mutex
	changed     sync.Cond
	first, last *read
	closed      bool
}

func (q *readQueue) add(r *read) {
	q.length.Add(1)
	q.mu.Lock()
	if q.first == nil {
		q.first = r
	} else {
		q.last.next = r
	}
	q.last = r
	q.mu.Unlock()
	q.changed.Signal()
}

// take returns nil once the queue is closed and empty.
func (q *readQueue) take() *read {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.first == nil && !q.closed {
		q.changed.Wait()
	}
	r := q.first
	if r != nil {
		q.first = r.next
	}
	return r
}

// ServeRead waits for a read and carries it out. It returns false once the queue is closed and empty.
func (t *Tier) ServeRead(disk *flash.Reader) bool {
	q := &t.reads
	r := q.take()
	if r == nil {
		return false
	}
	if !r.finish(r.isWanted() && disk.Read(&r.entry, r.pieces)) {
		q.abandoned.Add(1)
	}
	q.length.Add(-1)
	return true
}

// CloseQueue ends the calls of ServeRead.
func (t *Tier) CloseQueue() {
	q := &t.reads
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.changed.Broadcast()
}

// QueuedReads counts those that have not ended, and those whose clients gave them up.
func (t *Tier) QueuedReads() (queued, abandoned int64) {
	return t.reads.length.Load(), t.reads.abandoned.Load()
}
