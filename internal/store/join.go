package store

import (
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// Append and prepend leave the old value's chain where it is and add to one of its ends, so
// their pause does not depend on its length.

// maxCopiedJoin is the longest addition that is copied. A longer one is linked in as it is,
// which leaves a page partly empty.
const maxCopiedJoin = 256 << 10

// pagesToJoin is the most pages that the chain can take for an addition and the old tail.
func pagesToJoin(added int) int {
	if added > maxCopiedJoin {
		return 1
	}
	return added/pages.Size + 1
}

// join installs the old item with v's value added. It has the outcomes OK, NotStored and NoMemory.
func (w *Worker) join(k *Key, e *index.Entry, p *Put, v *version, draft *Draft) Status {
	old, added := e.Record.Footprint(), v.length
	if v.length += w.valueLen(e.Record); v.length > w.store.opts.MaxValue {
		if p.Unseen {
			w.drop(e)
		}
		return NotStored // as memcached answers
	}
	// What is added to a chain cannot be taken off again, so the record's memory has to be certain.
	if w.store.opts.NoEvict && v.length >= pages.Size && !w.mayTake(pagesToJoin(added)+itemlog.MaxPagesPerRecord, false) {
		return NoMemory
	}
	v.Expiry, v.Flags = e.Record.Expiry(), e.Record.Flags()

	oldChain, oldTail := e.Record.Chain(), w.tail(e.Address, old)
	linked := v.chain
	if oldChain != 0 && added <= maxCopiedJoin {
		linked = 0
	} else if draft != nil {
		draft.GiveUpChain()
	}
	var rest [][]byte
	if p.Mode == Append {
		v.chain, rest = w.appendTo(oldChain, oldTail, v, linked)
	} else {
		v.chain, rest = w.prependTo(oldChain, oldTail, v, linked)
	}
	w.store.pool.RecountHeld(oldChain)
	v.tail = w.scratch[:0]
	for _, piece := range rest {
		v.tail = append(v.tail, piece...)
	}
	if !w.install(k, e, v) {
		return NoMemory
	}
	return OK
}

// copied appends the pieces of an addition that are not linked in.
func (w *Worker) copied(dst [][]byte, added *version, linked pages.Chain) [][]byte {
	if linked == 0 {
		dst = w.store.pool.Pieces(dst, added.chain)
	}
	w.pieces = append(dst, added.tail)
	return w.pieces
}

// appendTo and prependTo return the joined chain and the pieces of the joined tail.
func (w *Worker) appendTo(old pages.Chain, oldTail itemlog.Span, added *version, linked pages.Chain) (pages.Chain, [][]byte) {
	pieces := w.copied(append(w.pieces[:0], oldTail.First, oldTail.Rest), added, linked)
	if linked == 0 {
		return w.free.AppendPages(old, pieces)
	}
	if w.free.Prepend(linked, pieces[:2]); old == 0 {
		return linked, pieces[2:]
	}
	w.store.pool.LinkAfter(old, linked)
	return old, pieces[2:]
}

func (w *Worker) prependTo(old pages.Chain, oldTail itemlog.Span, added *version, linked pages.Chain) (pages.Chain, [][]byte) {
	pieces := w.copied(w.pieces[:0], added, linked)
	if old == 0 {
		return w.free.AppendPages(linked, append(pieces, oldTail.First, oldTail.Rest))
	}
	if w.free.Prepend(old, pieces); linked != 0 {
		w.store.pool.LinkBefore(old, linked)
	}
	return old, append(pieces[:0], oldTail.First, oldTail.Rest)
}
