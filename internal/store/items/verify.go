package items

import (
	"errors"
	"fmt"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/index"
)

// Verify walks over all items, and fails unless the index, the log, the totals and the pool tell
// the same story. It shows visit each record. Pages that drafts and readers have are allowed for,
// and so are no others. It is for tests, and stops all threads.
func Verify(t *Thread, visit func(*Entry)) error {
	t.Enter()
	for t.FreeFlushed() {
	}
	t.Leave()
	var a audit
	Stop(t, func(s Stopped) {
		a.walk(s, visit)
		a.compareTotals(t.table)
		a.comparePages(t.table)
	})
	return a.faults
}

// An audit is what a walk over the log has found.
type audit struct {
	faults error

	sums       sums
	counts     counts.ClassCounts
	references [encoded.MaxDictionary + 1]int64
	encoded    Encoded
	owners     Owners
}

func expectEqual[T comparable](a *audit, what string, kept, found T) {
	if kept != found {
		a.faults = errors.Join(a.faults, fmt.Errorf("%s: %+v is kept, and %+v was found", what, kept, found))
	}
}

func (a *audit) walk(s Stopped, visit func(*Entry)) {
	table := s.thread.table
	var keptLive, foundLive int
	for queue := range eviction.Queues {
		for seg := range table.log.Segments(queue) {
			expectEqual(a, "a segment's queue", seg.Queue, queue)
			a.owners.Log++
			keptLive += table.log.Live(&seg)
			for e := range s.Records(seg) {
				foundLive += e.Record().Footprint().InLog()
				isMarked := e.Record().Chain() == 0 || seg.ChainPages > 0
				expectEqual(a, "a segment's mark for chains", isMarked, true)
				a.include(e, queue)
				visit(e)
			}
		}
	}
	expectEqual(a, "the segments' live bytes", keptLive, foundLive)
}

func (a *audit) include(e *Entry, queue eviction.Queue) {
	table, r := e.thread.table, e.Record()
	f := r.Footprint()
	var slot index.Entry
	table.index.Lock(table.hash(r.Key()), r.Key(), &slot)
	expectEqual(a, "a record's place in the index", slot.Record != nil && slot.Address == e.slot.Address, true)
	slot.Unlock()
	willBeSwept := expiry.Of(r) == expiry.Never || table.log.HasDue(expiry.Of(r).Urgency())
	expectEqual(a, "the note of an expiry", willBeSwept, true)

	a.owners.Chains += table.pool.Pages(r.Chain())
	a.sums.records++
	a.sums.bytes[queue] += int64(f.Total())
	a.sums.bands[eviction.BandOf(e.PlainSize())] += int64(f.Total())
	a.sums.promised += int64(len(r.Key()) + f.Value + promisedItemOverhead)
	if e.IsItem() {
		class := &a.counts[counts.ClassOfSize(e.PlainSize())]
		class[counts.Items]++
		class[counts.Bytes] += int64(f.Total())
	}
	if !e.IsEncoded() {
		return
	}
	d := e.Descriptor()
	hasDictionary := d.Dictionary == encoded.NoDictionary || table.Dictionary(d.Dictionary) != nil
	expectEqual(a, "a value's dictionary", hasDictionary, true)
	a.references[d.Dictionary]++
	p := &a.encoded.Compressed
	if d.OnFlash {
		p = &a.encoded.OnFlash
	}
	*p = Portion{p.Items + 1, p.Bytes + int64(f.Total()), p.PlainBytes + int64(e.PlainSize())}
}

func (a *audit) compareTotals(table *Table) {
	expectEqual(a, "the totals", table.totals.read(), a.sums)
	expectEqual(a, "the encoded items", table.Encoded(), a.encoded)
	for number, found := range a.references {
		expectEqual(a, "the references to a dictionary", table.References(uint8(number)), found)
	}
	var kept counts.ClassCounts
	table.sumCounts(&kept)
	for class := range kept {
		expectEqual(a, "the items of a class", kept[class][counts.Items], a.counts[class][counts.Items])
		expectEqual(a, "the bytes of a class", kept[class][counts.Bytes], a.counts[class][counts.Bytes])
	}
	var indexed int64
	for c := new(index.Cursor); table.index.Walk(c, func(*index.Entry) { indexed++ }); {
	}
	expectEqual(a, "the size of the index", indexed, a.sums.records)
}

func (a *audit) comparePages(table *Table) {
	kept := table.Owners(table.pool.Usage().Used)
	a.owners.Index, a.owners.Requests = table.index.Tables(), kept.Requests
	expectEqual(a, "the owners of the pages", kept, a.owners)

	ofRequests := kept.Requests
	for _, thread := range table.allThreads() {
		ofRequests -= thread.Free.Len()
	}
	if table.merging.unused != 0 {
		ofRequests--
	}
	// A chain that is pinned may also be owned by its item, and then counts there.
	if pinned := table.pool.Pinned(); ofRequests < 0 || ofRequests > pinned {
		a.faults = errors.Join(a.faults, fmt.Errorf("%d pages have no owner, and requests have pinned %d", ofRequests, pinned))
	}
}
