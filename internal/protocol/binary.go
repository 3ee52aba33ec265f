package protocol

import (
	"bytes"
	"math"

	"github.com/warmshelf/warmshelf/internal/store"
	"github.com/warmshelf/warmshelf/internal/version"
)

// binaryProtocol scans and carries out the requests of the binary protocol.
type binaryProtocol struct{ *Handler }

// scanBatch finds the complete packets from an offset on. A packet whose header is
// wrong ends the batch, with the status to answer in request.flags.
func (h *binaryProtocol) scanBatch(at int) (n int) {
	for n < batchSize && len(h.in)-at >= headerLen {
		p, r, k := packet(h.in[at:]), &h.requests[n], &h.keys[n]
		*r, k.Bytes = request{start: at, end: at + headerLen, verb: verbBinary}, nil
		if p[0] != requestMagic {
			r.fails(hangUp)
			return n + 1
		}
		if s := h.checkHeader(p); s != statusOK {
			r.flags = uint32(s)
			return n + 1
		}
		op := &opcodes[p.opcode()]
		awaited := headerLen + p.bodyLen()
		if op.operation == opStore {
			awaited = p.valueAt()
		}
		if len(p) < awaited {
			h.next.Need = awaited
			return n
		}
		r.end, r.valueLen = at+awaited, headerLen+p.bodyLen()-awaited
		h.store.SetKey(k, p.key())
		if op.operation == opStore && !h.awaitValue(r, k, 0) {
			return n
		}
		n++
		if r.endsBatch() || !h.session.loggedIn {
			return n
		}
		at = r.end
	}
	return n
}

func (h *binaryProtocol) checkHeader(p packet) status {
	op := &opcodes[p.opcode()]
	switch {
	case headerLen+p.bodyLen() < p.valueAt():
		return statusUnknownCommand
	case !h.session.loggedIn && op.operation != opSASL && op.operation != opVersion:
		return statusAuthError
	case p.keyLen() > store.MaxKey:
		return statusInvalid
	case op.operation == opUnknown, op.operation == opConfig && h.svc.Cluster == nil:
		return statusUnknownCommand
	case !op.fits(p), op.operation == opSASL && p.bodyLen() > MaxLoginRequest:
		return statusInvalid
	}
	return statusOK
}

func (h *binaryProtocol) run(r *request, k *store.Key) {
	p := packet(h.in[r.start:r.end])
	op := &opcodes[p.opcode()]
	if s := status(r.flags); s != statusOK {
		h.sendStatus(p, s)
		if s == statusUnknownCommand && headerLen+p.bodyLen() >= p.valueAt() {
			h.discard(p.bodyLen())
		} else {
			h.close()
		}
		return
	}
	if op.operation == opStat || op.operation == opFlush || op.operation == opSASL {
		h.store.EndBatch() // it may wait for a lock or a file, which must not hold up a flush
	}
	switch op.operation {
	case opGet:
		h.get(p, op, k)
	case opStore:
		h.storeValue(p, op, r, k)
	case opDelete:
		h.sendOutcome(p, statuses[h.delete(k, &store.Delete{CAS: p.cas(), CompareCAS: p.cas() != 0}, "delete")], 0, nil)
	case opCount:
		h.countItem(p, op, k)
	case opQuit:
		h.sendOutcome(p, statusOK, 0, nil)
		h.quit()
	case opFlush:
		h.flushAll(p)
	case opNoop:
		h.sendOutcome(p, statusOK, 0, nil)
	case opVersion:
		h.sendOutcome(p, statusOK, 0, []byte(version.Memcached))
		if !h.session.loggedIn {
			h.spendBeforeLogin(r)
		}
	case opStat:
		h.sendStats(p)
	case opSASL:
		h.sasl(p, r)
	case opConfig:
		h.sendClusterPacket(p, string(p.key()) == "cluster")
	}
}

func (h *binaryProtocol) get(p packet, op *opcode, k *store.Key) {
	if string(k.Bytes) == legacyClusterKey && h.cluster() != nil {
		h.sendClusterPacket(p, true)
		return
	}
	var exptime int64
	if op.touch {
		exptime = int64(be.Uint32(p.extras()))
	}
	room, key := h.room(), k.Bytes[:0]
	if op.omitsValue {
		room = store.AnyLength
	}
	if op.returnsKey {
		key = k.Bytes
	}
	switch item, status := h.lookUp(k, op.touch, exptime, room); {
	case status == store.OK:
		valueLen := item.Len()
		if op.omitsValue {
			valueLen = 0
		}
		out := be.AppendUint32(appendHeader(h.out, p, statusOK, item.CAS(), 4, len(key), valueLen), item.Flags())
		if op.returnsKey {
			out = append(out, key...)
		}
		if !op.omitsValue {
			out = h.appendValue(out, item)
		}
		h.out = out
		item.Release()
	case status == store.NoRoom, status == store.NotFound && op.quiet:
	case status == store.NotFound && op.returnsKey:
		h.sendPacket(p, statusNotFound, key, "")
	default:
		h.sendStatus(p, statuses[status])
	}
}

func (h *binaryProtocol) storeValue(p packet, op *opcode, r *request, k *store.Key) {
	// A quiet client hears of errors, but has no reason to expect one for lack of memory.
	put := store.Put{Mode: op.mode, Unseen: op.quiet && r.refusal != store.TooLarge}
	if r.refusal != store.OK {
		h.refuse(r, k, &put)
		h.sendStatus(p, statuses[r.refusal])
		return
	}
	h.takeValue(r, &put)
	put.CAS, put.CompareCAS = p.cas(), p.cas() != 0
	if extras := p.extras(); len(extras) > 0 {
		put.Flags, put.Expiry = be.Uint32(extras), h.store.Expiry(int64(be.Uint32(extras[4:])))
		if put.CompareCAS {
			put.Mode = store.Set // a token turns add and replace into cas
		}
	}
	result := h.put(k, &put)
	if h.isPutOff() {
		return
	}
	s := statuses[result.Status]
	switch {
	case s == statusNotStored && op.mode == store.Add:
		s = statusExists
	case s == statusNotStored && op.mode == store.Replace:
		s = statusNotFound
	}
	h.sendOutcome(p, s, result.CAS, nil)
}

func (h *binaryProtocol) countItem(p packet, op *opcode, k *store.Key) {
	extras := p.extras()
	exptime := be.Uint32(extras[16:])
	result := h.count(k, &store.Delta{
		Amount: be.Uint64(extras), Decrement: op.decrement, CAS: p.cas(),
		Create: exptime != math.MaxUint32, Initial: be.Uint64(extras[8:]), CreateExpiry: h.store.Expiry(int64(exptime)),
	})
	if !h.isPutOff() {
		h.sendOutcome(p, statuses[result.Status], result.CAS, be.AppendUint64(make([]byte, 0, 8), result.Value))
	}
}

func (h *binaryProtocol) flushAll(p packet) {
	var delay int64
	if p.extrasLen() > 0 {
		delay = int64(be.Uint32(p.extras()))
	}
	if h.admin.flush(delay) {
		h.sendOutcome(p, statusOK, 0, nil)
	} else {
		h.sendStatus(p, statusAuthError)
	}
}

func (h *binaryProtocol) sendStats(p packet) {
	header := packet(bytes.Clone(p[:headerLen])) // a job outlives the input
	stat := func(dst []byte, name, value string) []byte {
		return append(append(appendHeader(dst, header, statusOK, 0, 0, len(name), len(value)), name...), value...)
	}
	end := string(stat(nil, "", ""))
	format := statFormat{
		stat: stat, item: stat, end: end, reset: end, ok: end,
		detail: func(dst, text []byte) []byte { return append(stat(dst, "detailed", string(text)), end...) },
	}
	var room [3][]byte
	if h.reports.report(words(p.key()).split(room[:]), &format) != "" {
		h.sendStatus(p, statusNotFound)
	}
}

func (h *binaryProtocol) sendClusterPacket(p packet, known bool) {
	payload := h.cluster()
	if !known || payload == nil {
		h.sendStatus(p, statusNotFound)
		return
	}
	var key []byte
	if opcodes[p.opcode()].returnsKey {
		key = p.key()
	}
	reply := be.AppendUint32(appendHeader(h.scratch, p, statusOK, 0, 4, len(key), len(payload)), 0)
	h.sendScratch(append(append(reply, key...), payload...))
}
