package protocol

import (
	"sync"

	"github.com/warmshelf/warmshelf/internal/store"
)

// afterValue is what can follow a value in its reply.
const afterValue = len("\r\nEND\r\n")

// A valueStream is the rest of a reply whose long value is decoded as there is room for it. So
// no key stays locked for that, and a slow reader holds only the compressed bytes.
type valueStream struct {
	store.Stream
	at      int // where the value goes in the reply, until the request is done
	trailer []byte
	room    [afterValue]byte
}

var valueStreams = sync.Pool{New: func() any { return new(valueStream) }}

func (h *Handler) beginStream(item *store.Item, at int) {
	v := valueStreams.Get().(*valueStream)
	item.OpenStream(&v.Stream)
	v.at, v.trailer = at, nil
	h.session.stream, h.rescan = v, true
}

// continueStream sends what fits of the value.
func (h *Handler) continueStream() {
	v := h.session.stream
	if v.trailer == nil {
		v.trailer = append(v.room[:0], h.out[v.at:]...)
		h.out = h.out[:v.at]
	}
	for v.Len() > 0 {
		if needed := min(v.Len(), store.BlockSize); h.room() < needed {
			h.needRoom(needed)
			if !h.store.Park(&v.Stream, h.svc.Config.Budget()) {
				h.close()
			}
			return
		}
		h.out = h.store.AppendBlock(h.out, &v.Stream)
	}
	h.out = append(h.out, v.trailer...)
	h.session.endStream()
}

func (s *Session) endStream() {
	if v := s.stream; v != nil {
		v.Close()
		valueStreams.Put(v)
		s.stream = nil
	}
}

// PinsPages reports whether the session keeps memory of the cache from being reclaimed.
func (s *Session) PinsPages() bool {
	return s.Uploading() || s.UploadHasPaused() || s.hasFlashReads() || (s.stream != nil && s.stream.HoldsPages())
}
