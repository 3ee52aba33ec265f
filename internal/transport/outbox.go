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
	final bool // counted, and encrypted if that is due
}

func (p *part) len() int { return len(p.bytes) + p.body.Len() }

func (p *part) counter(b *budget) *atomic.Int64 {
	if p.input {
		return &b.parked
	}
	return &b.unsent
}

// own copies borrowed bytes. It fails if there is no memory for them.
func (p *part) own(t *thread) (ok bool) {
	switch {
	case len(p.bytes) == 0 || p.small != nil:
		return true
	case len(p.bytes) <= smallBuffer:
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

// An outbox is the rest of a reply: bytes, a body and more bytes, and in front of them what is
// already in its final form. The zero value is empty, and costs an idle connection one word.
type outbox struct{ parts *[4]part }

var outboxes = sync.Pool{New: func() any { return new([4]part) }}

func (o *outbox) empty() bool { return o.parts == nil }

func (o *outbox) open() {
	if o.parts == nil {
		o.parts = outboxes.Get().(*[4]part)
	}
}

// put takes over a reply's body and borrows its bytes. The outbox must be empty.
func (o *outbox) put(reply protocol.Reply) {
	o.open()
	if reply.Body == nil {
		o.parts[1].bytes = reply.Bytes
		return
	}
	o.parts[1].bytes, o.parts[3].bytes = reply.Bytes[:reply.BodyAt], reply.Bytes[reply.BodyAt:]
	o.parts[2].body, *reply.Body = *reply.Body, protocol.Body{}
}

// putFinal borrows bytes that go out before all else. There must be no others of their kind.
func (o *outbox) putFinal(b []byte) {
	if len(b) > 0 {
		o.open()
		o.parts[0] = part{bytes: b, final: true}
	}
}

func (o *outbox) startsFinal() bool { return o.parts[0].final }

// own ends the borrowing. It fails if there is no memory.
func (o *outbox) own(t *thread) bool {
	for i := 0; !o.empty() && i < len(o.parts); i++ {
		if !o.parts[i].own(t) {
			return false
		}
	}
	return true
}

func (o *outbox) holdsPages() bool {
	for i := 0; !o.empty() && i < len(o.parts); i++ {
		if o.parts[i].body.Len() > 0 {
			return true
		}
	}
	return false
}

// peek fills pieces with up to limit of the next bytes, all final or all not, and counts them.
func (o *outbox) peek(pieces [][]byte, limit int) (_ [][]byte, total int) {
	for i := range o.parts {
		p, before := &o.parts[i], len(pieces)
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
	for i := range o.parts {
		p := &o.parts[i]
		passed := min(n, len(p.bytes))
		p.bytes, n = p.bytes[passed:], n-passed
		if n -= p.body.Discard(n); p.len() > 0 {
			return
		}
		p.free(b)
	}
	o.free(b)
}

func (o *outbox) free(b *budget) {
	if o.empty() {
		return
	}
	for i := range o.parts {
		o.parts[i].free(b)
	}
	outboxes.Put(o.parts)
	o.parts = nil
}
