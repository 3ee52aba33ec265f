package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/reclaim"
)

const mib = 1 << 20

type fixture struct {
	*Worker
	t          testing.TB
	clock      *clock.Manual
	mover      *reclaim.Offloader  // nil without flash, and if it runs by itself
	clients    *[]*FlashReads      // of all workers
	maintainer *reclaim.Maintainer // nil until it is needed
}

func newFixture(t testing.TB, opts Options) *fixture {
	clk := clock.NewManual(time.Unix(1_800_000_000, 0))
	if opts.Clock == nil {
		opts.Clock = clk
	}
	opts.Threads = max(opts.Threads, 4)
	if opts.MaxValue == 0 {
		opts.MaxValue = int(opts.Limit / 2)
	}
	s, err := New(opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return &fixture{Worker: s.NewWorker(), t: t, clock: clk, clients: new([]*FlashReads)}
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
	other := &fixture{Worker: f.store.NewWorker(), t: f.t, clock: f.clock, mover: f.mover, clients: f.clients}
	if f.store.Flash() != nil {
		other.becomeClient()
	}
	return other
}

func (f *fixture) becomeClient() {
	*f.clients = append(*f.clients, new(FlashReads))
	f.UseFlashReads((*f.clients)[len(*f.clients)-1])
}

// awaitsFlash reports whether an operation has to be repeated, and returns when it can be.
func (f *fixture) awaitsFlash(status Status) bool {
	if status != OnFlash && status != Delayed {
		return false
	}
	f.EndBatch()
	loaded := make(chan struct{})
	switch {
	case status == OnFlash && !f.unpacker.client.Await(func() { close(loaded) }):
		<-loaded
	case status == Delayed && f.mover == nil:
		time.Sleep(100 * time.Microsecond)
	case status == Delayed && !f.mover.Step(1):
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

func (f *fixture) total(c counts.Counter) int64 { return f.store.Stats().Counts.Total(c) }

// maintain does one step of maintenance, and reports whether there was one.
func (f *fixture) maintain() bool {
	f.EndBatch()
	if f.maintainer == nil {
		f.maintainer = f.store.sources.NewMaintainer()
	}
	worked, _ := f.maintainer.Step()
	f.Begin()
	return worked
}

func (f *fixture) tidy() {
	for f.maintain() {
	}
}

// verify checks that index, log, totals, pool and flash all tell the same story. No draft or
// reader may be open.
func (f *fixture) verify() {
	f.t.Helper()
	for _, client := range *f.clients {
		client.Close()
	}
	for f.store.Stats().QueuedFlashReads > 0 {
		runtime.Gosched()
	}
	for f.mover != nil && f.mover.HasBatch() {
		f.mover.Step(1)
	}
	for c := f.store.sources.Compressors; c != nil && c.HasUnfinished(); {
		f.maintain()
	}
	if err := verifyStore(f.Worker); err != nil || f.store.Pinned() != 0 {
		f.t.Fatalf("%d bytes are pinned; broken invariants: %v", f.store.Pinned(), err)
	}
}

// verifyStore allows for open drafts and readers.
func verifyStore(w *Worker) error {
	device := w.store.Flash()
	var onFlash int64
	err := items.Verify(w.thread, func(e *items.Entry) {
		if e.IsStub() {
			onFlash += int64(flash.EntrySize(len(e.Record().Key()), e.Descriptor().Stored))
		}
	})
	if device != nil {
		for _, region := range device.Regions() {
			onFlash -= region.Live
		}
	}
	if onFlash != 0 {
		err = errors.Join(err, fmt.Errorf("the stubs name %d bytes more than are live on flash", onFlash))
	}
	return err
}
