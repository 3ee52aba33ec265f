package protocol

import "github.com/warmshelf/warmshelf/internal/store"

// textCommands carries out the classic commands on items, and passes other lines on to their owners.
type textCommands struct{ *Handler }

// legacyClusterKey is how clients of ElastiCache before 1.4.14 ask for the nodes.
const legacyClusterKey = "AmazonElastiCache:cluster"

func (h *textCommands) get(r *request, k *store.Key) {
	if string(k.Bytes) == legacyClusterKey && h.cluster() != nil {
		if !h.sendCluster("VALUE "+legacyClusterKey, r.withCAS, "") {
			return
		}
	} else if item, status := h.lookUp(k, r.touch, r.exptime, h.room()); status == store.OK {
		out := append(append(append(h.out, "VALUE "...), k.Bytes...), ' ')
		out = append(appendUint(out, uint64(item.Flags())), ' ')
		out = appendUint(out, uint64(item.Len()))
		if r.withCAS {
			out = appendUint(append(out, ' '), item.CAS())
		}
		h.out = append(h.appendValue(append(out, '\r', '\n'), item), '\r', '\n')
		item.Release()
	} else if status == store.NoRoom {
		return
	}
	if !r.continues {
		h.out = append(h.out, replyEnd...)
	}
}

func (h *textCommands) storeValue(r *request, k *store.Key) {
	var p store.Put
	p.Mode, p.Flags, p.CAS, p.CompareCAS, p.Unseen = r.mode, r.flags, r.cas, r.withCAS, r.quiet
	if r.refusal != store.OK {
		h.refuse(r, k, &p)
		h.answer(r.quiet, storeReplies[r.refusal])
		return
	}
	if !h.takeValue(r, &p) {
		h.store.RefuseDamaged(k, &p, r.valueLen)
		h.answer(r.quiet, replyBadChunk)
		return
	}
	p.Expiry = h.store.Expiry(r.exptime)
	result := h.put(k, &p)
	if result.Status == store.OK && !r.quiet {
		h.out = append(h.out, "STORED\r\n"...)
	} else if !h.isPutOff() {
		h.answer(r.quiet, storeReplies[result.Status])
	}
}

// checkKeyed checks what delete, incr, decr and touch have in common: a key, then from least to
// two more words. It returns the words before any noreply, and answers for a bad line.
func (h *textCommands) checkKeyed(k *store.Key, args [][]byte, least int) (_ [][]byte, noreply, ok bool) {
	if len(k.Bytes) == 0 || len(args) < least || len(args) > 2 {
		h.say(replyError)
		return nil, false, false
	}
	noreply = endsInNoreply(args)
	if len(k.Bytes) > store.MaxKey {
		h.answer(noreply, replyBadFormat)
		return nil, false, false
	}
	if noreply {
		args = args[:len(args)-1]
	}
	return args, noreply, true
}

func (h *textCommands) deleteItem(k *store.Key, args [][]byte) {
	args, noreply, ok := h.checkKeyed(k, args, 0)
	var hold int64
	if ok && len(args) > 0 {
		if hold, ok = parseExptime(args[0]); !ok || len(args) > 1 {
			hold, ok = 0, false
			h.answer(noreply, "CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]\r\n")
		}
	}
	if len(k.Bytes) == 0 || len(k.Bytes) > store.MaxKey {
		return
	}
	// A bad line deletes too, as in memcached: the client knows the value to be out of date.
	switch status := h.delete(k, &store.Delete{HoldUntil: h.store.Expiry(max(hold, 0))}, "delete"); {
	case !ok:
	case status == store.OK:
		h.answer(noreply, "DELETED\r\n")
	default:
		h.answer(noreply, storeReplies[status])
	}
}

func (h *textCommands) countItem(k *store.Key, args [][]byte, decrement bool) {
	args, noreply, ok := h.checkKeyed(k, args, 0)
	if !ok {
		return
	}
	delta := store.Delta{Amount: 1, Decrement: decrement, Unseen: noreply}
	if len(args) > 0 {
		delta.Amount, ok = parseUnsigned(args[0])
		if !ok {
			h.answer(noreply, "CLIENT_ERROR invalid numeric delta argument\r\n")
			return
		}
	}
	switch result := h.count(k, &delta); {
	case noreply, h.isPutOff():
	case result.Status == store.OK:
		h.out = append(appendUint(h.out, result.Value), '\r', '\n')
	case result.Status == store.NoMemory:
		h.say(replyNoMemoryFor)
	default:
		h.say(storeReplies[result.Status])
	}
}

func (h *textCommands) touchItem(k *store.Key, args [][]byte) {
	args, noreply, ok := h.checkKeyed(k, args, 1)
	if !ok {
		return
	}
	var exptime int64
	ok = len(args) > 0
	if ok {
		exptime, ok = parseExptime(args[0])
	}
	if !ok {
		h.answer(noreply, replyBadExptime)
		return
	}
	if item, status := h.lookUp(k, true, exptime, store.AnyLength); status == store.OK {
		item.Release()
		h.answer(noreply, "TOUCHED\r\n")
	} else {
		h.answer(noreply, storeReplies[status])
	}
}
