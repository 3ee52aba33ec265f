package transport

import (
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/protocol"
)

// A part is a run of bytes in one of three places: the thread's buffer, from which it is borrowed
// for one turn, a small buffer of its own, or the store's pages.
type part struct {
	bytes []byte
	small *[smallBuffer]byte // behind bytes, unless they are borrowed
	body  protocol.Body
	kept  int32 // what it adds to budget.unsent or budget.parked
	input bool
	final bool  // counted, and encrypted if that is due
	next  *part // in an outbox
}

func (p *part) len() int { return len(p.bytes) + p.body.Len() }

func (p *part) counter(b *budget) *atomic.Int64 {
	if p.input {
		return &b.parked
	}
	return &b.unsent
}

// own copies borrowed bytes. It fails if there is no memory for them.
func (p *part) own(t *thread, mayBeSmall bool) (ok bool) {
	switch {
	case len(p.bytes) == 0 || p.small != nil:
		return true
	case len(p.bytes) <= smallBuffer && mayBeSmall:
		p.bytes = append(t.budget.get(smallBuffer, false), p.bytes...)
		p.small = (*[smallBuffer]byte)(p.bytes[:smallBuffer])
		return true
	}
	p.body, ok = t.handler.Keep(p.bytes)
	p.bytes, p.kept = nil, int32(protocol.KeptBytes(p.body.Len()))
	p.counter(t.budget).Add(int64(p.kept))
	return ok
}

func (p *part) free(b *budget) {
	if p.small != nil {
		b.put(p.small[:])
	}
	if p.body.Close(); p.kept > 0 {
		p.counter(b).Add(-int64(p.kept))
	}
	*p = part{}
}

// An outbox is the rest of a reply: bytes and bodies by turns, and in front of them what is already
// in its final form. No part is empty. The zero value has none, and costs an idle connection one word.
type outbox struct{ first *part }

// smallPerOutbox bounds the buffers that one outbox has outside the memory limit.
const smallPerOutbox = 3

var parts = sync.Pool{New: func() any { return new(part) }}

func (o *outbox) empty() bool { return o.first == nil }

// push adds an empty part at the front.
func (o *outbox) push() *part {
	p := parts.Get().(*part)
	p.next, o.first = o.first, p
	return p
}

func (o *outbox) pop(b *budget) {
	p := o.first
	o.first = p.next
	p.free(b)
	parts.Put(p)
}

// put takes over a reply's bodies and borrows its bytes. The outbox must be empty.
func (o *outbox) put(reply protocol.Reply) {
	bytes := reply.Bytes
	for i := len(reply.Bodies) - 1; i >= 0; i-- {
		in := &reply.Bodies[i]
		o.pushBytes(bytes[in.At:], false)
		o.push().body, in.Body, bytes = in.Body, protocol.Body{}, bytes[:in.At]
	}
	o.pushBytes(bytes, false)
}

// putFinal borrows bytes that go out before all else. There must be no others of their kind.
func (o *outbox) putFinal(b []byte) { o.pushBytes(b, true) }

func (o *outbox) pushBytes(b []byte, final bool) {
	if len(b) > 0 {
		p := o.push()
		p.bytes, p.final = b, final
	}
}

func (o *outbox) startsFinal() bool { return o.first.final }

// own ends the borrowing. It fails if there is no memory.
func (o *outbox) own(t *thread) bool {
	small := 0
	for p := o.first; p != nil; p = p.next {
		if !p.own(t, p.final || small < smallPerOutbox-1) {
			return false
		}
		if p.small != nil && !p.final {
			small++
		}
	}
	return true
}

func (o *outbox) holdsPages() bool {
	for p := o.first; p != nil; p = p.next {
		if p.body.Len() > 0 {
			return true
		}
	}
	return false
}

// peek fills pieces with up to limit of the next bytes, all final or all not, and counts them.
func (o *outbox) peek(pieces [][]byte, limit int) (_ [][]byte, total int) {
	for p := o.first; p != nil; p = p.next {
		before := len(pieces)
		if len(p.bytes) > 0 {
			pieces = append(pieces, p.bytes)
		}
		pieces = p.body.Peek(pieces, limit-total)
		for j := before; j < len(pieces); j++ {
			pieces[j] = pieces[j][:min(len(pieces[j]), limit-total)]
			total += len(pieces[j])
		}
		if total == limit || len(pieces) == cap(pieces) || p.final {
			break
		}
	}
	return pieces, total
}

// discard passes n bytes.
func (o *outbox) discard(b *budget, n int) {
	for !o.empty() && n >= o.first.len() {
		n -= o.first.len()
		o.pop(b)
	}
	if p := o.first; n > 0 && len(p.bytes) > 0 {
		p.bytes = p.bytes[n:]
	} else if n > 0 {
		p.body.Discard(n)
	}
}

func (o *outbox) free(b *budget) {
	for !o.empty() {
		o.pop(b)
	}
}
