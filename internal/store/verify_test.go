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
	mover *mover // nil without flash, and if it runs by itself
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
	return &fixture{Worker: s.NewWorker(), t: t, clock: clk}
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
func (f *fixture) another() *fixture {
	other := &fixture{f.store.NewWorker(), f.t, f.clock, f.mover}
	if f.store.Flash() != nil {
		other.UseLoads(new(Loads))
	}
	return other
}

// awaitsFlash reports whether an operation has to be repeated, and returns when it can be.
func (f *fixture) awaitsFlash(status Status) bool {
	if status != Loading && status != Delayed {
		return false
	}
	f.EndBatch()
	loaded := make(chan struct{})
	switch {
	case status == Loading && !f.loads.Await(func() { close(loaded) }):
		<-loaded
	case status == Delayed && f.mover == nil:
		time.Sleep(100 * time.Microsecond)
	case status == Delayed && !f.mover.step(1):
		f.clock.Advance(time.Millisecond)
	}
	return true
}

func (f *fixture) putWaiting(name string, p *Put) Result {
	for {
		if result := f.Put(f.key(name), p); !f.awaitsFlash(result.Status) {
			return result
		}
	}
}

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
	if result := f.putWaiting(name, &Put{Value: value, Expiry: f.Expiry(exptime)}); result.Status != OK {
		f.t.Helper()
		f.t.Fatalf("set %s of %d bytes: status %d", name, len(value), result.Status)
	}
}

// get returns nil for a miss.
func (f *fixture) get(name string) []byte {
	it, _, status := f.Get(f.key(name), PageSize)
	for f.awaitsFlash(status) {
		it, _, status = f.Get(f.key(name), PageSize)
	}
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
	for _, w := range f.store.allWorkers() {
		if w.loads != nil {
			w.loads.Close()
		}
	}
	for f.store.Stats().QueuedLoads > 0 {
		time.Sleep(time.Millisecond)
	}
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
	var compressed, onFlash Portion
	regionBytes := map[uint64]int64{}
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
					p := &compressed
					if d.OnFlash {
						p = &onFlash
						regionBytes[d.Location/uint64(s.Flash().RegionSize())] += int64(entrySize(r, &d))
					}
					*p = Portion{p.Items + 1, p.Bytes + int64(size.Total()), p.PlainBytes + int64(plainSize(r, d.Length))}
				}
			}
		}
	}
	check(liveBytes == 0, "the segments' live bytes")
	check(want == s.balance.read(), "the levels")
	check(compressed == s.Stats().Compressed, "the compressed items")
	if check(onFlash == s.Stats().OnFlash, "the items on flash"); s.Flash() != nil {
		for n, region := range s.Flash().Regions() {
			check(region.Live == regionBytes[uint64(n)], "a region's live bytes")
		}
	}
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
