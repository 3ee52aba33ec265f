//go:build !race

// One thread gives the race detector nothing to find, and it would take twenty times as long.

package store

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/slow"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/plan"
)

func randomValue(seed, size int) []byte {
	value := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(value)
	return value
}

func (f *fixture) fillRandom(from, count, size int) {
	for i := from; i < from+count; i++ {
		f.set(name(i), randomValue(i, size), 0)
	}
}

// served checks the values that it counts.
func (f *fixture) served(from, count, size int) (n int) {
	for i := from; i < from+count; i++ {
		if got := f.get(name(i)); got != nil && !bytes.Equal(got, randomValue(i, size)) {
			f.t.Fatalf("item %d is wrong", i)
		} else if got != nil {
			n++
		}
		f.EndBatch()
	}
	return n
}

func (f *fixture) isStub(name string) (is bool) {
	f.inspect(name, func(it *Item) { is = it.entry.IsStub() })
	return is
}

func TestNothingIsEvictedWhileFlashHasRoom(t *testing.T) {
	for _, size := range []int{2000, PageSize, 20_000, 900_000} {
		for _, noEvict := range []bool{false, true} {
			t.Run(fmt.Sprint(size, noEvict), func(t *testing.T) {
				f, count := newFlashFixture(t, Options{Limit: 4 * mib, MaxValue: mib, NoEvict: noEvict}, 64*mib), 24*mib/size
				f.fillRandom(0, count, size)
				if n := f.served(count/4, count/8, size); n != count/8 || f.total(counts.Items) != int64(count) {
					t.Errorf("%d of %d were served, and %d of %d held", n, count/8, f.total(counts.Items), count)
				}
				if stubs := f.store.Stats().OnFlash; stubs.Bytes > stubs.Items*(nameLen+30) {
					t.Errorf("the stubs are %+v", stubs)
				}
				f.verify()
			})
		}
	}
}

func TestValuesThatAreReadLeaveNoWasteBehindOnTheirWayToFlash(t *testing.T) {
	const count, size, batch = 10_000, 10_000, 50
	f, choices := newFlashFixture(t, Options{Limit: 8 * mib}, 256*mib), newRand(t)
	for from := 0; from < count; from += batch {
		f.fillRandom(from, batch, size)
		for i := from; i < from+batch; i++ {
			if choices.IntN(2) == 0 {
				f.served(i, 1, size)
				f.served(i, 1, size)
			}
		}
	}
	if evicted, inMemory := f.total(counts.Evicted), f.total(counts.Bytes); evicted > 0 || inMemory < 4*mib {
		t.Errorf("%d items were evicted, and the others take %d bytes of memory", evicted, inMemory)
	}
	f.verify()
}

func TestAMoverThatCanDoNothingWakesNoOther(t *testing.T) {
	f := newFlashFixture(t, Options{Limit: 2 * mib, MaxValue: 10_000, NoEvict: true}, mib)
	for i := 0; f.store.sources.Flash.State().Condition != plan.Full; i++ {
		f.set(name(i), randomValue(i, 10_000), 0)
	}
	select {
	case <-f.store.sources.Flash.Wake:
	default:
	}
	for f.mover.Step(1) {
	}
	if len(f.store.sources.Flash.Wake) > 0 {
		t.Error("the movers would wake each other for ever")
	}
}

func TestOverwritesAreCompactedAndOnlyAFullFlashEvicts(t *testing.T) {
	slow.Test(t)
	const size, fitting = 10_000, 32 * mib / 10_000
	f, choices := newFlashFixture(t, Options{Limit: 2 * mib, MaxValue: size}, 32*mib), newRand(t)
	f.fillRandom(0, fitting*7/10, size)
	for range 3 * fitting {
		f.fillRandom(choices.IntN(fitting*7/10), 1, size)
	}
	disk := &f.store.Flash().Counts
	if written, stored := disk.BytesWritten.Load(), disk.BytesStored.Load(); f.total(counts.Evicted) > 0 || f.total(counts.Rescues) == 0 || written > 3*stored {
		t.Errorf("%d evictions and %d rescues; %d bytes were written for %d", f.total(counts.Evicted), f.total(counts.Rescues), written, stored)
	}
	f.fillRandom(fitting, 2*fitting, size)
	if n := f.served(0, 3*fitting, size); n < fitting*8/10 || f.total(counts.EvictedForFullFlash) != f.total(counts.Evicted) {
		t.Errorf("%d of %d were served, with %d of %d evictions for room on flash", n, fitting, f.total(counts.EvictedForFullFlash), f.total(counts.Evicted))
	}
	f.verify()
}

func TestOnlyAValueIsReadFromTheDisk(t *testing.T) {
	f := newFlashFixture(t, Options{Limit: 2 * mib}, 16*mib)
	f.set("brief", randomValue(0, 1000), 100)
	f.fillRandom(0, 5000, 1000)
	var got Fetched
	if !f.isStub("brief") || f.Fetch(f.key(name(0)), &Fetch{Room: AnyLength, Touch: true, Expiry: f.Expiry(500)}, &got) != OK {
		t.Fatal("the touch failed")
	}
	got.Item.Release()
	f.Delete(f.key(name(1)), &Delete{})
	f.fillRandom(2, 1, 1000)
	f.advance(101 * time.Second)
	if f.tidy(); f.get("brief") != nil || f.get(name(1)) != nil || f.store.Flash().Counts.ReadTimes.Count() != 0 {
		t.Error("an item has outlived its end, or the disk was read")
	}
	f.verify()
}

func TestAReadInFlightNeverGivesAVersionThatIsGone(t *testing.T) {
	f := newFlashFixture(t, Options{Limit: 2 * mib}, 16*mib)
	other := f.another()
	for change, want := range map[string][]byte{"set": randomValue(99, 1000), "set and moved": randomValue(98, 1000), "delete": nil, "flush": nil} {
		f.fillRandom(0, 5000, 1000)
		if _, _, status := f.Get(f.key(name(0)), PageSize); status != OnFlash {
			t.Fatalf("%s: status %d", change, status)
		}
		f.awaitsFlash(OnFlash)
		switch change {
		case "delete":
			other.Delete(other.key(name(0)), &Delete{})
		case "flush":
			other.Flush(Past)
		default:
			other.set(name(0), want, 0)
		}
		if change == "set and moved" {
			for round := 0; !other.isStub(name(0)); round++ {
				other.fillRandom(10_000+round%5*1000, 1000, 1000)
			}
		}
		if !bytes.Equal(f.get(name(0)), want) {
			t.Errorf("%s: the old value came", change)
		}
		f.Flush(Past)
		f.verify()
	}
}

func TestAValueThatChangesWhileItIsWrittenStaysInMemory(t *testing.T) {
	f := newFlashFixture(t, Options{Limit: 2 * mib}, 16*mib)
	for i := 0; !f.mover.HasBatch(); i++ {
		f.fillRandom(i, 1, 1000)
		f.mover.Step(1)
	}
	f.mover.Step(1) // it writes
	f.set(name(0), randomValue(99, 1000), 0)
	f.Delete(f.key(name(1)), &Delete{})
	f.mover.Step(1) // it commits
	if !bytes.Equal(f.get(name(0)), randomValue(99, 1000)) || f.get(name(1)) != nil || !f.isStub(name(2)) {
		t.Error("a stub took the place of a later change")
	}
	f.verify()
}

func TestAHotValueReturnsToMemoryUnlessThatIsTurnedOff(t *testing.T) {
	for _, rate := range []int{0, 2000} {
		f := newFlashFixture(t, Options{Limit: 2 * mib}, 16*mib)
		f.store.SetFlashSettings(FlashSettings{MaxLive: 0.67, RecacheRate: rate})
		f.fillRandom(0, 5000, 1000)
		for f.mover.Step(1) {
		}
		if f.served(0, 1, 1000); !f.isStub(name(0)) {
			t.Error("one read brought it back")
		}
		for range 3 {
			f.served(0, 1, 1000)
		}
		if f.isStub(name(0)) != (rate == 0) {
			t.Errorf("at a rate of %d it is in the wrong place", rate)
		}
	}
}

func TestWritersWaitOnlyBrieflyForADiskThatStandsStill(t *testing.T) {
	f := newFlashFixture(t, Options{Limit: 2 * mib}, 16*mib)
	f.fillRandom(0, 5000, 1000)
	stubs, start := f.store.Stats().OnFlash.Items, f.clock.Elapsed()
	var waited time.Duration
	for i := 5000; i < 25_000; f.advance(100 * time.Microsecond) {
		if f.Put(f.key(name(i)), &Put{Value: randomValue(i, 1000)}).Status == Delayed {
			waited += 100 * time.Microsecond
		} else {
			i++
		}
	}
	if elapsed := f.clock.Elapsed() - start; waited == 0 || waited > 100*time.Millisecond+elapsed/4 {
		t.Errorf("sets waited for %v of %v", waited, elapsed)
	}
	if f.total(counts.EvictedForSlowFlash) < 15_000 || f.store.Stats().OnFlash.Items != stubs {
		t.Errorf("%d items were evicted for the slow disk, and %d of %d stubs are left", f.total(counts.EvictedForSlowFlash), f.store.Stats().OnFlash.Items, stubs)
	}
	f.verify()
}

func TestALongUploadWaitsOnlyOnceForADiskThatStandsStill(t *testing.T) {
	f := newFlashFixture(t, Options{Limit: 8 * mib}, 64*mib)
	f.fillRandom(0, 20_000, 1000)
	value, start := randomValue(0, 3*mib), f.clock.Elapsed()
	var d Draft
	defer d.Discard(nil)
	for d.Len() < len(value) {
		if _, status := f.Write(&d, value[d.Len():][:64<<10]); status == Delayed {
			f.advance(15 * time.Millisecond) // as in a throttled process
		}
	}
	if waited := f.clock.Elapsed() - start; waited == 0 || waited > 2100*time.Millisecond {
		t.Errorf("it has waited for %v", waited)
	}
}

func TestAReplyWithoutRoomDoesNotUseUpItsRead(t *testing.T) {
	f := newFlashFixture(t, Options{Limit: 2 * mib}, 16*mib)
	f.fillRandom(0, 600, 8000)
	for _, step := range []struct {
		room int
		want Status
	}{{100, NoRoom}, {PageSize, OnFlash}, {100, NoRoom}} {
		if _, _, status := f.Get(f.key(name(0)), step.room); status != step.want {
			t.Fatalf("with a room of %d the status is %d", step.room, status)
		}
		f.awaitsFlash(step.want)
		f.EndBatch()
	}
	if f.served(0, 1, 8000) != 1 || f.store.Flash().Counts.ReadTimes.Count() != 1 {
		t.Error("the value was lost, or read twice")
	}
}

func TestAValueOfHalfTheCacheIsReadBesideAnIdleReader(t *testing.T) {
	const huge = 4*mib - 100_000
	f := newFlashFixture(t, Options{Limit: 8 * mib, MaxValue: 4 * mib}, 128*mib)
	f.fillRandom(0, 1, huge)
	f.fillRandom(1, 20, 900_000)
	it, _, _ := f.Get(f.key(name(20)), PageSize)
	idle := it.Pin()
	it.Release()
	defer idle.Close()
	_, _, status := f.Get(f.key(name(0)), PageSize)
	for status == Delayed && !f.unpacker.client.Starved() && f.awaitsFlash(status) {
		_, _, status = f.Get(f.key(name(0)), PageSize)
	}
	if status != OnFlash || f.served(0, 1, huge) != 1 {
		t.Errorf("status %d", status)
	}
}

func TestAFullFlashGivesUpTemporaryItemsIfThereAreNoOthers(t *testing.T) {
	f := newFlashFixture(t, Options{Limit: 4 * mib}, 8*mib)
	f.store.SetTemporaryTTL(3600)
	f.fill(0, 4000, 10_000, 1800)
	if forFlash := f.total(counts.EvictedForFullFlash); forFlash < 2000 || f.present(3400, 600) != 600 {
		t.Errorf("%d items left the full flash, and %d of the newest 600 are there", forFlash, f.present(3400, 600))
	}
	f.verify()
}
