package store

import (
	"math/rand/v2"

	"github.com/warmshelf/warmshelf/internal/store/eviction"
)

const (
	// Waste in a segment that makes compacting it...
	nearlyAllWaste  = pageSize * 7 / 8 // ...better than touching fresh memory
	cheapWaste      = pageSize / 2     // ...the first choice
	worthwhileWaste = pageSize / 6     // ...better than evicting
	leastWaste      = pageSize / 32    // ...worth it when nothing may be evicted

	// The promise is 85%. The rest allows for gauges that lag.
	fittingPercent = 86

	// Steps without gaining a page, after which one write stops waiting for the best
	// choice: it tries segments at random, then evicts regardless of heat.
	patientSteps   = 24
	selectiveSteps = 48
	maxSweeps      = 256
	maxCompactions = 4096

	// Writers that need more pages take turns, so that they cannot share out all memory.
	largeWritePages = 16
)

// A survey is the state of all shards, as their gauges show it.
type survey struct {
	mostWaste, mostUrgent int // shards
	waste, urgency        uint32
	promised              int64
	victim                queueID
	oldest                int // the shard with the victim queue's oldest segment, or -1
}

// survey prefers the shard near when its segment is about as old as the oldest. That keeps
// threads from all queueing at one shard.
func (s *Store) survey(near int, rules eviction.Rules) (v survey) {
	var bytes [queues]int64
	var now uint32
	for i := range s.gauges {
		g := &s.gauges[i]
		if waste := g.waste.Load(); waste > v.waste {
			v.waste, v.mostWaste = waste, i
		}
		if urgency := g.urgency.Load(); urgency > v.urgency {
			v.urgency, v.mostUrgent = urgency, i
		}
		v.promised += g.promised.Load()
		bytes[probation] += g.bytes[probation].Load()
		bytes[proven] += g.bytes[proven].Load()
		now += g.logged.Load()
	}
	v.victim = queueID(rules.Victim(bytes[probation], bytes[proven]))
	if v.oldest = s.oldestShard(v.victim, now, near); v.oldest < 0 {
		v.victim = 1 - v.victim
		v.oldest = s.oldestShard(v.victim, now, near)
	}
	return v
}

func (s *Store) oldestShard(in queueID, now uint32, near int) int {
	oldest, greatestAge := -1, int64(-1)
	for i := range s.gauges {
		stamp := s.gauges[i].oldest[in].Load()
		if stamp < 0 {
			continue
		}
		// The margin keeps a segment opened since now was read from looking ancient.
		age := int64(now + 1<<16 - uint32(stamp))
		if i == near {
			age += int64(len(s.gauges)) / 2
		}
		if age > greatestAge {
			oldest, greatestAge = i, age
		}
	}
	return oldest
}

// effort counts one writer's steps since it last gained a page.
type effort struct{ sweeps, compactions, evictions int }

// makeRoom fills the stock to the given number of pages for a write to the key's shard,
// and repays any overdraft. It holds one shard for one step at a time.
func (w *Worker) makeRoom(k *Key, pages int, mayEvict bool) bool {
	if pages > largeWritePages && !w.writingLarge {
		w.store.largeWrite.Lock() // until settle, when the pages are in a log or back in the pool
		w.writingLarge = true
	}
	near := int(k.hash & uint64(len(w.store.shards)-1))
	if !w.prepare(&w.store.shards[near], mayEvict) {
		return false
	}
	return w.gather(pages, near, mayEvict)
}

// prepare frees a wholly dead segment of a shard that is about to open one, so that churn
// does not touch fresh memory, and sees that the shard has addresses left.
func (w *Worker) prepare(s *shard, mayEvict bool) bool {
	if s.gauge.waste.Load() < nearlyAllWaste && !s.gauge.crowded.Load() {
		return true
	}
	w.lock(s)
	defer w.unlock(s)
	switch {
	case s.mostWaste() >= nearlyAllWaste, s.crowded() && s.mostWaste() >= worthwhileWaste:
		w.compact(s)
	case s.crowded() && !mayEvict:
		return false
	case s.crowded():
		w.clean(s, max(s.queues[probation].oldest, s.queues[proven].oldest), evictingAll)
	}
	return true
}

func (w *Worker) gather(pages, near int, mayEvict bool) bool {
	pool, stock := &w.store.pool, &w.stock
	w.learn()
	var spent effort
	for best := stock.gained; ; {
		if overdraft := int(-pool.spare.Load()); overdraft > 0 {
			stock.trim(max(0, stock.count-overdraft))
		} else if stock.count < pages {
			pool.lend(&stock.pageList, pages-stock.count, false)
		}
		if stock.count >= pages {
			return true
		}
		if !w.reclaimStep(near, &spent, mayEvict) {
			if mayEvict {
				// The cache is empty and its pages are in other workers' hands.
				pool.lend(&stock.pageList, pages-stock.count, true)
			}
			return mayEvict
		}
		if stock.gained > best {
			best, spent = stock.gained, effort{}
		}
	}
}

// reclaimStep cleans one segment, losing as little as it can. It fails if there is none.
func (w *Worker) reclaimStep(near int, spent *effort, mayEvict bool) bool {
	shards := w.store.shards
	v := w.store.survey(near, w.rules)
	enoughWaste := uint32(worthwhileWaste)
	patience := selectiveSteps
	if !mayEvict || v.promised <= w.store.Limit()/100*fittingPercent {
		enoughWaste, patience = leastWaste, maxCompactions
	}
	mayCompact := v.waste >= enoughWaste && spent.compactions < patience
	maySweep := isDue(v.urgency, w.now.tick) && spent.sweeps < maxSweeps
	switch {
	case mayCompact && (v.waste >= cheapWaste || !maySweep):
		// Moving a record that spans two segments leaves a hole in the other. The best
		// segment can thus be followed by an equal one for ever; chance breaks that.
		if spent.compactions++; spent.compactions > patientSteps && spent.compactions%2 == 0 {
			w.cleanAnySegment(compacting, func(s *shard, id segmentID) bool { return s.waste(id) >= leastWaste })
		} else {
			w.inShard(&shards[v.mostWaste], w.compact)
		}
	case maySweep:
		spent.sweeps++
		w.inShard(&shards[v.mostUrgent], w.sweep)
	case !mayEvict || v.oldest < 0:
		return false
	default:
		spent.evictions++
		w.evictionStep(&shards[v.oldest], v.victim, spent.evictions)
	}
	return true
}

func (w *Worker) evictionStep(s *shard, from queueID, attempt int) {
	how := evicting
	switch {
	case attempt > selectiveSteps:
		how = evictingAll
	case attempt > patientSteps:
		// The old end is a long run of hot items. Cold ones lie elsewhere.
		w.cleanAnySegment(evicting, func(s *shard, id segmentID) bool { return s.segment(id).queue == from })
		return
	}
	w.lock(s)
	if id := s.queues[from].oldest; id != 0 {
		w.clean(s, id, how)
	}
	w.unlock(s)
}

// cleanAnySegment picks segments of one shard at random, and cleans the first that suits.
func (w *Worker) cleanAnySegment(how cleaning, suits func(*shard, segmentID) bool) {
	const picks = 16
	w.inShard(&w.store.shards[rand.N(len(w.store.shards))], func(s *shard) {
		for i := 0; i < picks && s.lastSegment > 0 && s.flushed == 0; i++ {
			id := 1 + rand.N(s.lastSegment)
			// The open segment holds what was stored a moment ago.
			if seg := s.segment(id); seg.end > 0 && s.queues[seg.queue].open != id && suits(s, id) {
				w.clean(s, id, how)
				return
			}
		}
	})
}

// inShard runs a step that a gauge asked for, and corrects the gauge if it was out of date.
func (w *Worker) inShard(s *shard, step func(*shard)) {
	w.lock(s)
	step(s)
	s.mustPublish()
	w.unlock(s)
}

func (w *Worker) compact(s *shard) {
	if s.flushed != 0 {
		s.freeFlushed()
	} else if s.tables.byWaste.best > 0 {
		w.clean(s, s.tables.byWaste.first(), compacting)
	}
}

func (w *Worker) sweep(s *shard) {
	if isDue(s.tables.byExpiry.best, w.now.tick) {
		w.clean(s, s.tables.byExpiry.first(), sweeping)
	}
}
