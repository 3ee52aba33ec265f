package protocol

import "github.com/warmshelf/warmshelf/internal/store"

// A Body is bytes in the store's pages, which stay as they are until it is closed.
type Body = store.Reader

// An Insertion is a body and its place among a reply's bytes.
type Insertion struct {
	Body Body
	At   int
}

// A Reply is what one Feed has to send: Bytes, with Bodies inserted in order. The caller must
// move each body elsewhere or close it before the next Feed.
type Reply struct {
	Bytes     []byte
	Bodies    []Insertion
	StoredLen int // of the last value that came with a request, as a hint for reading the next
}

const (
	// ReplyRoom holds any reply to one request but for its value or report.
	ReplyRoom = 1024
	// MaxNeed is the most room that Feed asks for.
	MaxNeed = ReplyRoom + store.PageSize

	// Several long values go out in one write. A client that stops reading pins them all, so a
	// reply takes another only within these bounds, and while admission allows it.
	maxBodies      = 16
	maxBodiesBytes = 1 << 20
)

// room is how long a value the reply buffer can still take.
func (h *Handler) room() int { return cap(h.out) - len(h.out) - ReplyRoom }

// needRoom puts the current request off. It must not have had any effect.
func (h *Handler) needRoom(valueLen int) { h.next = Next{valueLen + ReplyRoom, Write} }

// appendValue copies a value, or pins a long one as a body of the reply.
func (h *Handler) appendValue(out []byte, item *store.Item) []byte {
	switch {
	case item.Len() < store.PageSize:
		return item.AppendValue(out)
	case item.Compressed():
		h.beginStream(item, len(out))
		return out
	}
	h.insert(item.Pin(), len(out))
	isFull := len(h.bodies) == maxBodies || h.bodiesLen >= maxBodiesBytes
	if isFull || !h.svc.shares.MayBatchLongValues() {
		h.endReply()
	}
	return item.AppendTail(out)
}

func (h *Handler) insert(body Body, at int) {
	h.bodies = append(h.bodies, Insertion{body, at})
	h.bodiesLen += body.Len()
}

// mustSendFirst reports whether the reply so far must be sent before a request runs. In a cache that may
// not evict, a storage request may need the very pages that the reply pins.
func (h *Handler) mustSendFirst(k *store.Key) bool {
	return len(h.bodies) > 0 && k.ToStore && h.svc.Config.DisableEvictions
}

// endReply makes the current request the last of this Feed.
func (h *Handler) endReply() { h.replyEnded, h.rescan = true, true }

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
		var body Body
		if body, sent = h.Keep(reply); sent {
			h.insert(body, len(h.out))
		} else {
			h.close()
		}
		h.endReply()
	}
	return sent
}

// Keep copies bytes that a connection cannot pass on yet into the store's pages. It fails if
// nothing can be evicted for them and they would pass the buffer budget.
func (h *Handler) Keep(b []byte) (Body, bool) { return h.store.Keep(b, h.svc.Config.Budget()) }

// KeptBytes is the memory that Keep takes for n bytes.
func KeptBytes(n int) int { return (n + store.PageSize - 1) / store.PageSize * store.PageSize }

func (h *Handler) say(line string) { h.out = append(h.out, line...) }

// answer sends a line unless the request said noreply. That hides errors too: such a client reads nothing,
// and would take the line for the reply to a later request.
func (h *Handler) answer(noreply bool, line string) {
	if !noreply {
		h.say(line)
	}
}
