package items

import (
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// A cache that has shrunk from gigabytes has its items in pages that lie far apart, and pays for
// the bookkeeping of all between them; see pages/shrink.go. Writing the items again brings them together.

// maxRelocatedChain bounds the time for which a key stays locked. A longer chain lies in few places.
const maxRelocatedChain = 1 << 20

// Relocate moves what one segment has in high pages to low ones. It takes the first segment from
// some page on, and returns the page for the next call, or zero after the last. The thread must be active.
func Relocate(t *Thread, from pages.ID) (next pages.ID) {
	pool := t.table.pool
	seg, next := t.table.log.ClaimFrom(from)
	t.Clean(seg, func(e *Entry) Verdict {
		relocateChain(e)
		if pool.IsHigh(seg.ID) {
			return MoveTo(seg.Stage)
		}
		return Stay()
	})
	return next
}

func relocateChain(e *Entry) {
	t, r := e.thread, e.slot.Record
	old, length := r.Chain(), e.size.Value-e.size.Tail
	if length > maxRelocatedChain || length%pages.Size != 0 || !t.table.pool.HasHigh(old) {
		return
	}
	t.pieces = t.table.pool.Pieces(t.pieces[:0], old)
	chain, _ := t.Free.AppendPages(0, t.pieces)
	t.exchangeChain(old, chain)
	r.SetChain(chain)
}
