package store

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

const mib = 1 << 20

type fixture struct {
	*Worker
	t     testing.TB
	clock *clock.Manual
}

func newFixture(t testing.TB, opts Options) *fixture {
	clk := clock.NewManual(time.Unix(1_800_000_000, 0))
	opts.Clock = clk
	opts.Threads = max(opts.Threads, 4)
	if opts.MaxValue == 0 {
		opts.MaxValue = int(opts.Limit / 2)
	}
	s, err := New(opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return &fixture{s.NewWorker(), t, clk}
}

func newRand(t testing.TB) *rand.Rand {
	seed, err := strconv.ParseUint(os.Getenv("SEED"), 10, 64)
	if err != nil {
		seed = rand.Uint64()
	}
	t.Logf("SEED=%d", seed)
	return rand.New(rand.NewPCG(seed, 0))
}

// another returns a fixture with a new worker of the same store.
func (f *fixture) another() *fixture { return &fixture{f.store.NewWorker(), f.t, f.clock} }

func (f *fixture) key(name string) *Key {
	k := new(Key)
	f.SetKey(k, []byte(name))
	return k
}

func (f *fixture) advance(d time.Duration) {
	f.clock.Advance(d)
	f.Begin()
}

func (f *fixture) set(name string, value []byte, exptime int64) {
	if result := f.Put(f.key(name), &Put{Value: value, Expiry: f.Expiry(exptime)}); result.Status != OK {
		f.t.Helper()
		f.t.Fatalf("set %s of %d bytes: status %d", name, len(value), result.Status)
	}
}

// get returns nil for a miss.
func (f *fixture) get(name string) []byte {
	it, _, status := f.Get(f.key(name), PageSize)
	if status != OK {
		return nil
	}
	defer it.Release()
	return it.AppendValue([]byte{})
}

func name(i int) string { return fmt.Sprintf("key:%016d", i) }

const nameLen = 20

func (f *fixture) fill(from, count, size int, exptime int64) {
	value := make([]byte, size)
	for i := range count {
		f.set(name(from+i), value, exptime)
	}
}

func (f *fixture) present(from, count int) (n int) {
	for i := range count {
		if f.get(name(from+i)) != nil {
			n++
		}
	}
	return n
}

func (f *fixture) total(c Counter) int64 { return f.store.Stats().Counts.Total(c) }

func (f *fixture) tidy() {
	for f.Tidy() {
	}
}

// verify checks that index, log, totals and the pool all tell the same story. No draft or
// reader may be open.
func (f *fixture) verify() {
	f.t.Helper()
	f.enter()
	for f.freeFlushed() {
	}
	f.leave()
	f.stopAll(func(all []*Worker) {
		f.t.Helper()
		s, inUse := f.store, 0
		for i := range s.compression.compressors {
			f.abandonLongValues(&s.compression.compressors[i])
		}
		for _, w := range all {
			w.log.SealAll()
			w.publishLevels()
			inUse += w.free.Len()
		}
		if s.merging.unused != 0 {
			inUse++
		}
		inUse += f.verifyLog() + s.index.Tables()
		if used := s.pool.Usage().Used; used != inUse || s.Held() != 0 {
			f.t.Fatalf("the pool has lent %d pages, but %d are in use; %d bytes are held", used, inUse, s.Held())
		}
	})
}

func (f *fixture) verifyLog() (inUse int) {
	f.t.Helper()
	check := func(ok bool, what string) {
		if !ok {
			f.t.Helper()
			f.t.Fatalf("broken invariant: %s", what)
		}
	}
	s := f.store
	var want levels
	var counts ClassCounts
	var references [encoded.MaxDictionary + 1]int64
	var compressed Portion
	liveBytes := 0
	for queue := range eviction.Queues {
		for seg := range s.log.Segments(queue) {
			check(seg.Queue == queue, "a segment's queue")
			liveBytes += s.log.Live(&seg)
			inUse++
			for at, r := range s.liveRecords(seg) {
				size := r.Footprint()
				var e index.Entry
				s.index.Lock(s.hash(r.Key()), r.Key(), &e)
				check(e.Record != nil && e.Address == at, "a live record is in the index")
				e.Unlock()
				check(r.Chain() == 0 || seg.ChainPages > 0, "the chain mark")
				check(expiryOf(r) == Never || s.log.HasDue(expiryOf(r).urgency()), "the soonest expiry")
				liveBytes -= size.InLog()
				inUse += s.pool.Pages(r.Chain())
				want.records++
				want.bytes[queue] += int64(size.Total())
				want.promised += int64(len(r.Key()) + size.Value + promisedItemOverhead)
				if !r.Is(record.Hold) {
					counts[f.classOfRecord(r, size)][Items]++
					counts[f.classOfRecord(r, size)][Bytes] += int64(size.Total())
				}
				if r.Is(record.Encoded) {
					d := f.descriptor(r, size)
					check(d.Dictionary == encoded.NoDictionary || s.compression.library.Dictionary(d.Dictionary) != nil, "a value has its dictionary")
					references[d.Dictionary]++
					compressed.Items++
					compressed.Bytes += int64(size.Total())
					compressed.PlainBytes += int64(plainSize(r, d.Length))
				}
			}
		}
	}
	check(liveBytes == 0, "the segments' live bytes")
	check(want == s.balance.read(), "the levels")
	check(compressed == s.Stats().Compressed, "the compressed items")
	for number, n := range references {
		check(n == s.references(uint8(number)), "the references to a dictionary")
	}
	for class, got := range s.Stats().Counts {
		check(counts[class][Items] == got[Items] && counts[class][Bytes] == got[Bytes], "class totals")
	}
	for c := new(Cursor); s.index.Walk(c, func(*index.Entry) { want.records-- }); {
	}
	check(want.records == 0, "the size of the index")
	return inUse
}
