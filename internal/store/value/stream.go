// Package value reads a stored value in any form: plain or compressed, from memory or from flash.
package value

import (
	"sync"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// BlockSize is the most of a value that one step of a Stream gives.
const BlockSize = encoded.BlockSize

// A Stream gives one version of a value block by block, and holds no lock. It has the very
// dictionary that the value was compressed with, whatever becomes of that dictionary's number.
// It is not safe for concurrent use, and the zero value is closed.
type Stream struct {
	// The stored bytes that are left, in this order.
	pages  [2]pages.Reader
	tail   []byte
	buffer *Buffer // behind tail, if the stream owns that

	dictionary           *encoded.Dictionary
	compressed, oneBlock bool
	left                 int
}

// A Buffer has room for a block, or for what a snapshot copies.
type Buffer [items.SnapshotBuffer]byte

var buffers = sync.Pool{New: func() any { return new(Buffer) }}

// NewBuffer returns one that the caller must Free.
func NewBuffer() *Buffer { return buffers.Get().(*Buffer) }

// Free ends the use of b.
func (b *Buffer) Free() { buffers.Put(b) }

// Open opens the stream on a locked item. For a stub, fromFlash is what has been read for it.
func (s *Stream) Open(e *items.Entry, fromFlash *pages.Reader) {
	buffer := NewBuffer()
	var snapshot items.Snapshot
	e.Snapshot(&snapshot, buffer[:0])
	s.OpenSnapshot(&snapshot, fromFlash)
	snapshot.Close()
	s.buffer = buffer
}

// OpenSnapshot is Open for a snapshot, whose buffer must outlast the stream.
func (s *Stream) OpenSnapshot(from *items.Snapshot, fromFlash *pages.Reader) {
	d := from.Descriptor
	if d.OnFlash {
		*s = Stream{left: d.Stored}
		s.pages[0] = fromFlash.Clone()
	} else {
		*s = Stream{tail: from.Tail, left: from.Stored}
		s.pages[0] = from.Pinned.Clone()
	}
	if from.IsEncoded && !d.Plain {
		s.skipDescriptor(d)
		s.dictionary, s.compressed, s.oneBlock, s.left = from.Dictionary, true, d.OneBlock(), d.Length
	}
}

// skipDescriptor passes what comes before the blocks. On flash that is as it was in memory.
func (s *Stream) skipDescriptor(d encoded.Descriptor) {
	var head [encoded.MaxDescriptor]byte
	d.OnFlash = false
	s.read(d.Append(head[:0]))
}

// Len is the bytes of the value that are left.
func (s *Stream) Len() int { return s.left }

// HoldsPages reports whether the stream keeps memory of the cache from being reclaimed.
func (s *Stream) HoldsPages() bool { return s.pages[0].Len()+s.pages[1].Len() > 0 }

func (s *Stream) storedLen() int { return s.pages[0].Len() + s.pages[1].Len() + len(s.tail) }

// read fills b with stored bytes, and reports whether there were enough.
func (s *Stream) read(b []byte) (whole bool) {
	n := s.pages[0].Copy(b)
	n += s.pages[1].Copy(b[n:])
	fromTail := copy(b[n:], s.tail)
	s.tail = s.tail[fromTail:]
	return n+fromTail == len(b)
}

// Park is for a stream that may stay open for long. It has keep copy what the stream has on the
// heap into the cache's pages, and fails if that does.
func (s *Stream) Park(keep func([]byte) (pages.Reader, bool)) (ok bool) {
	ok = true
	if len(s.tail) > 0 {
		s.pages[1], ok = keep(s.tail)
	}
	s.freeBuffer()
	return ok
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
		s.buffer.Free()
	}
	s.tail, s.buffer = nil, nil
}
