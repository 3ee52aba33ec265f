package store

import (
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/items"
)

// A Cursor is the progress of a walk over all items, which meets each item that lives throughout
// exactly once. The zero value is the start.
type Cursor = index.Cursor

func isLiveItem(e *items.Entry) bool { return e.IsItem() && !e.HasExpiredBy(0) }

// Walk shows visit the next few items, under their keys' locks, and deletes those for which it
// returns true. It reports whether more may follow.
func (w *Worker) Walk(c *Cursor, visit func(*Item) (remove bool)) (more bool) {
	return w.thread.Walk(c, func(e *items.Entry) {
		if isLiveItem(e) && visit(w.item.describe(e)) {
			e.Counts()[counts.DeleteHits].Add(1)
			e.Drop()
		}
	})
}

// Sample shows visit a few items, chosen by their hashes and so without regard to their keys,
// sizes or ages. Calls are independent and may repeat items.
func (w *Worker) Sample(visit func(*Item)) {
	w.thread.Sample(func(e *items.Entry) {
		if isLiveItem(e) {
			visit(w.item.describe(e))
		}
	})
}

// Ages gives, by class, the longest idle time in seconds among the items that are next in line
// for eviction and some others. A class that has none among them is missing.
func (w *Worker) Ages() map[int]int {
	t := w.thread
	t.ReadClock()
	ages := make(map[int]int)
	note := func(e *items.Entry) {
		if isLiveItem(e) {
			class := counts.ClassOfSize(e.PlainSize())
			ages[class] = max(ages[class], e.Idle())
		}
	}
	t.Enter()
	for q := range eviction.Queues {
		if seg := t.Table().Log().ClaimOldest(q); seg.ID != 0 {
			t.Visit(&seg, items.Visitor{Decide: func(e *items.Entry) items.Verdict {
				note(e)
				return items.Stay()
			}})
			t.Release(&seg)
		}
	}
	// One table is all of a cache whose few items have not filled a segment yet.
	var c Cursor
	for step := 0; step < index.StepsPerTable && t.Walk(&c, note); step++ {
	}
	t.Leave()
	return ages
}
