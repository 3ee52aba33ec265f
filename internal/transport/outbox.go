package transport

import (
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/protocol"
)

// A part is a run of bytes in one of three places: the thread's buffer, from which it is borrowed
// for one turn, a small buffer, or the store's pages.
type part struct {
	bytes     []byte
	body      protocol.Body
	next      *part              // in an outbox
	small     *[smallBuffer]byte // behind bytes, if this is the last part that uses it
	pageBytes int32              // what it adds to budget.unsent or budget.spilled
	borrowed  bool
	input     bool // it is spilled input, and not of a reply
	final     bool // counted, and encrypted if that is due
}

var parts = sync.Pool{New: func() any { return new(part) }}

// newPart returns an empty part, which the caller must free.
func newPart() *part { return parts.Get().(*part) }

func (p *part) len() int { return len(p.bytes) + p.body.Len() }

// counter is where the budget counts p's pages.
func (p *part) counter(b *budget) *atomic.Int64 {
	if p.input {
		return &b.spilled
	}
	return &b.unsent
}

// borrowedRun yields p and the later parts that borrow the same buffer. Their bytes follow each other
// there.
func (p *part) borrowedRun(yield func(*part) bool) {
	for q := p; q != nil; q = q.next {
		if q.borrowed && q.final == p.final && !yield(q) {
			return
		}
	}
}

// detach copies all that was borrowed with p to one place, since the few bytes between two bodies
// are not worth a page. It fails if there is no memory for them.
func (p *part) detach(t *thread) bool {
	last, total := p, 0
	for q := range p.borrowedRun {
		last, total = q, total+len(q.bytes)
	}
	if total <= smallBuffer {
		rest := append(t.budget.get(smallBuffer, false), p.bytes[:total]...)
		last.small = (*[smallBuffer]byte)(rest[:smallBuffer])
		for q := range p.borrowedRun {
			n := len(q.bytes)
			q.bytes, q.borrowed = rest[:n], false
			rest = rest[n:]
		}
		return true
	}
	rest, ok := t.handler.Keep(p.bytes[:total])
	last.pageBytes = int32(protocol.KeptBytes(rest.Len()))
	last.counter(t.budget).Add(int64(last.pageBytes))
	for q := range p.borrowedRun {
		q.body = rest.Clone()
		q.body.Truncate(rest.Discard(len(q.bytes)))
		q.bytes, q.borrowed = nil, false
	}
	return ok
}

func (p *part) free(b *budget) {
	if p.small != nil {
		b.put(p.small[:])
	}
	p.body.Close()
	if p.pageBytes > 0 {
		p.counter(b).Add(-int64(p.pageBytes))
	}
	*p = part{}
	parts.Put(p)
}

// An outbox is the rest of a reply: bytes and bodies by turns, and in front of them what is already
// in its final form. No part is empty. The zero value has none, and costs an idle connection one word.
type outbox struct{ first *part }

func (o *outbox) empty() bool { return o.first == nil }

// push adds an empty part at the front.
func (o *outbox) push() *part {
	p := newPart()
	p.next, o.first = o.first, p
	return p
}

func (o *outbox) pop(b *budget) {
	p := o.first
	o.first = p.next
	p.free(b)
}

// put takes over a reply's bodies and borrows its bytes. The outbox must be empty.
func (o *outbox) put(reply protocol.Reply) {
	bytes := reply.Bytes
	for i := len(reply.Bodies) - 1; i >= 0; i-- {
		in := &reply.Bodies[i]
		o.pushBytes(bytes[in.At:], false)
		o.push().body = in.Body
		in.Body = protocol.Body{}
		bytes = bytes[:in.At]
	}
	o.pushBytes(bytes, false)
}

// putFinal borrows bytes that go out before all else. There must be no others of their kind.
func (o *outbox) putFinal(b []byte) { o.pushBytes(b, true) }

func (o *outbox) pushBytes(b []byte, final bool) {
	if len(b) > 0 {
		p := o.push()
		p.bytes, p.borrowed, p.final = b, true, final
	}
}

func (o *outbox) startsFinal() bool { return o.first.final }

// detach copies all parts that lie in the thread's buffer out of it. It fails if there is no memory.
func (o *outbox) detach(t *thread) bool {
	for p := o.first; p != nil; p = p.next {
		if p.borrowed && !p.detach(t) {
			return false
		}
	}
	return true
}

func (o *outbox) pinsPages() bool {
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

// discard drops the first n bytes, which have been sent.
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
