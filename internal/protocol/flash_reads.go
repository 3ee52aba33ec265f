package protocol

import "github.com/warmshelf/warmshelf/internal/store"

// A request whose value is on flash is put off, and those behind it wait, so replies stay in
// order. Meanwhile the values that those need are read from flash too.

// isPutOff reports that the current request has had no effect, and is to be carried out again.
func (h *Handler) isPutOff() bool {
	return h.next.Action == Write || h.next.Action == Wait || h.next.Action == ReadFlash
}

// awaitsFlash puts the current request off if that is what the status asks for.
func (h *Handler) awaitsFlash(status store.Status) bool {
	switch status {
	case store.OnFlash:
		h.next = Next{Action: ReadFlash}
	case store.Delayed:
		h.next = Next{Action: Wait}
	default:
		return false
	}
	return true
}

// startFlashReads starts to read the values that a range of the batch will need, so that the reads
// overlap. It stops when the store takes no more.
func (h *Handler) startFlashReads(from, to int) {
	for i := from; i < to; i++ {
		k := &h.keys[i]
		hasKey := len(k.Bytes) > 0 && len(k.Bytes) <= store.MaxKey
		if !hasKey || !h.readsValue(&h.requests[i]) {
			continue
		}
		if !h.store.ReadAhead(k) {
			return
		}
	}
}

// readsValue reports whether a request's reply will hold its item's value.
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

// AwaitFlashRead carries out the action ReadFlash. It reports whether the session can be fed again. If
// not, it has wake called when it can: from another goroutine, and never after Close. wake must not block.
func (s *Session) AwaitFlashRead(wake func()) (ready bool) { return s.flashReads.Await(wake) }

// AwaitsPages reports whether the action Wait is for pages that a flash read needs and other requests have
// pinned.
func (s *Session) AwaitsPages() bool { return s.flashReads != nil && s.flashReads.Starved() }

func (s *Session) hasFlashReads() bool { return s.flashReads != nil && s.flashReads.Len() > 0 }

func (s *Session) endFlashReads() {
	if s.flashReads != nil {
		s.flashReads.Close()
	}
}
