//go:build !race

// One thread gives the race detector nothing to find, and it would take twenty times as long.

package store

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/warmshelf/warmshelf/internal/slow"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

func TestNothingIsEvictedWhileItemsFit(t *testing.T) {
	const limit, budget = 64 * mib, 64 * mib * 85 / 100
	// Sizes around a page make every record span two segments.
	for _, sizes := range [][2]int{{100, 400}, {2000, 6000}, {8156, 8157}, {16348, 16349}, {10_000, 40_000}, {0, 5 * mib}} {
		t.Run(fmt.Sprint(sizes), func(t *testing.T) {
			f, rand := newFixture(t, Options{Limit: limit, Reserved: func(all int64) int64 { return all / 16 }, Threads: 64}), newRand(t)
			value := make([]byte, sizes[1])
			type liveItem struct{ id, cost int }
			var live []liveItem
			total := 0
			for id, written := 0, 0; written < 3*limit; id++ {
				size := sizes[0] + rand.IntN(sizes[1]-sizes[0])
				next := liveItem{id, nameLen + size + 40}
				for total+next.cost > budget {
					i := rand.IntN(len(live))
					if total -= live[i].cost; total+next.cost <= budget && rand.IntN(2) == 0 {
						next.id = live[i].id
					} else if f.Delete(f.key(name(live[i].id)), &Delete{}).Status != OK {
						t.Fatalf("item %d is gone", live[i].id)
					}
					live[i], live = live[len(live)-1], live[:len(live)-1]
				}
				f.set(name(next.id), value[:size], 0)
				live, total, written = append(live, next), total+next.cost, written+next.cost
			}
			if f.verify(); f.total(counts.Evicted) != 0 || f.total(counts.Items) != int64(len(live)) {
				t.Fatalf("%d evictions; %d of %d items", f.total(counts.Evicted), f.total(counts.Items), len(live))
			}
		})
	}
}

func TestTheIndexGivesItsMemoryBack(t *testing.T) {
	slow.Test(t)
	f := newFixture(t, Options{Limit: 64 * mib})
	const tiny, large = 900_000, 54
	f.fill(0, tiny, 0, 0)
	for i := range tiny {
		f.Delete(f.key(name(i)), &Delete{})
	}
	f.fill(0, large, mib, 0)
	f.tidy()
	if f.verify(); f.total(counts.Evicted) != 0 || f.store.Stats().Index > 4*PageSize {
		t.Fatalf("%d evictions, and an index of %d bytes", f.total(counts.Evicted), f.store.Stats().Index)
	}
}

func TestTheLargestValueIsNeverRefused(t *testing.T) {
	slow.Test(t)
	for _, limit := range []int{2 * mib, 3 * mib, 64 * mib} {
		f := newFixture(t, Options{Limit: int64(limit)})
		value := bytes.Repeat([]byte("0123456"), limit/14+1)[:limit/2]
		for round := range 3 {
			f.fill(0, limit/500, 500, 0)
			f.set(name(round%2), value, 0)
			if !bytes.Equal(f.get(name(round%2)), value) {
				t.Fatalf("limit %d: the value did not come back", limit)
			}
		}
		f.set("joined", value[1:], 0)
		if f.Put(f.key("joined"), &Put{Mode: Prepend, Value: value[:1]}).Status != OK || !bytes.Equal(f.get("joined"), value) {
			t.Fatalf("limit %d: prepend failed", limit)
		}
		f.verify()
	}
}

func TestALargeValueDisplacesOnlyTheOldest(t *testing.T) {
	f := newFixture(t, Options{Limit: 64 * mib})
	const count, newest = 100_000, 45_000
	f.fill(0, count, 1000, 0)
	f.set("large", make([]byte, 5*mib), 0)
	f.fill(count, 2000, 1000, 0)
	if n := f.present(count-newest, newest); n != newest || f.get("large") == nil {
		t.Fatalf("%d of the newest %d items are left", n, newest)
	}
}

func TestHotItemsSurviveAScan(t *testing.T) {
	f := newFixture(t, Options{Limit: 16 * mib})
	const hot = 30_000
	f.fill(0, hot, 200, 0)
	f.present(0, hot)
	f.fill(hot, 500_000, 200, 0)
	if n := f.present(0, hot); n < hot*99/100 {
		t.Fatalf("%d of %d hot items are left", n, hot)
	}
}

func TestExpiredItemsGoFirstAndUnread(t *testing.T) {
	f := newFixture(t, Options{Limit: 16 * mib})
	const pairs = 25_000
	for i := range pairs {
		f.fill(i, 1, 250, 0)
		f.fill(pairs+i, 1, 250, 1)
	}
	f.advance(2 * time.Second)
	f.fill(2*pairs, pairs*3/4, 250, 1)
	if f.total(counts.Evicted) != 0 {
		t.Fatalf("%d live items were evicted", f.total(counts.Evicted))
	}
	f.advance(2 * time.Second)
	if f.tidy(); f.total(counts.Items) != pairs || f.present(0, pairs) != pairs {
		t.Fatalf("%d items are left, want %d", f.total(counts.Items), pairs)
	}
	f.verify()
}

func TestWithoutEvictionAFullCacheRefusesAndLosesNothing(t *testing.T) {
	f := newFixture(t, Options{Limit: 8 * mib, NoEvict: true})
	count, value := 0, make([]byte, 300)
	for f.Put(f.key(name(count)), &Put{Value: value}).Status == OK {
		count++
	}
	if count*(nameLen+300) < 8*mib*85/100 || f.present(0, count) != count {
		t.Fatalf("%d items stored, %d present", count, f.present(0, count))
	}
	for i := range count / 2 {
		var got Fetched
		if status := f.Fetch(f.key(name(i)), &Fetch{Room: AnyLength, Touch: true, Expiry: f.Expiry(1)}, &got); status != OK {
			t.Fatalf("touch %d: status %d", i, status)
		}
		got.Item.Release()
	}
	if f.Put(f.key(name(count-1)), &Put{Value: make([]byte, mib)}).Status != NoMemory || f.get(name(count-1)) != nil {
		t.Fatal("a refused set must fail and drop the old value")
	}
	f.advance(2 * time.Second)
	f.fill(count, count/3, 300, 0)
	f.verify()
}

func TestTheLimitShrinksAndGrows(t *testing.T) {
	f := newFixture(t, Options{Limit: 64 * mib, MaxValue: mib})
	for _, limit := range []int64{64 * mib, 8 * mib, 128 * mib} {
		if err := f.store.SetLimit(limit); err != nil {
			t.Fatal(err)
		}
		f.tidy()
		f.fill(0, int(limit/900), 1000, 0)
		f.verify()
		resident := int64(f.store.table.Pool().Usage().Resident-pages.Overdraft) * PageSize
		if bytes := f.total(counts.Bytes); bytes < limit*6/10 || resident > limit {
			t.Fatalf("limit %d: %d bytes of items, %d resident", limit, bytes, resident)
		}
	}
	if f.store.SetLimit(mib) == nil || f.store.SetLimit(1<<50) == nil {
		t.Fatal("an impossible limit was accepted")
	}
}

func TestRefusalsInAFullCacheMoveLittle(t *testing.T) {
	for _, size := range []int{100, 1000, 9000} {
		f := newFixture(t, Options{Limit: 4 * mib, NoEvict: true})
		put := func(i int) Status { return f.Put(f.key(name(i)), &Put{Value: make([]byte, size)}).Status }
		full := 0
		for put(full) == OK {
			full++
		}
		for i := 0; i < 40; i += 10 {
			f.Delete(f.key(name(i)), &Delete{})
		}
		before := f.total(counts.MovedBytes)
		for i := range 1000 {
			put(full + i)
		}
		if moved := f.total(counts.MovedBytes) - before; moved > 4*mib {
			t.Errorf("values of %d bytes: %d bytes were moved", size, moved)
		}
	}
}

func TestDeletedLargeValuesLeaveNoPagesBehind(t *testing.T) {
	f := newFixture(t, Options{Limit: 8 * mib, NoEvict: true})
	large := make([]byte, 128<<10)
	for i := range 3000 { // several times the number of pages
		f.set(name(i), nil, 0)
		f.set("large", large, 0)
		f.Delete(f.key("large"), &Delete{})
	}
	if f.verify(); f.present(0, 3000) != 3000 {
		t.Error("small items were lost")
	}
}

func TestAFullCacheWithoutEvictionReplacesItsLargestValueAndStopsGrowing(t *testing.T) {
	slow.Test(t)
	f := newFixture(t, Options{Limit: 16 * mib, MaxValue: 6 * mib, NoEvict: true})
	f.set("large", make([]byte, 6*mib), 0)
	put := func(i int) Status { return f.Put(f.key(name(i)), &Put{}).Status }
	full := 0
	for put(full) == OK {
		full++
	}
	for i := range 300_000 {
		put(full + i)
	}
	if spare := f.store.table.Pool().Spare(); spare < 0 {
		t.Errorf("refused keys took %d pages beyond the limit", -spare)
	}
	f.set("large", bytes.Repeat([]byte("x"), 6*mib), 0)
	f.verify()
}

func TestPagesAddedToAPinnedValueCountAsPinned(t *testing.T) {
	f := newFixture(t, Options{Limit: 16 * mib})
	f.set("k", make([]byte, 4*PageSize), 0)
	it, _, _ := f.Get(f.key("k"), AnyLength)
	reader := it.Pin()
	it.Release()
	f.Put(f.key("k"), &Put{Mode: Append, Value: make([]byte, 60*PageSize)})
	f.Delete(f.key("k"), &Delete{})
	if held := f.store.Pinned(); held != 64*PageSize {
		t.Errorf("%d bytes are held", held)
	}
	if reader.Close(); f.store.Pinned() != 0 {
		t.Errorf("%d bytes stay held", f.store.Pinned())
	}
	f.verify()
}

func TestAPrependToAShortChainTakesNoPage(t *testing.T) {
	f := newFixture(t, Options{Limit: 8 * mib})
	f.fill(0, 100, PageSize, 0)
	for i := range 100 {
		f.Put(f.key(name(i)), &Put{Mode: Prepend, Value: []byte("x")})
	}
	if f.verify(); f.store.Stats().Pages.Chains != 100 || len(f.get(name(0))) != PageSize+1 {
		t.Errorf("the pages are %+v", f.store.Stats().Pages)
	}
}

func TestWhatFitsStaysAfterAFallFromAFarHigherLimit(t *testing.T) {
	slow.Test(t)
	const before, after, every = 768 * mib, 32 * mib, 30
	for _, size := range []int{PageSize + 16, 5000} {
		f, count := newFixture(t, Options{Limit: before, MaxValue: mib, Hash: xxhash.Sum64}), before*24/25/size
		f.fillRandom(0, count, size)
		for i := range count {
			if i%every != 0 {
				f.Delete(f.key(name(i)), &Delete{})
			}
		}
		if err := f.store.SetLimit(after); err != nil {
			t.Fatal(err)
		}
		f.tidy()
		usage := f.store.table.Pool().Usage()
		if f.verify(); f.total(counts.Evicted) > 0 || usage.Excess > 0 || usage.Charge > usage.Limit/100 {
			t.Errorf("values of %d bytes: %d evictions, and the pool is %+v", size, f.total(counts.Evicted), usage)
		}
		for i := 0; i < count; i += every {
			if f.served(i, 1, size) != 1 {
				t.Fatalf("item %d is gone", i)
			}
		}
	}
}
