package store

import (
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/store/counts"
)

const resolution = time.Second / 32

// startedAt is a small store whose clocks start anew at a wall time.
func startedAt(t *testing.T, wall time.Time, roundUp bool) *fixture {
	clk := clock.NewManual(wall)
	s, err := New(Options{Limit: 2 * mib, MaxValue: mib, Threads: 1, Clock: clk, RoundExpiryUp: roundUp})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return &fixture{Worker: s.NewWorker(), t: t, clock: clk}
}

// expectGoneBetween wants the key "k" there after one duration and gone after the other.
func (f *fixture) expectGoneBetween(there, gone time.Duration) {
	f.t.Helper()
	f.advance(there)
	early := f.get("k") == nil
	f.advance(gone - there)
	if late := f.get("k") != nil; early || late {
		f.t.Fatalf("between %v and %v: early %v, late %v", there, gone, early, late)
	}
}

func TestExpiryIsWithinATickAndOnTheChosenSide(t *testing.T) {
	rand := newRand(t)
	for _, roundUp := range []bool{false, true} {
		f := startedAt(t, time.Unix(1_800_000_000, rand.Int64N(1e9)), roundUp)
		for range 1000 {
			f.advance(time.Duration(rand.Int64N(int64(100 * time.Hour))))
			seconds := 1 + rand.Int64N(30*24*60*60)
			f.set("k", nil, seconds)
			if left := f.SecondsLeft(f.Expiry(seconds)); left != seconds {
				t.Fatalf("%d seconds read as %d", seconds, left)
			}
			f.clock.StepWall(time.Duration(rand.Int64N(2000)-1000) * time.Hour)
			if life := time.Duration(seconds) * time.Second; roundUp {
				f.expectGoneBetween(life-1, life+resolution)
			} else {
				f.expectGoneBetween(life-resolution, life)
			}
		}
	}
}

func TestExpiryAtAUnixTimeIsExact(t *testing.T) {
	rand := newRand(t)
	for i := range 20 {
		f := startedAt(t, time.Unix(1_800_000_000, rand.Int64N(1e9)), i%2 == 0)
		f.advance(time.Duration(rand.Int64N(int64(time.Hour))))
		at := time.Unix(f.Wall().Unix()+1+rand.Int64N(1<<32), 0)
		f.set("k", nil, at.Unix())
		life := at.Sub(f.Wall())
		f.expectGoneBetween(life-1, life)
	}
}

func TestRestartsDoNotMoveAnExpiry(t *testing.T) {
	rand := newRand(t)
	for _, roundUp := range []bool{false, true} {
		f := startedAt(t, time.Unix(1_800_000_000, rand.Int64N(1e9)), roundUp)
		var expiries []Expiry
		for range 64 {
			f.advance(resolution)
			expiries = append(expiries, f.Expiry(1000))
		}
		saved := make([]int64, len(expiries))
		for restart := range 10 {
			times := f.Timeline()
			for i, e := range expiries {
				if at := times.UnixMilli(e); restart == 0 {
					saved[i] = at
				} else if at != saved[i] {
					t.Fatalf("restart %d moved an expiry from %d to %d", restart, saved[i], at)
				}
			}
			f = startedAt(t, f.Wall().Add(time.Duration(rand.Int64N(1e10))), roundUp)
			times = f.Timeline()
			for i := range expiries {
				expiries[i] = times.Expiry(saved[i])
			}
		}
	}
}

func TestARestartAfterAStepOfTheWallClockIsNeverLate(t *testing.T) {
	// A step of just under a tick puts the expiry just before a tick of the next run.
	for _, step := range []time.Duration{resolution - time.Microsecond, -time.Hour - time.Microsecond, 7 * time.Millisecond} {
		f := startedAt(t, time.Unix(1_800_000_000, 0), false)
		e := f.Expiry(100)
		f.clock.StepWall(step)
		times := f.Timeline()
		saved := times.UnixMilli(e)

		f = startedAt(t, f.Wall(), false)
		times = f.Timeline()
		f.Put(f.key("k"), &Put{Expiry: times.Expiry(saved)})
		f.expectGoneBetween(100*time.Second-resolution-time.Millisecond, 100*time.Second)
	}
}

func TestFlushedItemsCountAsExpiredInTheirClass(t *testing.T) {
	f := newFixture(t, Options{Limit: 4 * mib})
	f.fill(0, 30, 10, 0)
	f.fill(30, 5, 3000, 0)
	f.Delete(f.key(name(0)), &Delete{HoldUntil: f.Expiry(100)})
	f.Flush(Past)
	f.Flush(Past)
	f.tidy()
	all := f.store.Stats().Counts
	if small, large := all[counts.ClassOf(nameLen, 10)][counts.Expired], all[counts.ClassOf(nameLen, 3000)][counts.Expired]; small != 29 || large != 5 {
		t.Fatalf("%d small and %d large items were counted, want 29 and 5", small, large)
	}
}

func TestAFullCacheThatMayNotEvictTakesAnyExpiry(t *testing.T) {
	f := newFixture(t, Options{Limit: 4 * mib, NoEvict: true})
	count, value := 0, []byte("1000000000")
	for f.Put(f.key(name(count)), &Put{Value: value}).Status == OK {
		count++
	}
	for _, exptime := range []int64{3600, 1 << 32, 0} {
		expiry := f.Expiry(exptime)
		for i := range count {
			k, status := f.key(name(i)), OK
			switch i % 3 {
			case 0:
				if status = f.Fetch(k, &Fetch{Room: AnyLength, Touch: true, Expiry: expiry}, new(Fetched)); status == OK {
					f.item.Release()
				}
			case 1:
				status = f.Delete(k, &Delete{Invalidate: true, Touch: true, Expiry: expiry}).Status
			case 2:
				status = f.Count(k, &Delta{Touch: true, Expiry: expiry}).Status
			}
			it, _, found := f.Get(k, AnyLength)
			if status != OK || found != OK {
				t.Fatalf("item %d of %d, exptime %d: status %d, then %d", i, count, exptime, status, found)
			}
			if it.Expiry() != expiry || string(it.AppendValue(nil)) != string(value) {
				t.Errorf("item %d has expiry %d, want %d, or another value", i, it.Expiry(), expiry)
			}
			it.Release()
		}
	}
	f.verify()
}
