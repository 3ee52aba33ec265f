package protocol

import "github.com/warmshelf/warmshelf/internal/store"

// A request whose value is on flash is put off, and those behind it wait, so replies stay in
// order. Meanwhile the values that those need are loaded too.

// isPutOff reports that the current request has had no effect, and is to be carried out again.
func (h *Handler) isPutOff() bool {
	return h.next.Action == Write || h.next.Action == Wait || h.next.Action == Load
}

// awaitsFlash puts the current request off if that is what the status asks for.
func (h *Handler) awaitsFlash(status store.Status) bool {
	switch status {
	case store.Loading:
		h.next = Next{Action: Load}
	case store.Delayed:
		h.next = Next{Action: Wait}
	default:
		return false
	}
	return true
}

// preload is for a range of the batch.
func (h *Handler) preload(from, to int) {
	for i := from; i < to; i++ {
		k := &h.keys[i]
		hasKey := len(k.Bytes) > 0 && len(k.Bytes) <= store.MaxKey
		if !hasKey || !h.readsValue(&h.requests[i]) {
			continue
		}
		if !h.store.Preload(k) {
			return
		}
	}
}

func (h *Handler) readsValue(r *request) bool {
	switch r.verb {
	case verbGet:
		return true
	case verbMetaGet:
		flags := words(h.in[r.args:r.lineEnd])
		for flag := flags.next(); len(flag) > 0; flag = flags.next() {
			if flag[0] == 'v' {
				return true
			}
		}
	case verbBinary:
		op := &opcodes[h.in[r.start+1]]
		return op.operation == opGet && !op.omitsValue
	}
	return false
}

// AwaitLoad is for the action Load. It reports whether the session can be fed again. If not, it
// has wake called when it can: from another goroutine, and never after Close. wake must not block.
func (s *Session) AwaitLoad(wake func()) (ready bool) { return s.loads.Await(wake) }

// AwaitsPages is for the action Wait. It reports that other requests hold the memory for a load.
func (s *Session) AwaitsPages() bool { return s.loads != nil && s.loads.Starved() }

func (s *Session) isLoading() bool { return s.loads != nil && s.loads.Len() > 0 }

func (s *Session) endLoads() {
	if s.loads != nil {
		s.loads.Close()
	}
}
