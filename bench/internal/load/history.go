package load

import (
	"fmt"

	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// trackedItems is few enough for their history to stay in the CPU's cache.
// Where popularity varies, the lowest numbers are the most popular.
const trackedItems = 1 << 15

// History numbers the sets that one server is sent, and knows of the first
// trackedItems items which versions a get may no longer return. Clients that
// share it must not run at the same time.
type History struct {
	version uint32
	items   [trackedItems]itemHistory
}

// Sets that overlap in time may take effect in any order. But once one of them is
// stored, every version that was answered before the first of them was sent is gone.
type itemHistory struct {
	unanswered   uint32 // sets
	firstOverlap uint32 // the version that was sent when no other was unanswered
	oldest       uint32 // the oldest version that the server may still have; 0 is any
}

// isTracked leaves out the items of a corpus, whose value never changes.
func isTracked(r *wire.Request) bool { return r.Item < trackedItems && r.Corpus == nil }

func (h *History) sending(r *wire.Request) {
	// The two halves of a value must agree on their version.
	if r.Set && r.Variant != wire.PrependFirstHalf {
		h.version++
	}
	r.Version, r.Oldest = h.version, 0
	if !isTracked(r) {
		return
	}
	item := &h.items[r.Item]
	if !r.Set {
		r.Oldest = item.oldest
		return
	}
	if item.unanswered == 0 {
		item.firstOverlap = r.Version
	}
	item.unanswered++
}

func (h *History) answered(r *wire.Request) error {
	switch {
	case !isTracked(r):
	case r.Set:
		item := &h.items[r.Item]
		item.unanswered--
		if r.Outcome == wire.Stored {
			item.oldest = item.firstOverlap
		}
	case r.Outcome == wire.Hit && r.Oldest != 0 && int32(r.Version-r.Oldest) < 0:
		return fmt.Errorf("a stale value: %s had version %d after version %d or a later one was stored", r.AppendKey(nil), r.Version, r.Oldest)
	}
	return nil
}
