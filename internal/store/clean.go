package store

import (
	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
)

// A cleaning says what becomes of a segment's unexpired items. Expired ones always go.
type cleaning uint8

const (
	sweeping    cleaning = iota // they stay
	compacting                  // they move to the new end of their queue
	evicting                    // those that the policy keeps move on, the others go
	evictingAll                 // they go
)

// cleanBatch records are hashed together, so that the cache misses on their buckets overlap.
const cleanBatch = 32

type candidate struct {
	hash uint64
	at   location
}

// clean works through one segment, and frees it if nothing is left. Eviction stops after a
// large value, since a segment can hold the records of hundreds of those.
func (w *Worker) clean(s *shard, id segmentID, how cleaning) {
	seg := s.segment(id)
	if q := &s.queues[seg.queue]; how == compacting && q.open == id {
		q.open = 0
	}
	s.cleaning = id
	if at := seg.spillFrom; at != 0 && how != sweeping {
		w.judge(s, candidate{s.store.hash(s.record(at).key()), at}, how)
	}

	var batch [cleanBatch]candidate
	var buckets [2 * cleanBatch]*byte
	var soonest uint32
	memory, offset, end := s.tables.pages[id], int(seg.start), int(seg.end)
	for more := true; more && offset < end && seg.live > 0; {
		n := 0
		for more && offset < end && n < len(batch) {
			r, at := record(memory[offset:]), id.at(offset)
			offset += r.stride()
			if r.is(dead) {
				continue
			}
			if how == sweeping && !r.expiry().reached(w.now.tick) {
				soonest = max(soonest, urgency(r.expiry()))
				continue
			}
			hash := s.store.hash(r.key())
			a, b := s.index.tableOf(hash).buckets(hash)
			buckets[2*n], buckets[2*n+1] = &a.tags[0], &b.tags[0]
			batch[n] = candidate{hash, at}
			n++
			more = how < evicting || !r.has(hasChain)
		}
		offheap.Prefetch(buckets[:2*n])
		for _, c := range batch[:n] {
			w.judge(s, c, how)
		}
	}
	s.cleaning = 0
	s.mustPublish()

	if seg.live == 0 {
		s.closeSegment(id)
		return
	}
	if how == sweeping {
		s.tables.byExpiry.set(id, soonest)
	} else {
		seg.start = uint16(min(offset, end))
		// The segment was opened long before its later large values were written.
		if next := record(memory[seg.start:seg.end]); len(next) > 0 && !next.is(gap) && next.has(hasChain) {
			seg.stamp = next.stamp()
		}
	}
	s.tables.byWaste.set(id, s.waste(id))
}

func (w *Worker) judge(s *shard, c candidate, how cleaning) {
	e := entry{s.record(c.at), s.index.slotOf(c.hash, c.at), c.at}
	from := s.segment(c.at.segment()).queue
	switch {
	case e.expiry().reached(w.now.tick):
		s.expire(c.hash, &e)
	case how == compacting:
		s.move(&e, from, from)
	default:
		it := evictionItem(e.record, c.hash, from)
		if heat, keep := w.rules.Keep(it); keep && how == evicting {
			e.record[0] = e.record[0]&^heatMask | heat
			s.move(&e, from, proven)
		} else {
			w.evict(s, c.hash, &e, it)
		}
	}
}

func (s *shard) move(e *entry, from, to queueID) {
	f := e.footprint()
	source := s.span(e.at, f.inLog())
	at, target := s.append(to, f, e.expiry())
	target.fill(source.first).fill(source.rest)
	if f.chainPages() > 0 {
		s.record(at).setChain(e.chain(), s.nextStamp(f.chainPages()))
	}
	s.kill(e.at, f.inLog())
	e.slot.point(at)
	s.queues[from].bytes -= int64(f.total())
	s.queues[to].bytes += int64(f.total())
}

func (w *Worker) evict(s *shard, hash uint64, e *entry, it eviction.Item) {
	if !e.is(held) {
		counts := s.countsOf(e.record)
		counts[Evicted]++
		counts[EvictedIdle] = int64(w.idle(e.record))
		if e.expiry() != Never {
			counts[EvictedWithExpiry]++
		}
		if !e.is(fetched) {
			counts[EvictedUnfetched]++
		}
		if report := s.store.onEviction.Load(); report != nil {
			(*report)(w.describe(s, e.at))
		}
	}
	w.tally.Evicted[it.Ghost()].Add(it.Size)
	s.leaveGhost(hash, it.Ghost())
	s.drop(hash, e)
}
