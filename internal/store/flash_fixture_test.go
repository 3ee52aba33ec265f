package store

import (
	"log/slog"
	"path/filepath"
	"sync"
	"testing"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store/offload"
)

func withFlash(t testing.TB, opts Options, size int64) Options {
	opts.FlashSettings = FlashSettings{MaxLive: 0.67, RecacheRate: 1}
	opts.Flash = flash.Open(flash.Options{
		Files: []flash.File{{Path: filepath.Join(t.TempDir(), "flash"), Size: size}}, MaxValue: max(opts.MaxValue, 64<<10),
		Clock: clock.System(), Log: slog.Default(),
	})
	t.Cleanup(opts.Flash.Close)
	return opts
}

// newFlashFixture has a mover that works only when a writer is delayed, or the test calls it. A
// size of zero gives no flash.
func newFlashFixture(t testing.TB, opts Options, size int64) *fixture {
	if size == 0 {
		return newFixture(t, opts)
	}
	f := newFixture(t, withFlash(t, opts, size))
	buffers, err := offheap.Alloc(offload.MoverMemory)
	if err != nil {
		t.Fatal(err)
	}
	f.store.Flash().Start()
	f.mover = f.store.sources.NewOffloader(buffers)
	f.becomeClient()
	var reading sync.WaitGroup
	reading.Go(func() {
		for disk := f.store.Flash().NewReader(); f.store.sources.Flash.ServeRead(disk); {
		}
	})
	t.Cleanup(func() {
		f.store.sources.Flash.CloseQueue()
		reading.Wait()
		offheap.Free(buffers)
	})
	return f
}
