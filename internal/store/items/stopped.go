package items

import (
	"iter"

	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// Stopped is what can be done to a table only while no thread is active.
type Stopped struct{ thread *Thread }

// Stop seals all segments, publishes all changes and runs work while no thread is active.
func Stop(t *Thread, work func(Stopped)) {
	t.StopAll(func() {
		for _, other := range t.table.allThreads() {
			other.log.SealAll()
			t.table.totals.add(&other.pending.sums)
		}
		work(Stopped{t})
	})
}

// Records yields those of a segment, expired ones too. The entries are for reading only.
func (s Stopped) Records(seg itemlog.Segment) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		e := &s.thread.visited
		for at, r := range s.thread.table.liveRecords(seg) {
			e.slot.Record, e.slot.Address = r, at
			if !yield(e) {
				return
			}
		}
	}
}

// PromoteAll joins the small queue to the new end of the main one, and moves no record.
func (s Stopped) PromoteAll() {
	table := s.thread.table
	for _, other := range table.allThreads() {
		other.log.ForgetHoles()
	}
	table.log.PromoteAll()
	s.thread.pending.move(table.QueueBytes()[eviction.Small], eviction.Small, eviction.Main)
}

// liveRecords is for a segment whose records no other thread can reach.
func (t *Table) liveRecords(seg itemlog.Segment) iter.Seq2[pages.Address, record.Record] {
	return func(yield func(pages.Address, record.Record) bool) {
		for offset := seg.Start; offset < seg.End; {
			r := record.Record(t.pool.Bytes(seg.ID.At(offset)))
			stride, live := r.PeekStride()
			if live && !yield(seg.ID.At(offset), r) {
				return
			}
			offset += stride
		}
	}
}
