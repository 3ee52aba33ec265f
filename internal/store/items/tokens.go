package items

import "sync/atomic"

// CAS tokens are unique, and rise for each key. One counter would be a lock for all threads, so
// each thread takes a block of tokens at a time. It gives the rest of its block up when it meets
// a key that another thread may have given a higher token.

const (
	maxTokenBlock = 1024
	tokenFloors   = 256
)

type tokens struct {
	last atomic.Uint64 // the end of the newest block
	_    [56]byte
	// The highest token of the records that have left the index, for each group of hashes. A key that
	// is stored again gets a higher one, even from a thread with an older block.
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

// NextCAS is the token of a key's new version, with or without a record: the caller's choice
// unless that is zero, or else the thread's next.
func (e *Entry) NextCAS(chosen uint64) uint64 {
	table, block := e.thread.table, &e.thread.tokens
	all := &table.tokens
	var floor uint64
	switch {
	case table.opts.NoCAS:
		return 0
	case chosen != 0:
		return chosen
	case e.slot.Record != nil:
		floor = e.slot.Record.CAS()
	default:
		floor = all.floors[e.slot.Hash()%tokenFloors].Load()
	}
	if block.last == block.end {
		block.take(all, min(2*block.size+1, maxTokenBlock))
	} else if block.last < floor && block.end != all.last.Load() { // the newest block is above all others
		block.take(all, block.size/2+1)
	}
	block.last++
	return block.last
}

func (b *tokenBlock) take(from *tokens, size uint64) {
	b.size, b.end = size, from.last.Add(size)
	b.last = b.end - size
}

// LastCAS is at least as high as any token that the table has chosen.
func (t *Table) LastCAS() uint64 { return t.tokens.last.Load() }

// ResumeCAS makes all tokens chosen from now on higher than last. Call it before serving.
func (t *Table) ResumeCAS(last uint64) { t.tokens.last.Store(max(last, t.LastCAS())) }
