package protocol

import (
	"fmt"

	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/store"
)

// metaCommands carries out mg, ms, md, ma and me.
type metaCommands struct {
	*Handler

	// These last for one request.
	flags      metaFlags
	decodedKey [store.MaxKey + 2]byte
}

func (h *metaCommands) get(r *request, k *store.Key) {
	if problem := h.parse(r, k, 2); problem != "" {
		h.say(problem)
		return
	}
	m := &h.flags
	f := store.Fetch{Room: store.AnyLength, Compete: true}
	if m.has('v') {
		f.Room = h.room()
	}
	if m.flagSet&changingFlags != 0 {
		f.NoBump, f.Uncounted, f.NewCAS = m.has('u'), m.isUncounted(), m.newCAS
		f.Touch = m.has('T')
		if f.Touch {
			f.Expiry = h.store.Expiry(m.ttl)
		}
		f.Create = m.has('N')
		if f.Create {
			f.CreateExpiry = h.store.Expiry(m.createdTTL())
		}
		if m.has('R') {
			f.RefillBefore, f.RefillAfterTouch = h.store.Expiry(m.refillTTL), m.precedes('T', 'R')
		}
	}
	var got store.Fetched
	switch h.fetch(k, &f, &got) {
	case store.OK:
		h.sendItem(k, &got)
		got.Item.Release()
	case store.NotFound:
		if !m.has('q') {
			h.out = append(h.appendFlags(append(h.out, "EN"...), k, returnedAlways, &metaFacts{}), '\r', '\n')
		}
	case store.NoMemory:
		h.say(replyNoMemoryFor)
	}
}

func (h *metaCommands) sendItem(k *store.Key, got *store.Fetched) {
	m, item, out := &h.flags, got.Item, h.out
	withValue := m.has('v') && (!m.has('C') || m.cas != item.CAS())
	if withValue {
		out = appendUint(append(out, "VA "...), uint64(item.Len()))
	} else {
		out = append(out, "HD"...)
	}
	if m.flagSet&returnedByGet != 0 {
		out = h.appendFlags(out, k, returnedByGet, &metaFacts{
			cas: item.CAS(), size: item.Len(), idle: got.Idle, expiry: got.Expiry,
			flags: item.Flags(), fetched: got.WasFetched, created: got.Created,
		})
	}
	if got.Lost {
		out = append(out, " Z"...)
	}
	if item.Stale() {
		out = append(out, " X"...)
	}
	if got.Won {
		out = append(out, " W"...)
	}
	out = append(out, '\r', '\n')
	if withValue {
		out = append(h.appendValue(out, item), '\r', '\n')
	}
	h.out = out
}

func (h *metaCommands) set(r *request, k *store.Key) {
	problem := h.parse(r, k, 3)
	m := &h.flags
	p := store.Put{
		Flags: m.clientFlags, Expiry: h.store.Expiry(m.ttl), NewCAS: m.newCAS,
		CAS: m.cas, CompareCAS: m.has('C'), Invalidate: m.has('I'), Unseen: m.has('q'),
	}
	switch m.mode {
	case 0, 'S':
	case 'E':
		p.Mode = store.Add
	case 'R':
		p.Mode = store.Replace
	case 'A', 'P':
		p.Mode = store.Append
		if m.mode == 'P' {
			p.Mode = store.Prepend
		}
		p.Create = m.has('N')
		if p.Create {
			p.Expiry = h.store.Expiry(m.createTTL)
		}
	default:
		if problem == "" || problem == replyLongOpaque {
			problem = "CLIENT_ERROR invalid mode for ms M token\r\n"
		}
	}
	switch {
	case problem != "":
		h.say(problem)
		if r.refusal != store.OK {
			h.discardValue(r)
		}
	case r.refusal != store.OK:
		h.refuse(r, k, &store.Put{}) // memcached drops the old value whatever the mode
		h.say(storeReplies[r.refusal])
	case !h.takeValue(r, &p):
		p.Unseen = false // q does not hide this error
		h.store.RefuseDamaged(k, &p, r.valueLen)
		h.say(replyBadChunk)
	default:
		result := h.put(k, &p)
		h.sendStatus(k, result.Status, returnedBySet, &metaFacts{cas: result.CAS, size: result.Len})
	}
}

func (h *metaCommands) deleteItem(r *request, k *store.Key) {
	if problem := h.parse(r, k, 2); problem != "" {
		h.say(problem)
		return
	}
	m := &h.flags
	status := h.delete(k, &store.Delete{
		CAS: m.cas, CompareCAS: m.has('C'), MismatchIsMiss: true, Invalidate: m.has('I'), Empty: m.has('x'),
		NewCAS: m.newCAS, Flags: m.clientFlags, Touch: m.has('T'), Expiry: h.store.Expiry(m.ttl),
	}, "md")
	h.sendStatus(k, status, returnedAlways, &metaFacts{})
}

func (h *metaCommands) arithmetic(r *request, k *store.Key) {
	if problem := h.parse(r, k, 2); problem != "" {
		if len(k.Bytes) > 0 && problem != replyLongOpaque {
			problem = "CLIENT_ERROR invalid or duplicate flag\r\n"
		}
		h.say(problem)
		return
	}
	m := &h.flags
	d := store.Delta{Amount: 1, CAS: m.cas, NewCAS: m.newCAS, Touch: m.has('T'), Expiry: h.store.Expiry(m.ttl)}
	switch m.mode {
	case 0, 'I', '+':
	case 'D', '-':
		d.Decrement = true
	default:
		h.say("CLIENT_ERROR invalid mode for ma M token\r\n")
		return
	}
	if m.has('D') {
		d.Amount = m.delta
	}
	if m.has('J') {
		d.Initial = m.initial
	}
	d.Create = m.has('N')
	if d.Create {
		d.CreateExpiry = h.store.Expiry(m.createdTTL())
	}
	result := h.count(k, &d)
	facts := metaFacts{cas: result.CAS, expiry: result.Expiry, created: result.Created}
	switch {
	case result.Status != store.OK:
		h.sendStatus(k, result.Status, returnedAlways, &facts)
	case m.has('v') && !m.has('q'):
		digits := appendUint(make([]byte, 0, 20), result.Value)
		out := h.appendFlags(appendUint(append(h.out, "VA "...), uint64(len(digits))), k, returnedByCount, &facts)
		h.out = append(append(append(out, '\r', '\n'), digits...), '\r', '\n')
	default:
		h.sendStatus(k, store.OK, returnedByCount, &facts)
	}
}

func (h *metaCommands) debug(k *store.Key, args [][]byte) {
	encoded := len(args) > 0 && string(args[0]) == "b"
	hasKey := len(k.Bytes) > 0 && len(k.Bytes) <= maxEncodedKey
	if hasKey && encoded {
		hasKey = h.decodeKey(k)
	}
	if !hasKey || len(k.Bytes) > store.MaxKey {
		h.say(replyBadFormat)
		return
	}
	h.counters.Add(stats.MetaCommands, 1)
	var got store.Fetched
	if h.store.Fetch(k, &store.Fetch{Room: store.AnyLength, NoBump: true, Uncounted: true}, &got) != store.OK {
		h.say("EN\r\n")
		return
	}
	it := got.Item
	h.out = fmt.Appendf(appendMetaKey(append(h.out, "ME "...), k.Bytes, encoded, ""),
		" exp=%d la=%d cas=%d fetch=%s cls=%d size=%d\r\n",
		h.store.SecondsLeft(it.Expiry()), it.Idle(), it.CAS(), yesNo(it.Fetched()), it.Class(), it.Size())
	it.Release()
}
