package store

import (
	"sync"
	"sync/atomic"
)

// A readQueue hands loads to the goroutines that read. Adding never waits; what bounds it is the
// memory that its loads hold.
type readQueue struct {
	length, abandoned atomic.Int64

	mu          sync.Mutex
	changed     sync.Cond
	first, last *load
	closed      bool
}

func (q *readQueue) add(it *load) {
	q.length.Add(1)
	q.mu.Lock()
	if q.first == nil {
		q.first = it
	} else {
		q.last.next = it
	}
	q.last = it
	q.mu.Unlock()
	q.changed.Signal()
}

// take returns nil once the queue is closed and empty.
func (q *readQueue) take() *load {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.first == nil && !q.closed {
		q.changed.Wait()
	}
	it := q.first
	if it != nil {
		q.first = it.next
	}
	return it
}

func (q *readQueue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.changed.Broadcast()
}

func (s *Store) serveReads() {
	q, reader := &s.flash.reads, s.flash.device.NewReader()
	for it := q.take(); it != nil; it = q.take() {
		if !it.finish(!it.isAbandoned() && reader.Read(&it.entry, it.pieces)) {
			q.abandoned.Add(1)
		}
		q.length.Add(-1)
	}
}
