package protocol

import "github.com/warmshelf/warmshelf/internal/store"

// A verb says which function carries a request out.
type verb uint8

const (
	verbGet   verb = iota // one key of get, gets, gat or gats
	verbStore             // the six classic storage commands
	verbMetaGet
	verbMetaSet
	verbCommand // any other line
	verbBinary
	verbLogin
	verbUpload // the head of a storage request, whose long value has not all arrived
	verbFail   // a line that scanning already found wrong
)

// A request is what scanning learnt. Positions are offsets into the input.
type request struct {
	start, end     int
	args, lineEnd  int // the part of the line that is left for execution to parse
	valueLen       int // the value ends the request, but for its trailer
	exptime        int64
	cas            uint64
	flags          uint32
	verb           verb
	mode           store.Mode
	failure        failure
	trailer        uint8        // the bytes after the value
	refusal        store.Status // why the value is not waited for
	withCAS, touch bool
	quiet          bool
	continues      bool // more keys of the same retrieval follow
}

// unfinishedGet lets a retrieval line be consumed key by key.
type unfinishedGet struct {
	exptime        int64
	left           int32 // bytes to the end of the line; zero if there is none
	withCAS, touch bool
}

// stopAt ends a batch at r's start or end, and returns that offset. If that is within a retrieval's line,
// it notes where the next Feed goes on.
func (h *Handler) stopAt(r *request, at int) int {
	h.store.EndBatch()
	h.session.get.left = 0
	if r.verb == verbGet && (r.continues || at == r.start) {
		h.session.get = unfinishedGet{r.exptime, int32(r.lineEnd - at), r.withCAS, r.touch}
	}
	return at
}

func (h *Handler) execute(r *request, k *store.Key) {
	switch r.verb {
	case verbGet:
		h.text.get(r, k)
	case verbStore:
		h.text.storeValue(r, k)
	case verbMetaGet:
		h.meta.get(r, k)
	case verbMetaSet:
		h.meta.set(r, k)
	case verbCommand:
		h.text.runLine(r, k)
	case verbBinary:
		h.binary.run(r, k)
	case verbLogin:
		h.text.login(r)
	case verbUpload:
		h.uploader.beginUpload(r)
	case verbFail:
		h.text.fail(r, k)
	}
}

// refuse skips the value of a request that awaitValue refused.
func (h *Handler) refuse(r *request, k *store.Key, p *store.Put) {
	h.store.Refuse(k, p, r.refusal, r.valueLen)
	h.discardValue(r)
	if h.observed {
		h.observer.noteStore(k, p, store.Result{Status: r.refusal, Len: r.valueLen})
	}
}

func (h *Handler) discardValue(r *request) { h.discard(r.valueLen + int(r.trailer)) }

// put is the one way in which all three protocols store a value. Like count it may put the request off.
func (h *Handler) put(k *store.Key, p *store.Put) store.Result {
	result := h.store.Put(k, p)
	if !h.awaitsFlash(result.Status) && h.observed {
		h.observer.noteStore(k, p, result)
	}
	return result
}

// fetch returns with the item locked if the status is OK. With NoRoom it puts the request off.
func (h *Handler) fetch(k *store.Key, f *store.Fetch, out *store.Fetched) store.Status {
	status := h.store.Fetch(k, f, out)
	if status == store.NoRoom {
		h.needRoom(out.Needed)
	} else if h.awaitsFlash(status) {
		return store.NoRoom
	} else if h.observed && !f.Uncounted {
		h.observer.noteFetch(k, out)
	}
	return status
}

// lookUp finds the item for get, gat and their binary forms. A plain get that nobody observes calls the
// cheaper store.Worker.Get, and all others call fetch.
func (h *Handler) lookUp(k *store.Key, touch bool, exptime int64, room int) (*store.Item, store.Status) {
	if touch || h.observed {
		var got store.Fetched
		status := h.fetch(k, &store.Fetch{Room: room, Touch: touch, Expiry: h.store.Expiry(exptime)}, &got)
		return got.Item, status
	}
	item, needed, status := h.store.Get(k, room)
	if status == store.NoRoom {
		h.needRoom(needed)
	} else if h.awaitsFlash(status) {
		return nil, store.NoRoom
	}
	return item, status
}

func (h *Handler) delete(k *store.Key, d *store.Delete, command string) store.Status {
	result := h.store.Delete(k, d)
	if h.observed {
		h.observer.noteDelete(k, d, command, result)
	}
	return result.Status
}

func (h *Handler) count(k *store.Key, d *store.Delta) store.Counted {
	result := h.store.Count(k, d)
	if !h.awaitsFlash(result.Status) && h.observed {
		h.observer.noteCount(k, d, result)
	}
	return result
}
