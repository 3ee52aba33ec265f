package store

import (
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/items"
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
	t := w.thread
	holds := d.HoldUntil > t.Now().Tick
	var e *items.Entry
	if d.Empty || d.Invalidate || holds {
		e, _ = t.LockToWrite(k, 0)
	} else {
		e, _ = t.Lock(k)
	}
	switch {
	case !e.IsItem():
		result.Status = NotFound
		t.Count(counts.DeleteMisses, 1)
	case d.CompareCAS && d.CAS != e.Record().CAS():
		result.Status = Exists
		if d.MismatchIsMiss {
			t.Count(counts.DeleteMisses, 1)
		}
	default:
		result.Len = e.ValueLen()
		result.Status = d.apply(k, e, holds)
	}
	e.Unlock()
	return result
}

func (d *Delete) apply(k *Key, e *items.Entry, holds bool) Status {
	row, done := e.Counts(), true
	switch {
	case d.Empty:
		h := record.Header{Expiry: int64(d.Expiry), CAS: d.NewCAS, Flags: d.Flags}
		if d.Invalidate {
			h.State = record.Stale
		}
		done = e.Install(k, &items.Version{Header: h, MayBorrow: true})
	case d.Invalidate:
		h := e.Record().Header()
		h.State = h.State&^record.Won | record.Stale
		h.CAS = e.NextCAS(d.NewCAS)
		if d.Touch {
			h.Expiry = int64(d.Expiry)
		}
		done = e.SetHeader(h)
	case holds:
		done = e.Install(k, &items.Version{Header: record.Header{Expiry: int64(d.HoldUntil), State: record.Hold}, MayBorrow: true})
	default:
		e.Drop()
	}
	if !done { // what was to be left does not fit, but the old value must go
		row[counts.RefusedNoMemory].Add(1)
		e.Drop()
		return NoMemory
	}
	if !d.Invalidate {
		row[counts.DeleteHits].Add(1)
	}
	return OK
}
