package transport

import (
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/admission"
	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/protocol"
)

const (
	// A connection may always have a buffer of this size for each direction, so that small
	// requests are served whatever other clients do.
	smallBuffer = protocol.MaxBufferedStore

	maxCachedBytes   = 1 << 20
	maxCachedBuffers = 16
)

// A budget hands out the buffers of unfinished requests. Beyond the small ones those are for
// long lines, and for pipelines from one turn to the next. Values and unsent replies are not
// here but in the store's pages.
type budget struct {
	limit       int64
	clock       connClock
	used        atomic.Int64 // by connections
	unsent      atomic.Int64 // of the store's pages, for replies
	spilled     atomic.Int64 // of the store's pages, for input
	exhaustedAt atomic.Int64 // when a connection last had to wait; zero if never
	small       sync.Pool

	mu          sync.Mutex
	cached      [][]byte // freed buffers, kept because fresh pages cost a fault each
	cachedBytes int64
}

// bufferSize rounds up to a quarter of a power of two, so that buffers can be reused.
func bufferSize(n int) int {
	step := max(smallBuffer, 1<<bits.Len(uint(n))/8)
	return max(1, (n+step-1)/step) * step
}

// nearlySpent reports whether reads should stay small, so that there is room for what threads have read
// already.
func (b *budget) nearlySpent() bool {
	return admission.IsBufferBudgetNearlySpent(b.used.Load(), b.limit)
}

// get returns an empty buffer of at least n bytes, or nil if the budget is spent. What a
// thread has already read or produced must go somewhere, so for that it overdraws: by at
// most its own buffers, since reads are small from then on.
func (b *budget) get(n int, overdraw bool) []byte {
	if n <= smallBuffer {
		if reused, ok := b.small.Get().(*[smallBuffer]byte); ok {
			return reused[:0]
		}
		return make([]byte, 0, smallBuffer)
	}
	size := bufferSize(n)
	b.mu.Lock()
	defer b.mu.Unlock()
	if !overdraw && b.used.Load()+int64(size) > b.limit {
		b.exhaustedAt.Store(int64(b.clock.now()))
		return nil
	}
	buf := b.uncache(slices.IndexFunc(b.cached, func(c []byte) bool { return cap(c) == size }))
	if buf == nil {
		for len(b.cached) > 0 && b.used.Load()+b.cachedBytes+int64(size) > b.limit {
			offheap.Free(b.uncache(0))
		}
		var err error
		if buf, err = offheap.Alloc(size); err != nil {
			return nil
		}
	}
	b.used.Add(int64(size))
	return buf[:0]
}

// uncache takes the buffer at index i out of the cache. It returns nil if i is negative.
func (b *budget) uncache(i int) []byte {
	if i < 0 {
		return nil
	}
	buf := b.cached[i]
	b.cached = slices.Delete(b.cached, i, i+1)
	b.cachedBytes -= int64(cap(buf))
	return buf
}

// put takes back a buffer that came from get.
func (b *budget) put(buf []byte) {
	if cap(buf) == smallBuffer {
		b.small.Put((*[smallBuffer]byte)(buf[:smallBuffer]))
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.used.Add(-int64(cap(buf)))
	if cap(buf) > maxCachedBytes {
		offheap.Free(buf)
		return
	}
	b.cached = append(b.cached, buf)
	b.cachedBytes += int64(cap(buf))
	for b.cachedBytes > maxCachedBytes || len(b.cached) > maxCachedBuffers {
		offheap.Free(b.uncache(0))
	}
}

func (b *budget) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for len(b.cached) > 0 {
		offheap.Free(b.uncache(0))
	}
}
