package record

import (
	"bytes"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/warmshelf/warmshelf/internal/store/pages"
)

func drawHeader(t *rapid.T) Header {
	return Header{
		Expiry: rapid.SampledFrom([]int64{0, 1, math.MaxUint32, math.MaxUint32 + 1, 1<<40 - 1}).Draw(t, "expiry"),
		CAS:    rapid.SampledFrom([]uint64{1, MaxShortCAS, MaxShortCAS + 1, math.MaxUint64}).Draw(t, "cas"),
		Flags:  rapid.SampledFrom([]uint32{0, 1, math.MaxUint32}).Draw(t, "flags"),
		Access: rapid.Uint32Range(0, AccessMask).Draw(t, "access"),
		State:  State(rapid.ByteMax(byte(dead)-1).Draw(t, "state")),
	}
}

func TestARecordGivesBackWhatWasEncoded(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		key, h := rapid.SliceOfN(rapid.Byte(), 1, 250).Draw(t, "key"), drawHeader(t)
		tail, chainPages := rapid.IntRange(0, pages.Size-1).Draw(t, "tail"), rapid.IntRange(0, 2).Draw(t, "chain pages")
		chain := pages.Chain(chainPages * 77)
		shape, f := Plan(h.Shape(), len(key), tail, tail+chainPages*pages.Size)
		r := Record(bytes.Repeat([]byte{0xff}, f.Header))
		r.Encode(key, &h, shape, f, chain)
		if next := drawHeader(t); r.Fits(&next) {
			r.Update(&next)
			h = next
		}
		if r.Header() != h || r.PeekExpiry() != h.Expiry || r.Footprint() != f || r.Chain() != chain || !bytes.Equal(r.Key(), key) {
			t.Fatalf("got %+v and %+v, want %+v and %+v", r.Header(), r.Footprint(), h, f)
		}
		if stride, live := r.PeekStride(); stride != f.InLog() || !live || PeekLen(r) != f.InLog() {
			t.Fatalf("a walk takes %d bytes and a prefetch %d, want %d", stride, PeekLen(r), f.InLog())
		}
		r.Kill()
		if stride, live := r.PeekStride(); stride != f.InLog() || live {
			t.Fatalf("once dead it has %d bytes, and live is %v", stride, live)
		}
	})
}

func TestAWalkStepsAcrossAGapOfAnyLength(t *testing.T) {
	for length := range 300 {
		gap, at := make([]byte, length), 0
		for FillGap(gap); at < length; {
			stride, live := Record(gap[at:]).PeekStride()
			if at += stride; live || at > length {
				t.Fatalf("in a gap of %d bytes the walk came to %d, and live is %v", length, at, live)
			}
		}
	}
}

// A prefetch may look at memory that has since been put to any other use.
func TestPeekLenTakesAnyBytes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		if n := PeekLen(rapid.SliceOfN(rapid.Byte(), 0, 300).Draw(t, "bytes")); n < 0 {
			t.Fatal(n)
		}
	})
}
