package store

import (
	"encoding/binary"
	"slices"
	"sync"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// BlockSize is the most of a value that one step of a Stream gives.
const BlockSize = encoded.BlockSize

// A Stream gives one version of a value block by block, and holds no lock. It has the very
// dictionary that the value was compressed with, whatever becomes of that dictionary's number.
// It is not safe for concurrent use, and the zero value is closed.
type Stream struct {
	// The stored bytes that are left, in this order.
	pages  [2]Reader
	tail   []byte
	buffer *[pages.Size]byte // behind tail, if that is from tailBuffers

	dictionary           *encoded.Dictionary
	compressed, oneBlock bool
	left                 int
}

var tailBuffers = sync.Pool{New: func() any { return new([pages.Size]byte) }}

// OpenStream opens s, which the caller must Close.
func (it *Item) OpenStream(s *Stream) { it.worker.openStream(s, &it.entry) }

func (w *Worker) openStream(s *Stream, e *index.Entry) {
	r, f := e.Record, e.Record.Footprint()
	if w.isOnFlash(r) {
		w.openLoaded(s, w.descriptor(r, f))
		return
	}
	*s = Stream{buffer: tailBuffers.Get().(*[pages.Size]byte), left: f.Value}
	if s.tail = w.tail(e.Address, f).AppendTo(s.buffer[:0]); f.Value > f.Tail {
		s.pages[0] = w.store.pool.Open(r.Chain(), f.Value-f.Tail)
	}
	if r.Is(record.Encoded) {
		d, blocksAt, _ := encoded.Parse(w.front(r, f))
		s.startDecoding(d, blocksAt, w.store.compression.library.Dictionary(d.Dictionary))
	}
}

func (w *Worker) openLoaded(s *Stream, d encoded.Descriptor) {
	*s = Stream{left: d.Length}
	if s.pages[0] = w.loaded.stored.Clone(); !d.Plain {
		var head [encoded.MaxDescriptor]byte
		d.OnFlash = false
		s.startDecoding(d, len(d.Append(head[:0])), w.store.compression.library.Dictionary(d.Dictionary))
	}
}

func (s *Stream) startDecoding(d encoded.Descriptor, blocksAt int, dictionary *encoded.Dictionary) {
	var skipped [encoded.MaxDescriptor]byte
	s.read(skipped[:blocksAt])
	s.dictionary, s.compressed, s.oneBlock, s.left = dictionary, true, d.OneBlock(), d.Length
}

// Len is the bytes of the value that are left.
func (s *Stream) Len() int { return s.left }

// HoldsPages reports whether the stream keeps memory of the cache from being reclaimed.
func (s *Stream) HoldsPages() bool { return s.pages[0].Len()+s.pages[1].Len() > 0 }

func (s *Stream) read(b []byte) (whole bool) {
	n := s.pages[0].Copy(b)
	n += s.pages[1].Copy(b[n:])
	fromTail := copy(b[n:], s.tail)
	s.tail = s.tail[fromTail:]
	return n+fromTail == len(b)
}

// Close may be called again.
func (s *Stream) Close() {
	s.pages[0].Close()
	s.pages[1].Close()
	s.freeBuffer()
	*s = Stream{}
}

func (s *Stream) freeBuffer() {
	if s.buffer != nil {
		tailBuffers.Put(s.buffer)
	}
	s.tail, s.buffer = nil, nil
}

// Park is for a stream that may stay open for long. It moves what that has on the heap into the
// cache's pages, and fails as Keep does.
func (w *Worker) Park(s *Stream, overdraft int64) (ok bool) {
	if len(s.tail) == 0 {
		s.freeBuffer()
		return true
	}
	defer s.freeBuffer()
	s.pages[1], ok = w.Keep(s.tail, overdraft)
	return ok
}

// AppendBlock appends the next BlockSize bytes of a stream to dst, or all that are left.
func (w *Worker) AppendBlock(dst []byte, s *Stream) []byte {
	if s.compressed {
		defer w.timeDecoding()()
	}
	dst, ok := w.appendBlock(dst, s)
	if !ok {
		w.busy = true // so that the process ends
		panic("store: a compressed value is damaged")
	}
	return dst
}

func (w *Worker) appendBlock(dst []byte, s *Stream) (_ []byte, ok bool) {
	n := min(s.left, BlockSize)
	if s.left -= n; !s.compressed {
		dst = slices.Grow(dst, n)
		return dst[:len(dst)+n], s.read(dst[len(dst):][:n])
	}
	block, size := w.blockBuffer(), s.pages[0].Len()+s.pages[1].Len()+len(s.tail)
	if !s.oneBlock {
		s.read(block[:encoded.BlockPrefix])
		size = int(binary.LittleEndian.Uint16(block))
	}
	if size > len(block) || !s.read(block[:size]) {
		return dst, false
	}
	return s.dictionary.AppendBlock(dst, block[:size], n)
}

func (w *Worker) blockBuffer() []byte {
	if w.block == nil {
		w.block = new([encoded.MaxBlock]byte)
	}
	return w.block[:]
}

// timeDecoding starts to time one decoding in so many, and returns what ends that.
func (w *Worker) timeDecoding() (end func()) {
	const every = 61
	if w.decodes++; w.decodes%every != 0 {
		return func() {}
	}
	clock := w.store.time.clock
	start := clock.Elapsed()
	return func() { w.counts[noClass][DecompressionNanoseconds].add(every * int64(clock.Elapsed()-start)) }
}

func (it *Item) appendDecoded(dst []byte) []byte {
	return it.worker.appendDecoded(dst, &it.entry, it.length)
}

func (w *Worker) appendDecoded(dst []byte, e *index.Entry, length int) []byte {
	if length >= BlockSize || w.isOnFlash(e.Record) {
		var s Stream
		defer s.Close()
		for w.openStream(&s, e); s.Len() > 0; {
			dst = w.AppendBlock(dst, &s)
		}
		return dst
	}
	defer w.timeDecoding()()
	tail := w.tail(e.Address, e.Record.Footprint())
	stored := tail.First
	if len(tail.Rest) > 0 {
		stored = tail.AppendTo(w.blockBuffer()[:0])
	}
	d, _, _ := encoded.Parse(stored)
	dst, ok := w.store.compression.library.Dictionary(d.Dictionary).AppendValue(dst, stored)
	if !ok {
		panic("store: a compressed value is damaged")
	}
	return dst
}
