package value

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// One decoding in so many is timed. The number is prime, so that it keeps step with no batch.
const timedEvery = 61

// A Decoder reads values for one thread. It is not safe for concurrent use.
type Decoder struct {
	thread  *items.Thread
	block   *[encoded.MaxBlock]byte // for one that lies in two pages; nil until then
	decodes uint32
}

// NewDecoder returns a decoder that counts its time for a thread.
func NewDecoder(t *items.Thread) Decoder { return Decoder{thread: t} }

// AppendValue appends the whole value of a locked, encoded item to dst. For a stub, fromFlash is
// what has been read for it.
func (d *Decoder) AppendValue(dst []byte, e *items.Entry, fromFlash *pages.Reader) []byte {
	descriptor := e.Descriptor()
	if descriptor.OnFlash || !descriptor.OneBlock() {
		var s Stream
		s.Open(e, fromFlash)
		for s.Len() > 0 {
			dst = d.AppendBlock(dst, &s)
		}
		s.Close()
		return dst
	}
	began, isTimed := d.beginTiming()
	tail := e.Tail(e.Record().Footprint())
	stored := tail.First
	if len(tail.Rest) > 0 {
		stored = tail.AppendTo(d.blockBuffer()[:0])
	}
	dst, ok := d.thread.Table().Dictionary(descriptor.Dictionary).AppendValue(dst, stored)
	if !ok {
		d.fail()
	}
	if isTimed {
		d.endTiming(began)
	}
	return dst
}

// AppendBlock appends the next BlockSize bytes of a stream to dst, or all that are left.
func (d *Decoder) AppendBlock(dst []byte, s *Stream) []byte {
	var began time.Duration
	var isTimed bool
	if s.compressed {
		began, isTimed = d.beginTiming()
	}
	dst, ok := d.TryBlock(dst, s)
	if !ok {
		d.fail()
	}
	if isTimed {
		d.endTiming(began)
	}
	return dst
}

// TryBlock is AppendBlock for a value that may be damaged.
func (d *Decoder) TryBlock(dst []byte, s *Stream) (_ []byte, ok bool) {
	n := min(s.left, BlockSize)
	s.left -= n
	if !s.compressed {
		dst = slices.Grow(dst, n)
		return dst[:len(dst)+n], s.read(dst[len(dst):][:n])
	}
	block, size := d.blockBuffer(), s.storedLen()
	if !s.oneBlock {
		s.read(block[:encoded.BlockPrefix])
		size = int(binary.LittleEndian.Uint16(block))
	}
	if size > len(block) || !s.read(block[:size]) {
		return dst, false
	}
	return s.dictionary.AppendBlock(dst, block[:size], n)
}

// fail leaves the thread busy, so that the process ends: every value was decoded once before it
// was stored, so the memory itself cannot be trusted.
func (d *Decoder) fail() {
	d.thread.Enter()
	panic("store: a compressed value is damaged")
}

func (d *Decoder) blockBuffer() []byte {
	if d.block == nil {
		d.block = new([encoded.MaxBlock]byte)
	}
	return d.block[:]
}

func (d *Decoder) beginTiming() (began time.Duration, isTimed bool) {
	d.decodes++
	if d.decodes%timedEvery != 0 {
		return 0, false
	}
	return d.thread.Table().Clock().Elapsed(), true
}

func (d *Decoder) endTiming(began time.Duration) {
	took := d.thread.Table().Clock().Elapsed() - began
	d.thread.Count(counts.DecompressionNanoseconds, timedEvery*int64(took))
}
