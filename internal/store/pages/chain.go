package pages

import (
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/offheap"
)

// A Chain is a sequence of bytes in linked pages, which never move. It is named after the page that
// it began with. Zero is none.
//
// A chain has one owner and any number of readers, and is freed when all have let go. The owner
// may add bytes at either end while it is being read, since that changes no byte that a reader
// has yet to see. So append and prepend cost only what they add.
type Chain ID

// An anchor describes a chain. Only the owner may use the fields other than users.
type anchor struct {
	users       atomic.Uint64
	first, last ID
	pages       uint32
}

// The parts of anchor.users.
//
//	63            32 31        1 0
//	+---------------+-----------+-------+
//	| pinned pages  | readers   | owned |
//	+---------------+-----------+-------+
const (
	owned       = 1
	oneReader   = 2
	readerMask  = 1<<32 - oneReader
	pinnedShift = 32
)

// Pages is the number of pages in a chain. Only its owner may call it.
func (p *Pool) Pages(c Chain) int {
	if c == 0 {
		return 0
	}
	return int(p.anchors.At(ID(c)).pages)
}

// IsRead reports whether a chain has readers, so that dropping it would free nothing yet.
func (p *Pool) IsRead(c Chain) bool { return p.anchors.At(ID(c)).users.Load()&readerMask != 0 }

// prefetch starts loading a chain's anchor, first link and first bytes, so that these three cache
// misses overlap. If the chain was prepended to, the last two are loaded in vain.
func (p *Pool) prefetch(c Chain) {
	first := [...]*byte{offheap.FirstByte(p.anchors.At(ID(c))), offheap.FirstByte(p.links.At(ID(c))), p.Start(ID(c))}
	offheap.PrefetchRuns(first[:])
}

// Pieces appends the bytes of a chain to dst, page by page. They are good while it is owned.
func (p *Pool) Pieces(dst [][]byte, c Chain) [][]byte {
	if c == 0 {
		return dst
	}
	a := p.anchors.At(ID(c))
	for id, n := a.first, a.pages; n > 0; n-- {
		l := p.links.At(id)
		dst = append(dst, p.Bytes(id.At(0))[l.start:l.end])
		id = l.next
	}
	return dst
}

// Front is the bytes of a chain's first page. They are good while it is owned.
func (p *Pool) Front(c Chain) []byte {
	first := p.anchors.At(ID(c)).first
	l := p.links.At(first)
	return p.Bytes(first.At(0))[l.start:l.end]
}

// extend puts a page with n bytes at the end of a chain, or starts a chain with it.
func (p *Pool) extend(c Chain, id ID, n int) Chain {
	*p.links.At(id) = link{end: uint16(n)}
	if c == 0 {
		a := p.anchors.At(id)
		a.users.Store(owned)
		a.first, a.last, a.pages = id, id, 1
		return Chain(id)
	}
	a := p.anchors.At(ID(c))
	p.links.At(a.last).next = id
	a.last = id
	a.pages++
	return c
}

// AppendPages copies as many whole pages as the pieces fill to the end of a chain, which may
// be none yet. It returns the chain and what is left of the pieces, whose list it changes.
func (f *FreeList) AppendPages(c Chain, pieces [][]byte) (Chain, [][]byte) {
	total := 0
	for _, piece := range pieces {
		total += len(piece)
	}
	for ; total >= Size; total -= Size {
		id := f.Take()
		for room := f.pool.Bytes(id.At(0)); len(room) > 0; {
			n := copy(room, pieces[0])
			room = room[n:]
			pieces[0] = pieces[0][n:]
			if len(pieces[0]) == 0 {
				pieces = pieces[1:]
			}
		}
		c = f.pool.extend(c, id, Size)
	}
	return c, pieces
}

// Prepend copies the pieces to the front of a chain.
func (f *FreeList) Prepend(c Chain, pieces [][]byte) {
	p := f.pool
	a := p.anchors.At(ID(c))
	for i := len(pieces) - 1; i >= 0; i-- {
		for piece := pieces[i]; len(piece) > 0; {
			if p.links.At(a.first).start == 0 {
				id := f.Take()
				*p.links.At(id) = link{next: a.first, start: Size, end: Size}
				a.first = id
				a.pages++
			}
			first := p.links.At(a.first)
			n := min(int(first.start), len(piece))
			first.start -= uint16(n)
			copy(p.Bytes(a.first.At(int(first.start))), piece[len(piece)-n:])
			piece = piece[:len(piece)-n]
		}
	}
}

// LinkAfter moves the pages of other, which nobody reads, to the end of c.
func (p *Pool) LinkAfter(c, other Chain) {
	a, b := p.anchors.At(ID(c)), p.anchors.At(ID(other))
	p.links.At(a.last).next = b.first
	a.last = b.last
	a.pages += b.pages
}

// LinkBefore moves the pages of other, which nobody reads, to the front of c.
func (p *Pool) LinkBefore(c, other Chain) {
	a, b := p.anchors.At(ID(c)), p.anchors.At(ID(other))
	p.links.At(b.last).next = a.first
	a.first = b.first
	a.pages += b.pages
}

// Drop ends the ownership of a chain, if c is one. Without readers its pages join the list.
func (f *FreeList) Drop(c Chain) {
	if c == 0 {
		return
	}
	a := f.pool.anchors.At(ID(c))
	users := a.users.And(^uint64(owned))
	if users&readerMask == 0 {
		f.giveAll(a.first, a.last, int(a.pages))
	}
}
