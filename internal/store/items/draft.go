package items

import "github.com/warmshelf/warmshelf/internal/store/pages"

// MaxDraftStep is the most bytes that one step adds to a draft while memory has to be reclaimed
// for it. That bounds the pause.
const MaxDraftStep = 256 << 10

// leastDraftOverdraft is in bytes.
const leastDraftOverdraft = 2 << 20

// DraftOverdraft is the pages that drafts may borrow when nothing can be evicted. It lets a value
// replace one of its own size in a full cache that may not evict.
func (t *Table) DraftOverdraft() int {
	if t.opts.NoEvict {
		return max(leastDraftOverdraft, t.opts.MaxValue+leastDraftOverdraft/2) / pages.Size
	}
	return leastDraftOverdraft / pages.Size
}

// mayTake reports whether a write in a cache that may not evict can have so many pages.
func (t *Thread) mayTake(n int, mayBorrow bool) bool {
	if t.Free.Len() >= n {
		return true
	}
	return mayBorrow && t.Free.Overdraw(n, t.table.DraftOverdraft()+pages.Overdraft)
}

// Repay tries to end the overdraft of a cache that may not evict. Items may have gone since a
// draft borrowed its pages, and MayKeep would refuse it although there is room.
func (t *Thread) Repay() {
	if t.table.opts.NoEvict && t.table.pool.Spare() < 0 {
		t.Enter()
		t.reclaimer.Reclaim(t.Free.Len() + 1)
		t.Leave()
	}
}

// MayKeep is false if a cache that may not evict would keep pages that a draft has only
// borrowed. The chain is to take the place of another, which may be none.
func (t *Table) MayKeep(chain, replaced pages.Chain) bool {
	if !t.opts.NoEvict || chain == 0 {
		return true
	}
	return t.pool.Spare() >= 0 || t.pool.Pages(chain) <= t.pool.Pages(replaced)
}

// Receive offers read the places for the next n bytes of a draft, and keeps as many as read
// returns. It fails if the pages can be neither reclaimed nor borrowed within the overdraft.
func (t *Thread) Receive(d *pages.Draft, n, overdraft int, read func(room [][]byte) int) (ok bool) {
	t.Enter()
	needed := d.PagesFor(n)
	ok = t.Reserve(needed) || t.Free.Overdraw(needed, overdraft)
	if ok {
		if needed > 1 {
			t.Free.Regroup(d, needed, KeptPages)
		}
		t.pieces = t.Free.Room(t.pieces[:0], d, n)
		t.Free.Commit(d, read(t.pieces))
	}
	t.Leave()
	return ok
}

// Write is Receive for bytes that are at hand. It returns how many it took.
func (t *Thread) Write(d *pages.Draft, b []byte, overdraft int) (written int) {
	copyNext := func(room [][]byte) (n int) {
		for _, piece := range room {
			n += copy(piece, b[written+n:])
		}
		written += n
		return n
	}
	for ok := true; ok && written < len(b); {
		ok = t.Receive(d, min(len(b)-written, MaxDraftStep), overdraft, copyNext)
	}
	return written
}

// WriteNow is Write for an operation that cannot wait. It fails only in a cache that may not evict.
func (t *Thread) WriteNow(d *pages.Draft, b []byte) bool {
	overdraft := pages.MaxPages
	if t.table.opts.NoEvict {
		overdraft = t.table.DraftOverdraft()
	}
	return t.Write(d, b, overdraft) == len(b)
}

// Discard empties a draft.
func (t *Thread) Discard(d *pages.Draft) {
	t.Enter()
	d.Discard(&t.Free)
	t.Leave()
}
