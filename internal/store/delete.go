package store

import (
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// A Delete removes an item, or leaves something in its place.
type Delete struct {
	CAS            uint64
	CompareCAS     bool
	MismatchIsMiss bool // in the statistics

	// HoldUntil keeps add and replace from storing the key until then.
	HoldUntil Expiry

	// Invalidate marks the item stale, and Empty replaces it with one that has no value.
	// Either keeps the key, under a new token.
	Invalidate bool
	Empty      bool
	NewCAS     uint64
	Flags      uint32 // of the emptied item
	Touch      bool
	Expiry     Expiry
}

// Delete has the outcomes OK, NotFound, Exists and NoMemory. Result.Len is the old length.
func (w *Worker) Delete(k *Key, d *Delete) (result Result) {
	var e *index.Entry
	if d.Empty || d.Invalidate || d.HoldUntil > w.now.tick {
		e, _ = w.lockToWrite(k, 0)
	} else {
		e, _ = w.lock(k)
	}
	switch {
	case !isItem(e):
		result.Status = NotFound
		w.counts[noClass][DeleteMisses].add(1)
	case d.CompareCAS && d.CAS != e.Record.CAS():
		if result.Status = Exists; d.MismatchIsMiss {
			w.counts[noClass][DeleteMisses].add(1)
		}
	default:
		result.Len = w.valueLen(e.Record)
		result.Status = w.delete(k, e, d)
	}
	w.unlock()
	return result
}

func (w *Worker) delete(k *Key, e *index.Entry, d *Delete) Status {
	counts, done := w.countsOf(e.Record), true
	var state record.State
	if d.Invalidate {
		state = record.Stale
	}
	switch {
	case d.Empty:
		h := record.Header{Expiry: int64(d.Expiry), CAS: d.NewCAS, Flags: d.Flags, State: state}
		done = w.install(k, e, &version{Header: h, mayBorrow: true})
	case d.Invalidate:
		h := e.Record.Header()
		h.State, h.CAS = h.State&^record.Won|record.Stale, w.nextCAS(e, d.NewCAS)
		if d.Touch {
			h.Expiry = int64(d.Expiry)
		}
		done = w.setHeader(k, e, h)
	case d.HoldUntil > w.now.tick:
		done = w.install(k, e, &version{Header: record.Header{Expiry: int64(d.HoldUntil), State: record.Hold}, mayBorrow: true})
	default:
		w.drop(e)
	}
	if !done { // what was to be left does not fit, but the old value must go
		counts[RefusedNoMemory].add(1)
		w.drop(e)
		return NoMemory
	}
	if !d.Invalidate {
		counts[DeleteHits].add(1)
	}
	return OK
}
