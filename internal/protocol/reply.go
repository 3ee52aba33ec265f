package protocol

import "github.com/warmshelf/warmshelf/internal/store"

// A Body is bytes in the store's pages, which stay as they are until it is closed.
type Body = store.Reader

// A Reply is what one Feed has to send: Bytes, with Body inserted at BodyAt.
type Reply struct {
	Bytes     []byte
	Body      *Body // nil for none; the caller must move it elsewhere or close it before the next Feed
	BodyAt    int
	StoredLen int // of the last value that came with a request, as a hint for reading the next
}

const (
	// ReplyRoom holds any reply to one request but for its value or report.
	ReplyRoom = 1024
	// MaxNeed is the most room that Feed asks for.
	MaxNeed = ReplyRoom + store.PageSize

	// With more requests behind it, a shorter value is cheaper to copy than to send with a
	// system call of its own.
	minPinnedValue = 48 << 10
	// What can follow a value in its reply.
	afterValue = len("\r\nEND\r\n")
)

// room is how long a value the reply buffer can still take.
func (h *Handler) room() int { return cap(h.out) - len(h.out) - ReplyRoom }

// needRoom puts the current request off. It must not have had any effect.
func (h *Handler) needRoom(valueLen int) { h.next = Next{valueLen + ReplyRoom, Write} }

// appendValue copies a value, or pins a long one as the reply's body, which ends the turn.
func (h *Handler) appendValue(out []byte, item *store.Item) []byte {
	switch n := item.Len(); {
	case n < store.PageSize:
		return item.AppendValue(out)
	case item.Compressed():
		h.beginStream(item, len(out))
		return out
	case n < minPinnedValue && !h.alone && n+afterValue <= cap(out)-len(out):
		return item.AppendValue(out)
	}
	h.body, h.bodyAt, h.rescan = item.Pin(), len(out), true
	return item.AppendTail(out)
}

// sendScratch sends a reply that was built in scratch, or puts the request off.
func (h *Handler) sendScratch(reply []byte) (sent bool) {
	const keptScratch = 64 << 10
	if cap(reply) <= keptScratch {
		h.scratch = reply[:0]
	}
	switch {
	case len(reply) <= h.room():
		h.out, sent = append(h.out, reply...), true
	case len(reply)+ReplyRoom <= MaxNeed:
		h.needRoom(len(reply))
	default:
		if h.body, sent = h.Keep(reply); !sent {
			h.close()
		}
		h.bodyAt, h.rescan = len(h.out), true
	}
	return sent
}

// Keep copies bytes that a connection cannot pass on yet into the store's pages. It fails if
// nothing can be evicted for them and they would pass the buffer budget.
func (h *Handler) Keep(b []byte) (Body, bool) { return h.store.Keep(b, h.svc.Config.Budget()) }

// KeptBytes is the memory that Keep takes for n bytes.
func KeptBytes(n int) int { return (n + store.PageSize - 1) / store.PageSize * store.PageSize }
