package items

import (
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
)

// OnFlush has forget called during each flush, while all threads are stopped. Call it before
// there is a thread.
func (t *Table) OnFlush(forget func(*Thread)) { t.onFlush = forget }

// PendingFlush is the time of a delayed flush, or expiry.Never.
func (t *Table) PendingFlush() expiry.Tick { return expiry.Tick(t.flushAt.Load()) }

// Flushes is how often the table has been flushed. A segment that was released before a flush may not be claimed again.
func (t *Table) Flushes() int64 { return t.flushes.Load() }

// Flush makes all items vanish at once, at the given time. Like memcached it keeps one
// appointment: each call replaces the last. It ends the thread's batch.
func (t *Thread) Flush(at expiry.Tick) {
	t.StopAll(func() {
		if at > t.now.Tick {
			t.table.flushAt.Store(int64(at))
		} else {
			flushNow(t)
		}
	})
}

func (t *Thread) flushIfDue() {
	t.StopAll(func() {
		if t.table.PendingFlush().Reached(t.now.Tick) {
			flushNow(t)
		}
	})
}

// flushNow visits no item. Their segments are freed later, by FreeFlushed.
func flushNow(t *Thread) {
	table := t.table
	for _, other := range table.allThreads() {
		forgetItems(other)
	}
	table.onFlush(t)
	table.flushes.Add(1)
	if table.opts.Flash != nil {
		table.opts.Flash.Clear()
	}
	table.log.Flush()
	table.index.Clear(&t.Free)
	table.totals.clear()
	t.Free.Trim(KeptPages)
	table.flushAt.Store(int64(expiry.Never))
}

func forgetItems(t *Thread) {
	t.log.SealAll()
	t.log.ForgetHoles()
	t.pending.sums = sums{}
	t.levels.flush()
	if t.tokens.end != t.table.LastCAS() {
		t.tokens = tokenBlock{} // its tokens are below some of those that vanish
	}
	for class := range t.Counts {
		row := &t.Counts[class]
		// A class that was never used is not written, so that its memory stays untouched.
		if row[counts.Items].Load() != 0 || row[counts.Bytes].Load() != 0 {
			row[counts.Expired].Add(row[counts.Items].Load())
			row[counts.Items].Set(0)
			row[counts.Bytes].Set(0)
		}
	}
}

// FreeFlushed frees one segment that a flush left, and reports whether there was one. The thread
// must be active.
func (t *Thread) FreeFlushed() bool {
	table := t.table
	seg := table.log.TakeFlushed()
	if seg.ID == 0 {
		return false
	}
	if seg.ChainPages > 0 {
		for _, r := range table.liveRecords(seg) {
			t.levels.flushedChainPages.Add(-int64(table.pool.Pages(r.Chain())))
			t.Free.Drop(r.Chain())
		}
	}
	table.log.Release(&seg, &t.Free)
	return true
}
