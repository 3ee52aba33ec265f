package store

import (
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// A Cursor is the progress of a walk over all items, which meets each item that lives throughout
// exactly once. The zero value is the start.
type Cursor = index.Cursor

func (w *Worker) isLiveItem(e *index.Entry) bool {
	return isItem(e) && !expiryOf(e.Record).reached(w.now.tick)
}

// Walk shows visit the next few items, under their keys' locks, and deletes those for which it
// returns true. It reports whether more may follow.
func (w *Worker) Walk(c *Cursor, visit func(*Item) (remove bool)) (more bool) {
	w.enter()
	more = w.store.index.Walk(c, func(e *index.Entry) {
		if w.isLiveItem(e) && visit(w.describe(e.Record, e.Address)) {
			w.countsOf(e.Record)[DeleteHits].add(1)
			w.drop(e)
		}
	})
	w.leave()
	return more
}

// Sample shows visit a few items, chosen by their hashes and so without regard to their keys,
// sizes or ages. Calls are independent and may repeat items.
func (w *Worker) Sample(visit func(*Item)) {
	w.enter()
	w.store.index.Sample(func(e *index.Entry) {
		if w.isLiveItem(e) {
			visit(w.describe(e.Record, e.Address))
		}
	})
	w.leave()
}

// Ages gives, by class, the longest idle time in seconds among the items that are next in line
// for eviction and some others. A class that has none among them is missing.
func (w *Worker) Ages() map[int]int {
	w.Begin()
	ages := make(map[int]int)
	note := func(e *index.Entry) {
		if w.isLiveItem(e) {
			class := w.classOfRecord(e.Record, e.Record.Footprint())
			ages[class] = max(ages[class], w.idle(e.Record))
		}
	}
	w.enter()
	for q := range eviction.Queues {
		if seg := w.store.log.ClaimOldest(q); seg.ID != 0 {
			w.eachLive(&seg, func(record.Record) bool { return true }, note)
			w.store.log.Release(&seg, &w.free)
		}
	}
	// One table is all of a cache whose few items have not filled a segment yet.
	var c Cursor
	for step := 0; step < index.StepsPerTable && w.store.index.Walk(&c, note); step++ {
	}
	w.leave()
	return ages
}
