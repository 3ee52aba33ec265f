package store

import (
	"math"

	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

const (
	// Waste in a segment that makes compacting it...
	nearlyAllWaste  = pages.Size * 7 / 8 // ...better than touching fresh memory
	cheapWaste      = pages.Size / 2     // ...the first choice
	worthwhileWaste = pages.Size / 6     // ...better than evicting
	leastWaste      = pages.Size / 32    // ...worth it when nothing should be evicted

	// Groups of pages that one look for waste covers, when the alternative is to lose items.
	thoroughScan = 64

	// Steps without gaining a page, after which one write stops waiting for the best choice: it
	// evicts from segments at random, then regardless of heat, and then finds that all is pinned.
	patientSteps   = 24
	selectiveSteps = 48
	maxEvictions   = 256
	maxSweeps      = 256
	maxMerges      = 64
	// A compaction also moves the records that cross its segment's ends, and so leaves waste in
	// the neighbours. After this many without a net gain it is only passing that waste around.
	maxFruitlessCompactions = 48
)

// effort counts one writer's steps since it last gained a page.
type effort struct {
	sweeps, merges, compactions, evictions int

	mostRoom  int  // in bytes, that the writer has had
	fruitless int  // compactions since then
	packed    bool // as in view, which may be replaced meanwhile
}

// reserve is the one place that finds memory. It reports whether the free list has n pages. If
// it has not, and evicting is allowed, then requests under way hold the rest, and a write of a
// record goes ahead on an overdraft.
func (w *Worker) reserve(n int) bool {
	return w.free.Len() >= n || w.gather(n, w.evictionStep)
}

// mayTake decides for a cache that may not evict.
func (w *Worker) mayTake(n int, mayBorrow bool) bool {
	return w.free.Len() >= n || mayBorrow && w.free.Overdraw(n, w.store.draftOverdraft()+pages.Overdraft)
}

// gather fills the free list to n pages and repays any overdraft. evict is its last resort.
func (w *Worker) gather(n int, evict func(attempt int) bool) bool {
	if w.store.pool.WouldGrow(n - w.free.Len()) {
		w.freeCheaply() // so that churn does not touch fresh memory
	}
	w.store.wakeMovers()
	w.noteDemand(n - w.free.Len())
	w.compressFor(n)
	spent := effort{mostRoom: w.room()}
	for best := w.free.Gained(); !w.free.Fill(n); {
		w.publishIfDue()
		if !w.reclaimStep(&spent) {
			if spent.evictions++; !evict(spent.evictions) {
				return false
			}
		}
		if gained := w.free.Gained(); gained > best {
			best, spent = gained, effort{mostRoom: w.room()}
		}
	}
	return true
}

func (w *Worker) room() int { return w.free.Gained()*pages.Size + w.log.Room() }

// freeCheaply frees a segment that has hardly a live byte, if one is near.
func (w *Worker) freeCheaply() bool {
	return w.freeFlushed() || w.scanForWaste(1, nearlyAllWaste) && w.compact()
}

func (w *Worker) scanForWaste(groups, enough int) bool {
	w.store.log.Scan(&w.scan, groups, enough)
	return w.scan.Waste >= enough
}

func (w *Worker) compact() bool { return w.clean(w.store.log.TakeBest(&w.scan), compacting) }

func (w *Worker) sweep() bool {
	return w.store.log.HasDue(w.now.due()) && w.clean(w.store.log.ClaimDue(w.now.due()), sweeping)
}

// reclaimStep does one step toward a free page that loses no live item, if one is worth it.
func (w *Worker) reclaimStep(spent *effort) bool {
	if w.freeFlushed() {
		return true
	}
	groups, enough := 1, worthwhileWaste
	thorough := (w.view.fits || w.store.opts.NoEvict) && !w.view.packed && !spent.packed
	if thorough {
		groups, enough = thoroughScan, leastWaste
	}
	w.scanForWaste(groups, worthwhileWaste)
	if w.scan.Waste < cheapWaste && spent.sweeps < maxSweeps && w.sweep() {
		spent.sweeps++
		return true
	}
	if w.scan.Waste < worthwhileWaste && spent.merges < maxMerges && w.shrinkIndex() {
		spent.merges++
		return true
	}
	if w.scan.Waste < enough && thorough && w.view.fits {
		spent.packed = !w.scanForWaste(math.MaxInt, enough) // it should be somewhere
		w.view.packed = spent.packed
	}
	if w.scan.Waste < enough || !thorough && spent.compactions >= selectiveSteps {
		return false
	}
	w.compact() // if another thread was first, the next step looks again
	spent.compactions++
	if spent.fruitless++; w.room() > spent.mostRoom {
		spent.mostRoom, spent.fruitless = w.room(), 0
	}
	if spent.fruitless >= maxFruitlessCompactions {
		w.view.packed, spent.packed = true, true
	}
	return true
}

// evictionStep evicts from one segment. It fails if that is not allowed or cannot help.
func (w *Worker) evictionStep(attempt int) bool {
	if short := &w.store.shortAt; short.Load() != int64(w.now.tick) {
		short.Store(int64(w.now.tick))
	}
	if w.store.opts.NoEvict || attempt > maxEvictions {
		return false
	}
	if attempt <= patientSteps && w.evictResident() {
		return true
	}
	log, victim, how := w.store.log, w.view.victim, evicting
	var seg itemlog.Segment
	if attempt > selectiveSteps {
		// The victim queue may hold nothing but values that are being read.
		if how = evictingAll; attempt%2 == 0 {
			victim = victim.Other()
		}
	} else if attempt > patientSteps {
		seg = log.TakeAny(victim) // the old end is a long run of hot items, so cold ones lie elsewhere
	}
	if seg.ID == 0 {
		seg = log.TakeOldest(victim)
	}
	if seg.ID == 0 {
		seg = log.TakeOldest(victim.Other())
	}
	if w.nextVictim = nil; seg.Next != 0 && seg.ChainPages == 0 {
		w.nextVictim = w.store.pool.Bytes(seg.Next.At(0))
	}
	return w.clean(seg, how) || w.collectFromIdle()
}

// prefetchVictim follows a write of n bytes. The next segment is thus loaded while the last is
// filled, where all at once its cache misses would queue.
func (w *Worker) prefetchVictim(n int) {
	n = min(n+n/2, len(w.nextVictim))
	offheap.PrefetchBytes(w.nextVictim[:n])
	w.nextVictim = w.nextVictim[n:]
}

// ShortOfMemory reports whether an item was evicted, or a write refused, in the last second.
func (s *Store) ShortOfMemory() bool { return s.wasShortAt(s.time.now().tick) }

func (s *Store) wasShortAt(now Expiry) bool {
	then := Expiry(s.shortAt.Load())
	return then != 0 && now-then <= ticksPerSecond
}

// collectFromIdle is for a cache so small that its pages are all in workers' hands.
func (w *Worker) collectFromIdle() (found bool) {
	w.eachIdle(func(other *Worker) {
		if found = other.log.SealAll() || found; other != w && other.free.Len() > 0 {
			other.free.Trim(0)
			found = true
		}
	})
	return found
}
