package items

import (
	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// A Verdict says what becomes of an unexpired record in a segment that is being cleaned.
// The zero value leaves it where it is.
type Verdict struct {
	action action
	stage  itemlog.Stage
	heat   uint8
	cause  counts.Counter
}

type action uint8

const (
	stay action = iota
	move
	promote
	remove
)

// Stay leaves a record where it is. It is not allowed in a segment that was taken.
func Stay() Verdict { return Verdict{} }

// MoveTo copies a record to the new end of a stage of its queue.
func MoveTo(stage itemlog.Stage) Verdict { return Verdict{action: move, stage: stage} }

// Promote copies a record to the new end of the main queue, with another heat. A stub stays in the last stage.
func Promote(heat uint8) Verdict { return Verdict{action: promote, heat: heat} }

// In has a promoted record begin in another stage than the first.
func (v Verdict) In(stage itemlog.Stage) Verdict {
	v.stage = stage
	return v
}

// Evict gives a record up, and counts it under a cause.
func Evict(cause counts.Counter) Verdict { return Verdict{action: remove, cause: cause} }

// Evicts reports whether the verdict gives the record up.
func (v Verdict) Evicts() bool { return v.action == remove }

// A Visitor looks at the records of a claimed segment.
type Visitor struct {
	// Wants passes over records before their keys are locked, so it may see one that is being
	// changed. Nil wants all.
	Wants func(record.Record) bool
	// Decide is called under the key's lock. Expired records are dropped without it.
	Decide func(*Entry) Verdict
	// Unlocked is called after each Decide, once the key is unlocked. It may be nil.
	Unlocked func()
}

// visitBatch records are hashed together, so that the cache misses on their buckets overlap.
const visitBatch = 16

// Clean carries out decide's verdicts on all records of a claimed segment, the one that runs
// into it included, and releases it. It reports whether there was a segment. Like Visit and
// Release it needs an active thread.
func (t *Thread) Clean(seg itemlog.Segment, decide func(*Entry) Verdict) bool {
	if seg.ID == 0 {
		return false
	}
	table, e := t.table, &t.visited
	if seg.Spill != 0 && table.log.Live(&seg) > 0 {
		table.index.LockAddress(seg.SpillHash, seg.Spill, &e.slot)
		if r := e.slot.Record; r != nil && table.log.SpillsInto(e.slot.Address, r.Footprint().InLog(), &seg) {
			carryOut(e, &seg, decide)
		}
		e.slot.Unlock()
	}
	t.Visit(&seg, Visitor{Decide: decide})
	t.Release(&seg)
	return true
}

// Release ends the claim of a segment, and frees it if it has no live record left.
func (t *Thread) Release(seg *itemlog.Segment) {
	t.table.log.Release(seg, &t.Free)
	t.log.SealFull()
}

// Visit shows v the live records that begin in a claimed segment, and carries out its verdicts.
func (t *Thread) Visit(seg *itemlog.Segment, v Visitor) {
	table, e := t.table, &t.visited
	if table.log.Live(seg) == 0 {
		return
	}
	memory := table.pool.Bytes(seg.ID.At(0))
	// Each step of the walk would otherwise wait for a miss, and the page is about to be refilled.
	offheap.ClaimBytes(memory[seg.Start:seg.End])
	// While one batch is visited, the buckets of the next are on their way.
	var batches [2]struct {
		hashes  [visitBatch]uint64
		offsets [visitBatch]uint16
		n       int
	}
	for offset, turn := seg.Start, 0; offset < seg.End || batches[turn^1].n > 0; turn ^= 1 {
		next, due := &batches[turn&1], &batches[turn&1^1]
		for next.n = 0; offset < seg.End && next.n < visitBatch; {
			r := record.Record(memory[offset:])
			stride, live := r.PeekStride()
			if live && (v.Wants == nil || v.Wants(r)) {
				next.hashes[next.n], next.offsets[next.n] = table.hash(r.Key()), uint16(offset)
				table.index.Prefetch(&t.prefetch.index, next.hashes[next.n])
				next.n++
			}
			offset += stride
		}
		t.prefetch.index.Flush()
		for i, hash := range due.hashes[:due.n] {
			table.index.LockAddress(hash, seg.ID.At(int(due.offsets[i])), &e.slot)
			if e.slot.Record != nil {
				carryOut(e, seg, v.Decide)
			}
			e.slot.Unlock()
			if v.Unlocked != nil {
				v.Unlocked()
			}
		}
	}
}

func carryOut(e *Entry, seg *itemlog.Segment, decide func(*Entry) Verdict) {
	r, at := e.slot.Record, e.slot.Address
	f := r.Footprint()
	e.size = f
	if e.HasExpiredBy(0) {
		e.countExpiry()
		e.slot.Remove()
		e.forget(r, f, seg.Queue)
	} else {
		switch verdict := decide(e); verdict.action {
		case stay:
			return
		case move:
			copyRecord(e, f, seg.Queue, seg.Queue, verdict.stage)
		case promote:
			r.SetState(r.State().WithHeat(verdict.heat))
			stage := verdict.stage
			if e.IsStub() {
				stage = itemlog.Offloaded
			}
			copyRecord(e, f, seg.Queue, eviction.Main, stage)
		case remove:
			evict(e, f, seg.Queue, verdict.cause)
		}
	}
	r.Kill()
	e.thread.table.log.Kill(seg, at, f.InLog())
}

// copyRecord points the index at a copy of the record. The caller kills the old one.
func copyRecord(e *Entry, f record.Footprint, from, to eviction.Queue, stage itemlog.Stage) {
	t, r := e.thread, e.slot.Record
	table := t.table
	var request itemlog.Request
	request.Hash, request.Header, request.Size = e.slot.Hash(), unbroken(r.State(), f), f.InLog()
	request.Queue, request.Stage = to, stage
	request.ChainPages, request.Urgency = table.pool.Pages(r.Chain()), expiry.Of(r).Urgency()
	at, first, rest := t.log.Append(&request)
	if isInOnePiece := len(first) == f.InLog() && len(first) <= len(r); isInOnePiece {
		copy(first, r)
	} else {
		source := table.log.Span(e.slot.Address, f.InLog())
		itemlog.Span{First: first, Rest: rest}.Fill(source.First).Fill(source.Rest)
	}
	e.slot.Point(at, table.pool.Bytes(at))
	t.pending.move(int64(f.Total()), from, to)
	t.Count(counts.MovedBytes, int64(f.InLog()))
}

// Sweep drops the expired records of one segment, and reports whether it found one to look at.
func (t *Thread) Sweep() bool {
	log := t.table.log
	seg := log.ClaimDue(t.now.Due())
	if seg.ID == 0 {
		return false
	}
	var soonest itemlog.Urgency
	t.Visit(&seg, Visitor{
		Wants: func(r record.Record) bool {
			at := expiry.Tick(r.PeekExpiry())
			if !at.Reached(t.now.Tick) {
				soonest = max(soonest, at.Urgency())
			}
			return at.Reached(t.now.Tick)
		},
		Decide: func(e *Entry) Verdict { // for one that was touched meanwhile
			soonest = max(soonest, expiry.Of(e.slot.Record).Urgency())
			return Stay()
		},
	})
	if soonest != 0 {
		log.NoteExpiry(seg.ID.At(0), soonest)
	}
	t.Release(&seg)
	return true
}

// ExpectVictim names the segment that is likely to be evicted next, or none. It is then fetched
// into the processor's cache while the last is filled, where all at once its misses would queue.
func (t *Thread) ExpectVictim(id pages.ID) {
	t.nextVictim = nil
	if id != 0 {
		t.nextVictim = t.table.pool.Bytes(id.At(0))
	}
}

// prefetchVictim follows a write of n bytes.
func (t *Thread) prefetchVictim(n int) {
	n = min(n+n/2, len(t.nextVictim))
	offheap.PrefetchBytes(t.nextVictim[:n])
	t.nextVictim = t.nextVictim[n:]
}
