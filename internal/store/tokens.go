package store

import (
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/store/index"
)

// CAS tokens are unique, and rise for each key. One counter would be a lock for all threads, so
// each worker takes a block of tokens at a time. It gives the rest of its block up when it meets
// a key that another worker may have given a higher token.

const (
	maxTokenBlock = 1024
	tokenFloors   = 256
)

type tokens struct {
	last atomic.Uint64 // the end of the newest block
	_    [56]byte
	// By hash, at least the token of each record that has left the index.
	floors [tokenFloors]atomic.Uint64
}

type tokenBlock struct {
	last, end uint64
	size      uint64 // it shrinks while blocks are given up, since long tokens make records longer
}

// retire keeps a key's tokens rising after its record is gone. A floor goes straight to the
// newest token, so that the eviction of old items seldom has to write it.
func (t *tokens) retire(hash, token uint64) {
	floor := &t.floors[hash%tokenFloors]
	for old := floor.Load(); token > old; old = floor.Load() {
		if floor.CompareAndSwap(old, t.last.Load()) {
			return
		}
	}
}

// nextCAS is the token of a key's new version: the caller's choice, or the worker's next.
func (w *Worker) nextCAS(e *index.Entry, chosen uint64) uint64 {
	t, b := &w.store.tokens, &w.tokens
	var floor uint64
	switch {
	case w.store.opts.NoCAS:
		return 0
	case chosen != 0:
		return chosen
	case e.Record != nil:
		floor = e.Record.CAS()
	default:
		floor = t.floors[e.Hash()%tokenFloors].Load()
	}
	if b.last == b.end {
		b.take(t, min(2*b.size+1, maxTokenBlock))
	} else if b.last < floor && b.end != t.last.Load() { // the newest block is above all others
		b.take(t, b.size/2+1)
	}
	b.last++
	return b.last
}

func (b *tokenBlock) take(from *tokens, size uint64) {
	b.size, b.end = size, from.last.Add(size)
	b.last = b.end - size
}

// LastCAS is at least as high as any token that the store has chosen.
func (s *Store) LastCAS() uint64 { return s.tokens.last.Load() }

// ResumeCAS makes all tokens chosen from now on higher than last. Call it before serving.
func (s *Store) ResumeCAS(last uint64) { s.tokens.last.Store(max(last, s.LastCAS())) }
