package store

import "github.com/warmshelf/warmshelf/internal/store/pages"

// A Draft is a value that is still arriving. It takes the cache's pages as bytes come, and Put
// links them into an item without a copy. One that is given up must be discarded.
type Draft = pages.Draft

// The most bytes that one step adds to a draft, which bounds its pause.
const (
	maxReclaimingStep = 256 << 10
	maxSpareStep      = 1 << 20 // for a read, when no memory has to be reclaimed for it
)

// stepOf is how many of n bytes the next read may take.
func (w *Worker) stepOf(n int) int {
	step := maxReclaimingStep
	// Compression and flash refill the spare memory at the pace at which it is taken.
	if n > step && w.store.flash.device == nil && (!w.needsCompression() || w.pace.toPassOver > 0) {
		step = max(step, int(min(w.store.Unused(), maxSpareStep)))
	}
	return min(n, step)
}

// draftOverdraft is the pages that drafts may borrow when nothing can be evicted. It lets a value
// replace one of its own size in a full cache under NoEvict.
func (s *Store) draftOverdraft() int {
	const least = 2 << 20
	if s.opts.NoEvict {
		return max(least, s.opts.MaxValue+least/2) / pages.Size
	}
	return least / pages.Size
}

// Receive offers read the places for the next n bytes of a draft, or for one step of them, and
// keeps as many as read returns. Read must not block. Beside OK the outcomes are NoMemory, and
// NoRoom while requests under way hold all memory or flash is about to free some.
func (w *Worker) Receive(d *Draft, n int, read func(room [][]byte) int) Status {
	if n = w.stepOf(n); w.delaysDraft(d, n) {
		return NoRoom
	}
	return w.receive(d, n, w.store.draftOverdraft(), read)
}

func (w *Worker) receive(d *Draft, n, overdraft int, read func(room [][]byte) int) (status Status) {
	w.enter()
	switch needed := d.PagesFor(n); {
	case w.reserve(needed) || w.free.Overdraw(needed, overdraft):
		if needed > 1 {
			w.free.Regroup(d, needed, keptPages)
		}
		w.pieces = w.free.Room(w.pieces[:0], d, n)
		w.free.Commit(d, read(w.pieces))
	case w.store.opts.NoEvict:
		status = NoMemory
	default:
		status = NoRoom
	}
	w.leave() // not deferred: after a panic the worker must stay Busy
	return status
}

// Write is Receive for bytes that are at hand. It returns how many it took.
func (w *Worker) Write(d *Draft, b []byte) (int, Status) {
	if w.delaysDraft(d, min(len(b), maxReclaimingStep)) {
		return 0, NoRoom
	}
	return w.write(d, b, w.store.draftOverdraft())
}

func (w *Worker) delaysDraft(d *Draft, n int) bool {
	needed := d.PagesFor(n)
	return needed > 0 && w.mustDelay(needed)
}

func (w *Worker) write(d *Draft, b []byte, overdraft int) (written int, status Status) {
	for written < len(b) && status == OK {
		status = w.receive(d, min(len(b)-written, maxReclaimingStep), overdraft, func(room [][]byte) (n int) {
			for _, piece := range room {
				n += copy(piece, b[written+n:])
			}
			written += n
			return n
		})
	}
	return written, status
}

// copyToDraft is for an operation that cannot wait.
func (w *Worker) copyToDraft(d *Draft, b []byte) bool {
	overdraft := pages.MaxPages
	if w.store.opts.NoEvict {
		overdraft = w.store.draftOverdraft()
	}
	_, status := w.write(d, b, overdraft)
	return status == OK
}

// Discard empties a draft.
func (w *Worker) Discard(d *Draft) {
	w.enter()
	d.Discard(&w.free)
	w.leave()
}

// Keep copies bytes that a connection cannot pass on yet into the cache's pages, so that they
// count against the limit. If nothing can be evicted it goes up to so many bytes beyond that.
func (w *Worker) Keep(b []byte, overdraft int64) (_ Reader, ok bool) {
	var d Draft
	if _, status := w.write(&d, b, int(overdraft/pages.Size)); status != OK {
		w.Discard(&d)
		return Reader{}, false
	}
	return d.Finish(), true
}

// Held is the bytes of the limit that drafts and readers keep from being reclaimed.
func (s *Store) Held() int64 { return int64(s.pool.Held()) * pages.Size }

// Unused is the bytes of the limit that can be taken without reclaiming any.
func (s *Store) Unused() int64 { return int64(max(0, s.pool.Spare())) * pages.Size }
