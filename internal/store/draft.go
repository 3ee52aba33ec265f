package store

import (
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// A Draft is a value that is still arriving. It takes the cache's pages as bytes come, and Put
// links them into an item without a copy. One that is given up must be discarded.
type Draft = pages.Draft

// Receive offers read the places for the next n bytes of a draft, or for one step of them, and
// keeps as many as read returns. read must not block. The outcomes are OK, NoMemory and Delayed.
func (w *Worker) Receive(d *Draft, n int, read func(room [][]byte) int) Status {
	n = w.reclaimer.DraftStep(n)
	if needed := d.PagesFor(n); needed > 0 && w.mustWait(needed) {
		return Delayed
	}
	return w.store.draftStatus(w.thread.Receive(d, n, w.store.table.DraftOverdraft(), read))
}

// Write is Receive for bytes that are at hand. It returns how many it took.
func (w *Worker) Write(d *Draft, b []byte) (int, Status) {
	if needed := d.PagesFor(min(len(b), items.MaxDraftStep)); needed > 0 && w.mustWait(needed) {
		return 0, Delayed
	}
	written := w.thread.Write(d, b, w.store.table.DraftOverdraft())
	return written, w.store.draftStatus(written == len(b))
}

func (s *Store) draftStatus(foundPages bool) Status {
	switch {
	case foundPages:
		return OK
	case s.opts.NoEvict:
		return NoMemory
	}
	return Delayed // requests under way have pinned all
}

// Keep copies bytes that a connection cannot pass on yet into the cache's pages, so that they
// count against the limit. If nothing can be evicted it goes up to so many bytes beyond that.
func (w *Worker) Keep(b []byte, overdraft int64) (_ Reader, ok bool) {
	var d Draft
	if w.thread.Write(&d, b, int(overdraft/PageSize)) < len(b) {
		w.thread.Discard(&d)
		return Reader{}, false
	}
	return d.Finish(), true
}

// Park is for a stream that may stay open for long. It moves what that has on the heap into the
// cache's pages, and fails as Keep does.
func (w *Worker) Park(s *Stream, overdraft int64) (ok bool) {
	return s.Park(func(b []byte) (Reader, bool) { return w.Keep(b, overdraft) })
}
