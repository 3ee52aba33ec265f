package index

import (
	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// All in this file reads the index without locks, and so gives only hints. What it reads may be
// out of date, but every page stays mapped.

// A Hint is where a key's buckets were.
type Hint struct{ lower, upper *byte }

// prefetchGroup keys are loaded together, so that their addresses are translated side by side.
const prefetchGroup = 8

// A Prefetcher loads buckets while its caller goes on to further keys. The zero value is ready.
type Prefetcher struct {
	lower, upper [prefetchGroup]*byte
	n            uint
}

// Prefetch queues the buckets of a hash for loading into the processor's cache. The loads start when
// a group is full, or at Flush.
func (x *Index) Prefetch(p *Prefetcher, hash uint64) Hint {
	start := x.pool.Start(x.tableAt(position(hash)).page())
	lower, upper := bucketsOf(hash)
	h := Hint{offheap.FirstByte(bucketAt(start, lower)), offheap.FirstByte(bucketAt(start, upper))}
	p.lower[p.n%prefetchGroup], p.upper[p.n%prefetchGroup] = h.lower, h.upper
	p.n++
	if p.n == prefetchGroup {
		p.Flush()
	}
	return h
}

// Flush starts the loads that are still to be started.
func (p *Prefetcher) Flush() {
	offheap.Claim(p.lower[:p.n])
	offheap.Prefetch(p.upper[:p.n])
	p.n = 0
}

// Guess gives the addresses of up to two records, of which one is likely to be the key's. Zero is none.
func (h Hint) Guess(hash uint64) (first, second pages.Address) {
	var p pair
	p[0], p[1] = offheap.At[bucket](h.lower), offheap.At[bucket](h.upper)
	m := p.matching(tagOf(hash))
	if m == 0 {
		return 0, 0
	}
	if others := m & (m - 1); others != 0 {
		second = p.slot(others).address()
	}
	return p.slot(m).address(), second
}
