package index

import (
	"math/bits"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// Tables keep no count, since every insert on every core would write it. One splits when an
// insert finds no room, which is at about 95% of its slots.

const (
	mergeBelow = TableSlots * 70 / 100 // for two tables together

	prefetchedBuckets = 8
)

// Split halves the range of the table in which MakeRoom failed for e, which is unlocked by now.
func (x *Index) Split(e *Entry, free *pages.FreeList) {
	x.resizing.Lock()
	defer x.resizing.Unlock()
	old, at := e.table, position(e.hash)
	if x.tableAt(at) != old {
		return // another thread was first
	}
	if old.depth() == x.directory.Load().depth {
		x.doubleDirectory()
	}
	lower, upper := refTo(old.page(), old.depth()+1), refTo(free.Take(), old.depth()+1)
	from, to := x.table(lower), x.table(upper)
	lockAll(from[:])
	defer unlockAll(from[:])
	for b := range from {
		if b%prefetchedBuckets == 0 {
			x.prefetchKeys(from[b:][:prefetchedBuckets])
		}
		// Entries keep bucket and slot. Both tables keep the ghosts, which do not say where they belong.
		to[b] = bucket{bytes: from[b].bytes, low: from[b].low}
		for n, tag := range from[b].bytes[:bucketSlots] {
			if tag == 0 {
				continue
			}
			s := slot{&from[b], n}
			inUpperHalf := x.positionOf(s.address())&upper.span() != 0
			if inUpperHalf {
				s.clear()
			} else {
				slot{&to[b], n}.clear()
			}
		}
	}
	start := at &^ (old.span() - 1)
	x.assign(start, lower)
	x.assign(start+lower.span(), upper)
	x.tables.Add(1)
	x.tablesOfDepth[old.depth()]--
	x.tablesOfDepth[lower.depth()] += 2
}

func (x *Index) positionOf(at pages.Address) uint64 {
	return position(x.hash(record.Record(x.pool.Bytes(at)).Key()))
}

func (x *Index) prefetchKeys(buckets []bucket) {
	const usualKeyEnd = record.FixedHeader + 24
	lines := make([]*byte, 0, 2*prefetchedBuckets*bucketSlots)
	for b := range buckets {
		for n, tag := range buckets[b].bytes[:bucketSlots] {
			if tag != 0 {
				at := slot{&buckets[b], n}.address()
				lines = append(lines, x.pool.Hint(at), x.pool.Hint(at+usualKeyEnd))
			}
		}
	}
	offheap.Prefetch(lines)
}

// assign points the directory at a table, for all positions that it covers from start on.
func (x *Index) assign(start uint64, r tableRef) {
	d := x.directory.Load()
	first := start << d.depth >> 32
	for n := range uint64(1) << (d.depth - r.depth()) {
		d.entries[first+n].Store(uint32(r))
	}
}

func (x *Index) doubleDirectory() {
	old := x.directory.Load()
	d := &directory{depth: old.depth + 1, entries: make([]atomic.Uint32, 2*len(old.entries))}
	for n := range d.entries {
		d.entries[n].Store(old.entries[n/2].Load())
	}
	x.directory.Store(d)
}

// halveDirectory is for a directory in which every table fills at least two entries. A lookup that
// still has the old one checks its table against the new one once it holds the bucket's lock.
func (x *Index) halveDirectory() {
	old := x.directory.Load()
	d := &directory{depth: old.depth - 1, entries: make([]atomic.Uint32, len(old.entries)/2)}
	for n := range d.entries {
		d.entries[n].Store(old.entries[2*n].Load())
	}
	x.directory.Store(d)
}

// Merge joins the table at a position with its neighbour, if they are sparse enough. It returns
// the position to try next, which wraps to zero, and the page that it no longer needs, if any.
//
// A thread that found that page before the merge may still lock one of its buckets. The caller
// frees it only when all lookups that were under way have ended.
func (x *Index) Merge(at uint32) (next uint32, unused pages.ID) {
	x.resizing.Lock()
	defer x.resizing.Unlock()
	ref := x.tableAt(uint64(at))
	next = uint32(uint64(at)&^(ref.span()-1) + ref.span())
	if ref.depth() == 0 {
		return next, 0
	}
	start := uint64(at) &^ (2*ref.span() - 1)
	lower, upper := x.tableAt(start), x.tableAt(start+ref.span())
	if lower.depth() != upper.depth() || x.table(lower).count()+x.table(upper).count() >= mergeBelow {
		return next, 0
	}
	unused = x.join(start, lower, upper)
	if unused == 0 {
		return next, 0
	}
	x.tables.Add(-1)
	x.tablesOfDepth[ref.depth()] -= 2
	x.tablesOfDepth[ref.depth()-1]++
	if x.tablesOfDepth[x.directory.Load().depth] == 0 {
		x.halveDirectory()
	}
	return uint32(start), unused
}

// join makes one table of the two that begin at a position, and returns the page that is left
// over, or zero if the entries do not fit. It keeps the page with the lower ID, because a table
// never moves otherwise, and a pool that has shrunk wants its high pages back.
func (x *Index) join(start uint64, lower, upper tableRef) (unused pages.ID) {
	lockAll(x.table(lower)[:])
	defer unlockAll(x.table(lower)[:])
	lockAll(x.table(upper)[:])
	defer unlockAll(x.table(upper)[:])
	kept, emptied := lower, upper
	if upper.page() < lower.page() {
		kept, emptied = upper, lower
	}
	if !x.table(kept).takeIn(x.table(emptied)) {
		return 0
	}
	x.assign(start, refTo(kept.page(), kept.depth()-1))
	return emptied.page()
}

// count is the number of entries in the table. It takes no lock, so it is an estimate.
func (t *table) count() int {
	n := TableSlots
	for b := 0; b < len(t); b += 2 {
		n -= bits.OnesCount32((&pair{&t[b], &t[b+1]}).matching(0))
	}
	return n
}

// takeIn adds the entries of another table, or changes nothing if they happen not to fit.
func (t *table) takeIn(from *table) bool {
	var joined table
	for b := range t {
		joined[b].bytes, joined[b].low = t[b].bytes, t[b].low
	}
	for b := range from {
		for n, tag := range from[b].bytes[:bucketSlots] {
			if tag == 0 {
				continue
			}
			here, other := byte(b), otherBucket(byte(b), tag)
			p := pair{&joined[here], &joined[other]}
			if p.freeSlots() == 0 && !joined.makeRoom(here, false) && !joined.makeRoom(other, false) {
				return false
			}
			p.slot(p.freeSlots()).fill(tag, slot{&from[b], n}.address())
		}
	}
	for b := range t {
		t[b].bytes, t[b].low = joined[b].bytes, joined[b].low
	}
	return true
}
