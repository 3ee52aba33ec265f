package index

import (
	"hash/maphash"
	"strconv"
	"testing"

	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// A fixture has a record for each of some keys, which are numbers. At first none is in the index.
type fixture struct {
	*Index
	free      pages.FreeList
	addresses []pages.Address
}

func newFixture(t *testing.T, keys int) *fixture {
	const recordBytes = 32
	pool, seed := pages.NewPool(), maphash.MakeSeed()
	if err := pool.SetLimit(1000); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(pool.Close)
	f := &fixture{free: pool.NewFreeList()}
	f.Index = New(pool, &f.free, func(key []byte) uint64 { return maphash.Bytes(seed, key) })
	var at pages.Address
	for n := range keys {
		if at += recordBytes; n == 0 || at.Offset() == 0 {
			at = f.free.Take().At(0)
		}
		shape, footprint := record.Plan(0, len(keyOf(n)), 0, 0)
		record.Record(pool.Bytes(at)).Encode(keyOf(n), &record.Header{}, shape, footprint, 0)
		f.addresses = append(f.addresses, at)
	}
	return f
}

func keyOf(n int) []byte { return strconv.AppendInt(nil, int64(n), 10) }

func (f *fixture) with(n int, use func(*Entry)) {
	var e Entry
	f.Lock(f.hash(keyOf(n)), keyOf(n), &e)
	defer e.Unlock()
	use(&e)
}

func (f *fixture) insert(n int) {
	for {
		var full *Entry
		f.with(n, func(e *Entry) {
			if f.MakeRoom(e, 0) {
				e.Point(f.addresses[n], f.pool.Bytes(f.addresses[n]))
			} else {
				full = e
			}
		})
		if full == nil {
			return
		}
		f.Split(full, &f.free)
	}
}

func (f *fixture) expect(t *testing.T, present func(n int) bool) {
	t.Helper()
	for n, at := range f.addresses {
		f.with(n, func(e *Entry) {
			if found := e.Record != nil; found != present(n) || found && e.Address != at {
				t.Fatalf("key %d: found is %v, at %x for %x", n, found, e.Address, at)
			}
		})
	}
}

func (f *fixture) mergeAll() {
	for at, first := uint32(0), true; first || at != 0; {
		var unused pages.ID
		at, unused = f.Merge(at)
		first = unused != 0
	}
}

func TestKeysAreFoundAcrossSplitsAndMerges(t *testing.T) {
	const keys = 10 * TableSlots
	f := newFixture(t, keys)
	for n := range keys {
		f.insert(n)
	}
	f.expect(t, func(int) bool { return true })
	grown := f.Tables()
	for n := range keys {
		if n%20 != 0 {
			f.with(n, (*Entry).Remove)
		}
	}
	f.mergeAll()
	f.expect(t, func(n int) bool { return n%20 == 0 })
	if grown <= 10 || grown > 20 || f.Tables() > grown/2 {
		t.Errorf("it grew to %d tables and shrank to %d", grown, f.Tables())
	}
}

func TestAnEmptiedIndexShrinksToItsLowestPageAndOneDirectoryEntry(t *testing.T) {
	const keys, lasting = 10 * TableSlots, 100
	f := newFixture(t, keys)
	// The first table moves to the highest of some pages, and splits get ever lower ones.
	var spare []pages.ID
	for range 40 {
		spare = append(spare, f.free.Take())
	}
	for _, id := range spare {
		f.free.Give(id)
	}
	f.reset(&f.free)
	for n := range keys {
		f.insert(n)
	}
	lowest := spare[len(spare)-f.Tables()]
	for n := lasting; n < keys; n++ {
		f.with(n, (*Entry).Remove)
	}
	f.mergeAll()
	f.expect(t, func(n int) bool { return n < lasting })
	if entries, page := len(f.directory.Load().entries), f.tableAt(0).page(); entries != 1 || page != lowest {
		t.Errorf("the directory has %d entries, and the table is in page %d and not %d", entries, page, lowest)
	}
	for n := lasting; n < keys; n++ {
		f.insert(n)
	}
	f.expect(t, func(int) bool { return true })
}

func TestAWalkMeetsEachLastingKeyOnceWhileTablesSplit(t *testing.T) {
	const lasting = 2 * TableSlots
	f := newFixture(t, 3*lasting)
	for n := range lasting {
		f.insert(n)
	}
	met, added := map[string]int{}, lasting
	var c Cursor
	for f.Walk(&c, func(e *Entry) { met[string(e.Record.Key())]++ }) {
		for end := min(added+50, len(f.addresses)); added < end; added++ {
			f.insert(added)
		}
	}
	for n := range lasting {
		if times := met[string(keyOf(n))]; times != 1 {
			t.Fatalf("key %d was met %d times", n, times)
		}
	}
}

func TestAnEvictedKeyLeavesAGhostUntilItIsForgotten(t *testing.T) {
	f := newFixture(t, 1)
	f.insert(0)
	f.with(0, func(e *Entry) { e.Evict(2, 100) })
	f.with(0, func(e *Entry) {
		ghost, found := e.Ghost()
		if e.Record != nil || !found || ghost.Marks() != 2 || ghost.Age(107) != 7 {
			t.Fatalf("the record is %v, and the ghost %+v", e.Record, ghost)
		}
		ghost.Forget()
		if _, found := e.Ghost(); found {
			t.Error("the ghost is still there")
		}
	})
}
