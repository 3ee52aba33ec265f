package store

import (
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// A version is what a key is about to hold.
type version struct {
	record.Header
	chain  pages.Chain
	tail   []byte       // shorter than a page, and outside the log
	length int          // of chain and tail together
	fields record.Shape // that it has even if its header does not need them
	stage  itemlog.Stage

	// It brings no new data, so it may borrow a little memory in a full cache that may not evict.
	mayBorrow bool
}

func (v *version) setValue(tail []byte) { v.tail, v.length = tail, len(tail) }

// install writes v as a new version of the key. v.CAS is the caller's choice of token, or zero,
// and becomes the token given. Like all of this file's functions it fails only under NoEvict,
// and has then changed nothing.
func (w *Worker) install(k *Key, e *index.Entry, v *version) bool {
	v.Access, v.CAS = w.now.second, w.nextCAS(e, v.CAS)
	var done bool
	if e.Record != nil {
		v.State = v.State.WithHeat(overwrittenHeat(e.Record))
		done = w.replace(k, e, v)
	} else {
		done = w.insert(k, e, v, w.admit(e, record.FixedHeader+len(k.Bytes)+v.length))
	}
	if done && v.State&record.Hold == 0 {
		w.counts[noClass][Stored].add(1)
	}
	return done
}

// insert gives a key without a record one, at the new end of a queue.
func (w *Worker) insert(k *Key, e *index.Entry, v *version, queue eviction.Queue) bool {
	if !e.HasRoom() {
		return false
	}
	at, r := w.place(k, v, queue, w.store.opts.NoEvict)
	if r != nil {
		e.Point(at, r)
	}
	return r != nil
}

// replace gives a key that has a record another version.
func (w *Worker) replace(k *Key, e *index.Entry, v *version) bool {
	if old := e.Record.Footprint(); old.Value != v.length || old.Tail != len(v.tail) || !e.Record.Fits(&v.Header) || e.Record.Is(record.Encoded) {
		return w.relocate(k, e, v, old)
	} else if w.updateHeader(e, &v.Header); old.InLog() <= len(e.Record) {
		copy(e.Record[old.Header:], v.tail)
	} else {
		w.tail(e.Address, old).Fill(v.tail)
	}
	if v.chain != 0 {
		w.dropChain(e.Record, v)
		e.Record.SetChain(v.chain)
	}
	return true
}

func (w *Worker) dropChain(old record.Record, v *version) {
	if chain := old.Chain(); chain != v.chain {
		w.free.Drop(chain)
	}
}

// updateHeader writes a header that fits the record.
func (w *Worker) updateHeader(e *index.Entry, h *record.Header) {
	old, next := expiryOf(e.Record), Expiry(h.Expiry)
	wasHold := e.Record.Is(record.Hold)
	if e.Record.Update(h); next != Never && (old == Never || next < old) {
		w.store.log.NoteExpiry(e.Address, next.urgency())
	}
	if isHold := e.Record.Is(record.Hold); isHold != wasHold {
		w.countItem(e.Record.Footprint(), sign(wasHold))
	}
}

func sign(positive bool) int64 {
	if positive {
		return 1
	}
	return -1
}

// relocate replaces a record with one of another length.
func (w *Worker) relocate(k *Key, e *index.Entry, v *version, old record.Footprint) bool {
	w.resized = true
	v.mayBorrow = v.mayBorrow || v.length < old.Value
	from, queue := e.Address, w.store.log.Queue(e.Address)
	at, r := w.place(k, v, queue, true)
	if r == nil {
		return false
	}
	w.account(e.Record, old, queue, -1)
	w.dropChain(e.Record, v)
	e.Record.Kill()
	e.Point(at, r)
	w.log.Kill(from, old.InLog())
	return true
}

// place writes a record, into a hole if it may and there is one, and otherwise at the new end of
// its queue. The record is nil if there is no memory.
func (w *Worker) place(k *Key, v *version, queue eviction.Queue, inHole bool) (at pages.Address, r record.Record) {
	s := w.store
	shape, f := record.Plan(v.Shape()|v.fields|s.minShape, len(k.Bytes), len(v.tail), v.length)
	var request itemlog.Request // set field by field: a literal would be built aside and then copied
	request.Hash, request.Header, request.Size = k.hash, unbroken(v.State, f), f.InLog()
	request.Queue, request.Stage = queue, v.stage
	request.ChainPages, request.Urgency = s.pool.Pages(v.chain), Expiry(v.Expiry).urgency()

	var hole, first, rest []byte
	if inHole && v.chain == 0 {
		at, hole = w.log.Reuse(&request)
	}
	if hole != nil {
		first = hole
		record.FillGap(hole[f.InLog():])
	} else if s.opts.NoEvict && !w.mayTake(w.log.PagesToAppend(&request), v.mayBorrow) {
		return 0, nil
	} else {
		at, first, rest = w.log.Append(&request)
	}
	r = s.pool.Bytes(at)
	r.Encode(k.Bytes, &v.Header, shape, f, v.chain)
	if n := copy(first[f.Header:], v.tail); n < len(v.tail) {
		copy(rest, v.tail[n:])
	}
	if hole != nil {
		w.log.Filled(at)
	} else if len(w.nextVictim) > 0 {
		w.prefetchVictim(f.InLog())
	}
	w.account(r, f, queue, 1)
	return at, r
}

// setHeader gives an item a new header. It copies the tail only if the record has to grow.
func (w *Worker) setHeader(k *Key, e *index.Entry, h record.Header) bool {
	if e.Record.Fits(&h) {
		w.updateHeader(e, &h)
		return true
	}
	f := e.Record.Footprint()
	tail := w.tail(e.Address, f).AppendTo(w.scratch[:0])
	return w.relocate(k, e, &version{Header: h, chain: e.Record.Chain(), tail: tail, length: f.Value, mayBorrow: true}, f)
}
