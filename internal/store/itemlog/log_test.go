package itemlog

import (
	"testing"

	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

type fixture struct {
	*Log
	free   pages.FreeList
	writer *Writer
}

func newFixture(t *testing.T) *fixture {
	pool := pages.NewPool()
	log, err := New(pool)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(log.Close)
	log.SetMaxChainPages(8)
	if err := pool.SetLimit(100); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(pool.Close)
	f := &fixture{Log: log, free: pool.NewFreeList()}
	f.writer = log.NewWriter(&f.free)
	return f
}

func (f *fixture) add(size int, urgency Urgency) pages.Address {
	at, _, _ := f.writer.Append(&Request{Header: 32, Size: size, Urgency: urgency})
	f.writer.SealFull()
	return at
}

func TestSegmentsLeaveInTheOrderInWhichAnyWriterSealedThem(t *testing.T) {
	f := newFixture(t)
	other := f.NewWriter(&f.free)
	second := f.add(100, 0)
	first, _, _ := other.Append(&Request{Header: 32, Size: 100})
	other.SealAll()
	f.writer.SealAll()
	seg := f.TakeOldest(eviction.Small)
	if next := f.TakeOldest(eviction.Small); seg.ID != first.Page() || seg.Next != second.Page() || next.ID != second.Page() || next.Next != 0 {
		t.Errorf("took %+v and %+v, want pages %d and %d", seg, next, first.Page(), second.Page())
	}
}

func TestASegmentIsFreedWithItsLastRecordEvenIfThatBeganElsewhere(t *testing.T) {
	f := newFixture(t)
	f.add(pages.Size-100, 0)
	crossing := f.add(300, 0)
	f.writer.SealAll()
	if span := f.Span(crossing, 300); len(span.First) != 100 || len(span.Rest) != 200 {
		t.Fatalf("it lies in %d and %d bytes", len(span.First), len(span.Rest))
	}
	f.ClaimOldest(eviction.Small) // so that the second is next
	seg := f.TakeOldest(eviction.Small)
	if seg.Spill != crossing || !f.SpillsInto(crossing, 300, &seg) || f.Live(&seg) != 200 {
		t.Fatalf("%+v has %d live bytes", seg, f.Live(&seg))
	}
	f.Kill(&seg, crossing, 300)
	if f.Release(&seg, &f.free); f.free.Len() != 1 || f.free.Take() != seg.ID {
		t.Error("its page was not freed")
	}
}

func TestAHoleIsReusedUnlessItsSegmentWasFreed(t *testing.T) {
	f := newFixture(t)
	hole, neighbour := f.add(500, 0), f.add(100, 0)
	f.writer.SealAll()
	f.writer.Kill(hole, 500)
	if at, _ := f.writer.Reuse(&Request{Size: 501}); at != 0 {
		t.Fatal("a longer record was put into the hole")
	}
	at, room := f.writer.Reuse(&Request{Size: 490})
	if at != hole || len(room) != 500 {
		t.Fatalf("got %d bytes at %x, want the hole at %x", len(room), at, hole)
	}
	f.writer.Filled(at)
	f.writer.Kill(at, 490)
	f.writer.Kill(neighbour, 100)
	var scan WasteScan
	if f.Scan(&scan, 1, pages.Size); scan.Waste != pages.Size {
		t.Fatalf("a dead segment has %d bytes of waste", scan.Waste)
	}
	seg := f.TakeBest(&scan)
	f.Release(&seg, &f.free)
	if at, _ := f.writer.Reuse(&Request{Size: 490}); at != 0 {
		t.Error("a hole in a free page was reused")
	}
}

func TestOnlySegmentsWithDueRecordsAreSwept(t *testing.T) {
	f := newFixture(t)
	var records []pages.Address
	for _, urgency := range []Urgency{0, 10, 20} {
		records = append(records, f.add(100, urgency))
		f.writer.SealAll()
	}
	f.NoteExpiry(records[0], 30)
	for _, want := range []pages.ID{records[0].Page(), records[2].Page(), 0} {
		if got := f.ClaimDue(15).ID; got != want {
			t.Errorf("claimed page %d, want %d", got, want)
		}
	}
	if f.HasDue(15) || !f.HasDue(10) {
		t.Error("what is left is not due at exactly its urgency")
	}
}
