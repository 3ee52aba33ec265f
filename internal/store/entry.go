package store

import (
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// Every operation on a key is lock or lockToWrite, some work on the entry, and unlock.

func isItem(e *index.Entry) bool { return e.Record != nil && !e.Record.Is(record.Hold) }

// lock looks a key up, and drops it if it has expired. It reports whether it dropped an item.
func (w *Worker) lock(k *Key) (e *index.Entry, expired bool) {
	w.enter()
	e = &w.item.entry
	w.store.index.Lock(k.hash, k.Bytes, e)
	if e.Record != nil && expiryOf(e.Record).reached(w.now.tick) {
		expired = isItem(e)
		w.countExpiry(e.Record)
		w.drop(e)
	}
	return e, expired
}

// lockToWrite is lock for an operation that may write a record, and take so many more pages.
// All that a write can need is found beforehand, since reclaiming memory and growing the index
// take other keys' locks. So nothing is ever undone or tried again.
func (w *Worker) lockToWrite(k *Key, morePages int) (e *index.Entry, expired bool) {
	w.enter()
	w.reserve(itemlog.MaxPagesPerRecord + morePages)
	for {
		var dropped bool
		e, dropped = w.lock(k)
		if expired = expired || dropped; e.Record != nil || w.store.index.MakeRoom(e, w.view.ghostTime) {
			return e, expired
		}
		if w.store.opts.NoEvict && !w.mayTake(1, false) {
			return e, expired // and insert refuses
		}
		e.Unlock()
		w.store.index.Split(e, &w.free)
	}
}

func (w *Worker) unlock() { w.item.Release() }

// drop removes a key's record from the index, the totals and the log.
func (w *Worker) drop(e *index.Entry) {
	r, at := e.Record, e.Address
	f := r.Footprint()
	e.Remove()
	w.forget(e.Hash(), r, f, w.store.log.Queue(at))
	r.Kill()
	w.log.Kill(at, f.InLog())
}

func (w *Worker) countExpiry(r record.Record) {
	if !r.Is(record.Hold) {
		counts := w.countsOf(r)
		counts[Expired].add(1)
		if !r.Is(record.Fetched) {
			counts[ExpiredUnfetched].add(1)
		}
	}
}

// casMismatch compares a token for the operations in which zero means "any".
func casMismatch(r record.Record, cas uint64) bool { return cas != 0 && cas != r.CAS() }
