package store

import (
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// A cleaning says what becomes of a segment's unexpired items. Expired ones always go.
type cleaning uint8

const (
	sweeping         cleaning = iota // they stay
	compacting                       // they move to the new end of their queue
	advancing                        // they move to the new end of the segment's stage
	evicting                         // those that the policy keeps move on, and the others go
	evictingResident                 // the same for those that belong on flash; the others move on
	evictingStubs                    // the same for those on flash, up to a quota; the others move on
	evictingAll                      // they go
)

// cleanBatch records are hashed together, so that the cache misses on their buckets overlap.
const cleanBatch = 16

// clean works through a claimed segment and releases it. It reports whether there was one.
func (w *Worker) clean(seg itemlog.Segment, how cleaning) bool {
	if seg.ID == 0 {
		return false
	}
	s := w.store
	var e index.Entry
	if how != sweeping && seg.Spill != 0 && s.log.Live(&seg) > 0 {
		if s.index.LockAddress(seg.SpillHash, seg.Spill, &e); e.Record != nil && s.log.SpillsInto(e.Address, e.Record.Footprint().InLog(), &seg) {
			w.cleanRecord(&seg, &e, how)
		}
		e.Unlock()
	}
	var soonest itemlog.Urgency
	wanted := func(r record.Record) bool {
		if expiry := Expiry(r.PeekExpiry()); how == sweeping && !expiry.reached(w.now.tick) {
			soonest = max(soonest, expiry.urgency())
			return false
		}
		return true
	}
	w.eachLive(&seg, wanted, func(e *index.Entry) {
		if w.cleanRecord(&seg, e, how); how == sweeping && e.Record != nil {
			soonest = max(soonest, expiryOf(e.Record).urgency())
		}
	})
	if soonest != 0 {
		s.log.NoteExpiry(seg.ID.At(0), soonest)
	}
	s.log.Release(&seg, &w.free)
	w.log.SealFull()
	return true
}

// eachLive shows visit, under their keys' locks, the wanted records that begin in a claimed segment.
func (w *Worker) eachLive(seg *itemlog.Segment, wanted func(record.Record) bool, visit func(*index.Entry)) {
	s := w.store
	if s.log.Live(seg) == 0 {
		return
	}
	memory := s.pool.Bytes(seg.ID.At(0))
	// Each step of the walk would otherwise wait for a miss, and the page is about to be refilled.
	offheap.ClaimBytes(memory[seg.Start:seg.End])
	e := &w.cleaned
	// While one batch is visited, the buckets of the next are on their way.
	var batches [2]struct {
		hashes  [cleanBatch]uint64
		offsets [cleanBatch]uint16
		n       int
	}
	for offset, turn := seg.Start, 0; offset < seg.End || batches[turn^1].n > 0; turn ^= 1 {
		next, due := &batches[turn&1], &batches[turn&1^1]
		for next.n = 0; offset < seg.End && next.n < cleanBatch; {
			r := record.Record(memory[offset:])
			stride, live := r.PeekStride()
			if live && wanted(r) {
				next.hashes[next.n], next.offsets[next.n] = s.hash(r.Key()), uint16(offset)
				s.index.Prefetch(&w.prefetcher, next.hashes[next.n])
				next.n++
			}
			offset += stride
		}
		w.prefetcher.Flush()
		for i, hash := range due.hashes[:due.n] {
			if s.index.LockAddress(hash, seg.ID.At(int(due.offsets[i])), e); e.Record != nil {
				visit(e)
			}
			e.Unlock()
		}
	}
}

func (w *Worker) cleanRecord(seg *itemlog.Segment, e *index.Entry, how cleaning) {
	r, at := e.Record, e.Address
	f := r.Footprint()
	switch {
	case expiryOf(r).reached(w.now.tick):
		w.countExpiry(r)
		e.Remove()
		w.forget(e.Hash(), r, f, seg.Queue)
	case how == sweeping, how == evictingStubs && w.store.flash.device.Counts.EvictedBytes.Load() >= w.stubQuota:
		return
	case how < evicting, w.isExempt(r, f, how):
		w.move(e, f, seg.Queue, seg.Queue, w.nextStage(seg, r, f, how))
	case w.judge(e, f, seg.Queue, how != evictingAll):
		stage := itemlog.Fresh
		if w.isOnFlash(r) {
			stage = itemlog.Offloaded
		}
		w.move(e, f, seg.Queue, eviction.Main, stage)
	default:
		w.countEviction(r, at, f)
		w.forget(e.Hash(), r, f, seg.Queue)
	}
	r.Kill()
	w.store.log.Kill(seg, at, f.InLog(), how >= advancing)
}

// isExempt holds where evicting a record would not free what is needed.
func (w *Worker) isExempt(r record.Record, f record.Footprint, how cleaning) bool {
	return f.Value > f.Tail && w.store.pool.IsRead(r.Chain()) ||
		how == evictingResident && !w.mayOffload(r, f) || how == evictingStubs && !w.isOnFlash(r)
}

// nextStage is where a record goes that stays in its queue.
func (w *Worker) nextStage(seg *itemlog.Segment, r record.Record, f record.Footprint, how cleaning) itemlog.Stage {
	switch {
	case how == advancing && seg.Stage == itemlog.Examined:
		return itemlog.Examined
	case how == evictingStubs: // out of the way, so that the stubs behind it are reached
	case (seg.Stage == itemlog.Offloaded || how == evictingResident) && !w.mayOffload(r, f):
		return itemlog.Offloaded
	}
	return itemlog.Fresh
}

// keepResident moves a hot item from a claimed segment to the main queue's window.
func (w *Worker) keepResident(seg *itemlog.Segment, e *index.Entry, heat uint8) {
	r, at := e.Record, e.Address
	f := r.Footprint()
	r.SetState(r.State().WithHeat(heat))
	w.move(e, f, seg.Queue, eviction.Main, itemlog.Fresh)
	r.Kill()
	w.store.log.Kill(seg, at, f.InLog(), true)
}

func (w *Worker) move(e *index.Entry, f record.Footprint, from, to eviction.Queue, stage itemlog.Stage) {
	s := w.store
	var request itemlog.Request
	request.Hash, request.Header, request.Size = e.Hash(), unbroken(e.Record.State(), f), f.InLog()
	request.Queue, request.Stage = to, stage
	request.ChainPages, request.Urgency = s.pool.Pages(e.Record.Chain()), expiryOf(e.Record).urgency()
	at, first, rest := w.log.Append(&request)
	if len(first) == f.InLog() && len(first) <= len(e.Record) {
		copy(first, e.Record)
	} else {
		source := s.log.Span(e.Address, f.InLog())
		itemlog.Span{First: first, Rest: rest}.Fill(source.First).Fill(source.Rest)
	}
	e.Point(at, s.pool.Bytes(at))
	w.pending.move(int64(f.Total()), from, to)
	w.counts[noClass][MovedBytes].add(int64(f.InLog()))
}

func (w *Worker) countEviction(r record.Record, at pages.Address, f record.Footprint) {
	if r.Is(record.Hold) {
		return
	}
	counts := &w.counts[w.classOfRecord(r, f)]
	counts[Evicted].add(1)
	counts[EvictedIdle].set(int64(w.idle(r)))
	if expiryOf(r) != Never {
		counts[EvictedWithExpiry].add(1)
	}
	if !r.Is(record.Fetched) {
		counts[EvictedUnfetched].add(1)
	}
	if device := w.store.flash.device; device != nil {
		if w.counts[noClass][w.evictionReason].add(1); w.isOnFlash(r) {
			d := w.descriptor(r, f)
			device.NoteEviction(flash.Location(d.Location), entrySize(r, &d))
		}
	}
	if report := w.store.onEviction.Load(); report != nil {
		(*report)(w.describe(r, at))
	}
}

// forget takes a record that has left the index out of the totals, and frees its chain.
func (w *Worker) forget(hash uint64, r record.Record, f record.Footprint, from eviction.Queue) {
	w.store.tokens.retire(hash, r.CAS())
	w.account(r, f, from, -1)
	w.free.Drop(r.Chain())
}

// freeFlushed frees one segment that a flush left, and reports whether there was one.
func (w *Worker) freeFlushed() bool {
	seg := w.store.log.TakeFlushed()
	if seg.ID == 0 {
		return false
	}
	if seg.ChainPages > 0 {
		for _, r := range w.store.liveRecords(seg) {
			w.free.Drop(r.Chain())
		}
	}
	w.store.log.Release(&seg, &w.free)
	return true
}

// liveRecords is for a segment whose records no other thread can reach.
func (s *Store) liveRecords(seg itemlog.Segment) func(func(pages.Address, record.Record) bool) {
	return func(yield func(pages.Address, record.Record) bool) {
		for offset := seg.Start; offset < seg.End; {
			r := record.Record(s.pool.Bytes(seg.ID.At(offset)))
			stride, live := r.PeekStride()
			if live && !yield(seg.ID.At(offset), r) {
				return
			}
			offset += stride
		}
	}
}
