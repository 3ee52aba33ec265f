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
	verbFail // a line that scanning already found wrong
)

// A request is what scanning learnt. Positions are offsets into the input.
type request struct {
	start, end     int
	args, lineEnd  int // the part of the line that is left for execution to parse
	valueLen       int // the value ends the request, but for a text request's CRLF
	exptime        int64
	cas            uint64
	flags          uint32
	verb           verb
	mode           store.Mode
	failure        failure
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

// stopAt ends a batch at r's start or end, and returns that offset.
func (h *Handler) stopAt(r *request, at int) int {
	h.session.get.left = 0
	if r.verb == verbGet && (r.continues || at == r.start) {
		h.session.get = unfinishedGet{r.exptime, int32(r.lineEnd - at), r.withCAS, r.touch}
	}
	return at
}

func (h *Handler) execute(r *request, k *store.Key) {
	switch r.verb {
	case verbGet:
		h.get(r, k)
	case verbStore:
		h.storeValue(r, k)
	case verbMetaGet:
		h.metaGet(r, k)
	case verbMetaSet:
		h.metaSet(r, k)
	case verbCommand:
		h.command(r, k)
	case verbBinary:
		h.binary(r, k)
	case verbLogin:
		h.textLogin(r)
	case verbFail:
		h.fail(r, k)
	}
}

// awaitValue decides about a request whose value, with trailer bytes after it, starts at r.end.
// It extends r over the value, or marks it refused, or returns false to wait for more input.
func (h *Handler) awaitValue(r *request, trailer int) bool {
	switch end := r.end + r.valueLen + trailer; {
	case r.valueLen > h.svc.Store.MaxValue():
		r.refusal = store.TooLarge
	case end <= len(h.in):
		r.end = end
	case h.session.starved:
		r.refusal = store.NoMemory
	default:
		h.next.Need = end - r.start
		return false
	}
	return true
}

// refuse skips the value of a request that awaitValue refused.
func (h *Handler) refuse(r *request, k *store.Key, trailer int, dropOld bool) {
	h.store.Refuse(k, r.refusal, r.valueLen, dropOld)
	h.discard(r.valueLen + trailer)
	if h.observed {
		h.noteStore(k, &store.Put{Mode: r.mode, CompareCAS: r.withCAS}, store.Result{Status: r.refusal, Len: r.valueLen})
	}
}

// put is the one way in which all three protocols store a value.
func (h *Handler) put(k *store.Key, p *store.Put) store.Result {
	result := h.store.Put(k, p)
	if h.observed {
		h.noteStore(k, p, result)
	}
	return result
}

// fetch returns with the item locked if the status is OK. With NoRoom it puts the request off.
func (h *Handler) fetch(k *store.Key, f *store.Fetch, out *store.Fetched) store.Status {
	status := h.store.Fetch(k, f, out)
	if status == store.NoRoom {
		h.needRoom(out.Len)
	} else if h.observed {
		h.noteFetch(k, out)
	}
	return status
}

// lookUp is fetch for get and gat and their binary forms. A plain get takes the short way.
func (h *Handler) lookUp(k *store.Key, touch bool, exptime int64, room int) (*store.Item, int, store.Status) {
	if touch || h.observed {
		var got store.Fetched
		status := h.fetch(k, &store.Fetch{Room: room, Touch: touch, Expiry: h.store.Expiry(exptime)}, &got)
		return got.Item, got.Len, status
	}
	item, valueLen, status := h.store.Get(k, room)
	if status == store.NoRoom {
		h.needRoom(valueLen)
	}
	return item, valueLen, status
}

func (h *Handler) delete(k *store.Key, d *store.Delete, command string) store.Status {
	result := h.store.Delete(k, d)
	if h.observed {
		h.noteDelete(k, d, command, result)
	}
	return result.Status
}

func (h *Handler) count(k *store.Key, d *store.Delta) store.Counted {
	result := h.store.Count(k, d)
	if h.observed {
		h.noteCount(k, d, result)
	}
	return result
}
