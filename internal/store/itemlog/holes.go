package itemlog

import (
	"math/bits"

	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// Overwrites that change a value's length leave holes all over the log, and in a cache that is
// four fifths full, compaction would move two bytes for each byte stored. But the sizes that
// such a workload frees are the sizes that it asks for. So each writer remembers the last few
// holes of each size, and fills them again.

const (
	minHoleBits  = 5
	mantissaBits = 4 // sizes in one bin differ by at most 6%
	bins         = (15 - minHoleBits) << mantissaBits
	binDepth     = 8
	// A record goes into a hole of its own bin or of the next two.
	binsSearched = 3
)

type hole struct {
	page         pages.ID
	generation   uint32 // a hole is void once its segment has been freed
	offset, size uint16
}

type bin struct {
	count uint32
	holes [binDepth]hole
}

type holes [eviction.Queues][bins + binsSearched]bin

func binOf(size int) int {
	high := bits.Len(uint(size|1<<minHoleBits)) - 1
	return (high-minHoleBits)<<mantissaBits | size>>(high-mantissaBits)&(1<<mantissaBits-1)
}

func (h *holes) add(in status, at pages.Address, size int) {
	if b := &h[in.queue()][binOf(size)]; b.count < binDepth && size >= 1<<minHoleBits && in&noHoles == 0 {
		b.holes[b.count] = hole{at.Page(), in.generation(), uint16(at.Offset()), uint16(size)}
		b.count++
	}
}

// ForgetHoles is for a flush, after which no old segment may be written.
func (w *Writer) ForgetHoles() {
	for q := range w.holes {
		for i := range w.holes[q] {
			if b := &w.holes[q][i]; b.count > 0 { // so that memory that was never used stays so
				b.count = 0
			}
		}
	}
}

// Reuse finds a hole for a live record without a chain. The caller fills all of it, with the
// record and a gap, and then calls Filled. The address is zero if there is no hole.
func (w *Writer) Reuse(r *Request) (at pages.Address, room []byte) {
	first := binOf(r.Size)
	for i := range binsSearched {
		b := &w.holes[r.Queue%eviction.Queues][first+i]
		for b.count > 0 && int(b.holes[b.count-1].size) >= r.Size {
			b.count--
			h := b.holes[b.count]
			s := w.log.status(h.page)
			if s.generation() == h.generation && s&claimed == 0 &&
				w.log.statuses.At(h.page).CompareAndSwap(uint64(s), uint64(s)+claimed+uint64(r.Size)) {
				at = h.page.At(int(h.offset))
				if r.Urgency > Urgency(w.log.expiries.leaves.At(h.page).Load()) {
					w.log.NoteExpiry(at, r.Urgency)
				}
				return at, w.log.pool.Bytes(at)[:h.size]
			}
		}
	}
	return 0, nil
}

// Filled ends a Reuse.
func (w *Writer) Filled(at pages.Address) { w.log.adjust(at.Page(), -claimed) }
