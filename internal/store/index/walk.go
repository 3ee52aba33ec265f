package index

import (
	"math/rand/v2"

	"github.com/warmshelf/warmshelf/internal/offheap"
)

// A walk takes a table in slices: one group of buckets and a range of tags. No move between
// buckets takes an entry out of its slice.
const (
	sliceTags      = 16
	slicesPerGroup = 256 / sliceTags

	// StepsPerTable is how many calls of Walk one table takes.
	StepsPerTable = tableBuckets / groupBuckets * slicesPerGroup
)

// A Cursor is the progress of a walk over all entries. The zero value is the start.
//
// It is kept in terms of hashes, which no move, split or merge changes. A walk therefore meets
// each key that has a record throughout exactly once.
type Cursor struct {
	from, to uint64 // positions
	slice    int
	done     uint64 // how far the slice has come, which is several tables if they have split
}

// Walk shows visit the next entries, about 25 of them, and reports whether more may follow.
// Each is locked during its visit, which may Remove it but must not Unlock it.
func (x *Index) Walk(c *Cursor, visit func(*Entry)) (more bool) {
	if c.slice == 0 && c.done == 0 {
		ref := x.tableAt(c.from)
		c.to = c.from&^(ref.span()-1) + ref.span()
	}
	reached := x.visitSlice(c.from+c.done, c.to, c.slice, visit)
	if reached < c.to {
		c.done = reached - c.from
		return true
	}
	c.done = 0
	c.slice++
	if c.slice == StepsPerTable {
		c.from = c.to
		c.slice = 0
	}
	return c.from < 1<<32
}

// Sample shows visit a few entries, chosen by their hashes alone.
func (x *Index) Sample(visit func(*Entry)) {
	at := position(rand.Uint64())
	x.visitSlice(at&^(x.tableAt(at).span()-1), 1<<32, rand.N(StepsPerTable), visit)
}

// visitSlice visits what one table has between two positions, and returns where that ends.
func (x *Index) visitSlice(from, to uint64, slice int, visit func(*Entry)) (end uint64) {
	ref := x.tableAt(from)
	group := x.table(ref)[slice/slicesPerGroup*groupBuckets:][:groupBuckets]
	lockAll(group)
	defer unlockAll(group)
	if x.tableAt(from) != ref {
		return from
	}

	found, lines := make([]slot, 0, 64), make([]*byte, 0, 64)
	for b := range group {
		for n, tag := range group[b].bytes[:bucketSlots] {
			inSlice := tag != 0 && int(tag/sliceTags) == slice%slicesPerGroup
			if inSlice {
				s := slot{&group[b], n}
				found = append(found, s)
				lines = append(lines, x.pool.Hint(s.address()))
			}
		}
	}
	offheap.Prefetch(lines)
	e := &Entry{upperLocked: true}
	for _, s := range found {
		e.slot, e.Address = s, s.address()
		e.Record = x.pool.Bytes(e.Address)
		e.hash = x.hash(e.Record.Key())
		if at := position(e.hash); from <= at && at < to { // tables may have merged since the walk chose
			visit(e)
		}
	}
	return min(to, from&^(ref.span()-1)+ref.span())
}
