package items

import (
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// Append and prepend leave the old value's chain where it is and add to one of its ends, so
// their pause does not depend on its length. But a prepend leaves the first page partly empty, which
// could double the memory of a short chain, so that is written again.

// maxCopiedJoin is the longest addition that is copied. A longer one is linked in as it is,
// which leaves a page partly empty.
const maxCopiedJoin = 256 << 10

// PagesToJoin is the most pages that a chain can take for an addition and the old tail.
func PagesToJoin(added int) int {
	if added > maxCopiedJoin {
		return 1
	}
	return added/pages.Size + 1
}

// Join installs the item's value, which must not be encoded, with that of v behind it or in
// front of it. v becomes the joined version. draft is where v's chain came from, if it has one.
func (e *Entry) Join(k *Key, v *Version, draft *pages.Draft, inFront bool) bool {
	t, r := e.thread, e.slot.Record
	pool, old, added := t.table.pool, r.Footprint(), v.Length
	v.Length += old.Value
	// What is added to a chain cannot be taken off again, so the record's memory has to be certain.
	needsChain := v.Length >= pages.Size
	if t.table.opts.NoEvict && needsChain && !t.mayTake(PagesToJoin(added)+itemlog.MaxPagesPerRecord, false) {
		return false
	}
	j := joining{thread: t, old: r.Chain(), oldTail: e.Tail(old), added: v.Form}
	if isLinked := j.old == 0 || added > maxCopiedJoin; isLinked && draft != nil {
		j.linked = v.Chain
		draft.GiveUpChain()
	}
	pagesBefore := pool.Pages(j.old)
	var rest [][]byte
	switch {
	case !inFront:
		v.Chain, rest = j.append()
	case j.old != 0 && v.Length <= maxCopiedJoin:
		v.Chain, rest = j.prependByCopy()
	default:
		v.Chain, rest = j.prepend()
	}
	t.levels.chainPages.Add(int64(pool.Pages(j.old) - pagesBefore))
	pool.RecountPinned(j.old)
	v.Tail = t.scratch[:0]
	for _, piece := range rest {
		v.Tail = append(v.Tail, piece...)
	}
	return e.Install(k, v)
}

// A joining is the parts of one append or prepend. Its methods return the joined chain and
// the pieces of the joined tail.
type joining struct {
	thread  *Thread
	old     pages.Chain
	oldTail itemlog.Span
	added   Form
	linked  pages.Chain // that of added, unless it is to be copied
}

// toCopy appends the pieces of the addition that are not linked in.
func (j *joining) toCopy(dst [][]byte) [][]byte {
	t := j.thread
	if j.linked == 0 {
		dst = t.table.pool.Pieces(dst, j.added.Chain)
	}
	t.pieces = append(dst, j.added.Tail)
	return t.pieces
}

func (j *joining) append() (pages.Chain, [][]byte) {
	t := j.thread
	pieces := j.toCopy(append(t.pieces[:0], j.oldTail.First, j.oldTail.Rest))
	if j.linked == 0 {
		return t.Free.AppendPages(j.old, pieces)
	}
	t.Free.Prepend(j.linked, pieces[:2])
	if j.old == 0 {
		return j.linked, pieces[2:]
	}
	t.table.pool.LinkAfter(j.old, j.linked)
	return j.old, pieces[2:]
}

func (j *joining) prepend() (pages.Chain, [][]byte) {
	t := j.thread
	pieces := j.toCopy(t.pieces[:0])
	if j.old == 0 {
		return t.Free.AppendPages(j.linked, append(pieces, j.oldTail.First, j.oldTail.Rest))
	}
	t.Free.Prepend(j.old, pieces)
	if j.linked != 0 {
		t.table.pool.LinkBefore(j.old, j.linked)
	}
	return j.old, append(pieces[:0], j.oldTail.First, j.oldTail.Rest)
}

// prependByCopy overdraws the pool by the old chain's pages, until Install frees that.
func (j *joining) prependByCopy() (pages.Chain, [][]byte) {
	t := j.thread
	t.Free.Overdraw(t.Free.Len()+t.table.pool.Pages(j.old), pages.MaxPages) // those at hand are spoken for
	t.pieces = append(t.table.pool.Pieces(j.toCopy(t.pieces[:0]), j.old), j.oldTail.First, j.oldTail.Rest)
	return t.Free.AppendPages(0, t.pieces)
}
