package reclaim

import (
	"math"
	"math/rand/v2"

	"github.com/warmshelf/warmshelf/internal/store/compressor"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/offload"
	"github.com/warmshelf/warmshelf/internal/store/plan"
)

const (
	// Groups of pages that a thorough look for waste covers.
	thoroughScan = 64
	// A compaction also moves the records that cross its segment's ends, and so leaves waste in
	// the neighbours. After this many without a net gain it is only passing that waste around.
	maxFruitlessCompactions = 48
	// After so many segments in a row with only spared items, eviction turns to the other queue.
	longSparedRun = 2
	// Once temporary items have had to go, they count as any other for so long.
	temporaryTruce = 2 * expiry.Second
)

// A cleaner compacts and evicts segments for one thread, which must be active.
type cleaner struct {
	thread      *items.Thread
	flash       *offload.Tier   // nil without flash
	compressors *compressor.Set // nil without compression
	random      *rand.Rand
	scan        itemlog.WasteScan

	mostRoom  int // in bytes, that the thread has had in this effort
	fruitless int // compactions since then

	sparedRun             int // of segments, in this effort
	sparesNoTemporaryTill expiry.Tick

	// Compaction has gained nothing in this effort, and in this view of the cache.
	gaveUp   bool
	gaveUpIn uint64
}

func (c *cleaner) beginEffort() {
	c.mostRoom, c.fruitless = c.thread.Room(), 0
	c.gaveUp, c.sparedRun = false, 0
}

func (c *cleaner) isCompact() bool { return c.gaveUp || c.gaveUpIn == c.thread.View().Serial }

func (c *cleaner) giveUp() { c.gaveUp, c.gaveUpIn = true, c.thread.View().Serial }

// findWaste looks at so many groups of pages, or fewer if a segment has enough waste. It returns
// the most that it found in one, which compact then takes.
func (c *cleaner) findWaste(groups, enough int, evenNextInLine bool) int {
	c.scan.EvenNextInLine = evenNextInLine
	c.thread.Table().Log().Scan(&c.scan, groups, enough)
	return c.scan.Waste
}

// findWasteToKeep looks harder when the alternative is to lose items that should stay.
func (c *cleaner) findWasteToKeep(mustKeepAll bool) int {
	if mustKeepAll {
		return c.findWaste(thoroughScan, plan.WorthwhileWaste, true)
	}
	return c.findWaste(1, plan.WorthwhileWaste, false)
}

func (c *cleaner) compactAnyWaste() bool {
	if c.findWaste(math.MaxInt, plan.LeastWaste, true) < plan.LeastWaste {
		c.giveUp()
		return false
	}
	return c.compact()
}

// compact fails if another thread was first.
func (c *cleaner) compact() bool {
	t := c.thread
	seg := t.Table().Log().TakeBest(&c.scan)
	worked := t.Clean(seg, func(e *items.Entry) items.Verdict { return c.keep(e, seg.Stage) })
	c.fruitless++
	if t.Room() > c.mostRoom {
		c.mostRoom, c.fruitless = t.Room(), 0
	}
	if c.fruitless >= maxFruitlessCompactions {
		c.giveUp()
	}
	return worked
}

// keep is the verdict on an item that stays, although its segment goes.
func (c *cleaner) keep(e *items.Entry, from itemlog.Stage) items.Verdict {
	if from == itemlog.Offloaded {
		return c.repack(e)
	}
	return items.MoveTo(c.nextStage(e))
}

// nextStage is where an item that stays begins its next round. Compressed values keep out of the
// window, which would otherwise hold fewer of the plain ones that are read often. But eviction takes
// the examined segments first, so where those are few, a round among them would be too short.
func (c *cleaner) nextStage(e *items.Entry) itemlog.Stage {
	if !e.IsEncoded() || c.flash != nil || c.compressors == nil || c.compressors.ShouldLeaveDictionary(e) {
		return itemlog.Fresh
	}
	log := c.thread.Table().Log()
	if 3*log.Pages(eviction.Main, itemlog.Examined) >= log.Pages(eviction.Main, itemlog.Fresh) {
		return itemlog.Examined
	}
	return itemlog.Fresh
}

func (c *cleaner) repack(e *items.Entry) items.Verdict {
	if c.flash == nil {
		return items.MoveTo(itemlog.Offloaded)
	}
	return c.flash.Repack(e)
}

// evict takes one segment. attempts is the number of evictions before it that gained no page.
func (c *cleaner) evict(step plan.Step, attempts int) bool {
	t, log := c.thread, c.thread.Table().Log()
	victim := t.View().Victim
	// The policy's choice may have nothing but spared items, or values that are being read.
	turnsToOther := c.sparedRun >= longSparedRun
	if step >= plan.EvictHot {
		turnsToOther = attempts%2 == 1
	}
	if turnsToOther {
		victim = victim.Other()
	}
	if step == plan.EvictAll {
		c.sparesNoTemporaryTill = t.Now().Tick + temporaryTruce
	}
	var seg itemlog.Segment
	if passesARun := step == plan.EvictAnywhere || (step == plan.EvictHot && attempts%4 >= 2); passesARun {
		seg = log.TakeAny(victim, c.random)
	}
	if seg.ID == 0 {
		seg = log.TakeOldest(victim)
	}
	if seg.ID == 0 {
		seg = log.TakeOldest(victim.Other())
	}
	if seg.ChainPages == 0 {
		t.ExpectVictim(seg.Next)
	} else {
		t.ExpectVictim(0)
	}
	return c.evictFrom(seg, step >= plan.EvictHot, step == plan.EvictAll) || items.CollectPages(t)
}

func (c *cleaner) evictFrom(seg itemlog.Segment, evenHot, evenSpared bool) bool {
	isUnexamined := (seg.Stage == itemlog.Fresh || seg.WasSkipped) && c.compressors != nil && c.compressors.HasStarted()
	sparesTemporary := c.sparesTemporary()
	hasSpared, hasOthers := false, false
	worked := c.thread.Clean(seg, func(e *items.Entry) (verdict items.Verdict) {
		isSpared := !evenSpared && items.IsSpared(e, sparesTemporary)
		hasSpared, hasOthers = hasSpared || isSpared, hasOthers || !isSpared
		switch {
		case e.IsPinned():
			return c.keep(e, seg.Stage)
		case isSpared:
			return items.Promote(e.Record().State().Heat())
		case evenHot:
			verdict = items.Evict(counts.EvictedForMemory)
		default:
			verdict = items.EvictUnlessHot(e, seg.Queue, counts.EvictedForMemory)
		}
		if !verdict.Evicts() {
			return verdict.In(c.nextStage(e))
		}
		if isUnexamined && e.IsItem() && !e.IsEncoded() {
			c.thread.Count(counts.EvictedUnexamined, 1)
		}
		return verdict
	})
	if hasSpared && !hasOthers {
		c.sparedRun++
	}
	return worked
}

func (c *cleaner) sparesTemporary() bool {
	return c.thread.Table().TemporaryTTL() > 0 && c.thread.Now().Tick >= c.sparesNoTemporaryTill
}

// evictUnwritten evicts values that flash has not taken, and counts why it has not.
func (c *cleaner) evictUnwritten(s *plan.State) bool {
	cause := counts.EvictedForSlowFlash
	switch s.Flash.Condition {
	case plan.OverBudget:
		cause = counts.EvictedForWriteBudget
	case plan.Failing:
		cause = counts.EvictedForFailingFlash
	case plan.Full:
		cause = counts.EvictedForFullFlash
	}
	q, _ := s.ToOffload()
	return c.thread.Clean(c.thread.Table().Log().TakeOldestUnwritten(q), func(e *items.Entry) items.Verdict {
		switch {
		case !c.flash.MayOffload(e):
			return items.MoveTo(itemlog.Offloaded)
		case e.IsPinned(), items.IsSpared(e, c.sparesTemporary()):
			return items.MoveTo(itemlog.Fresh)
		}
		return items.EvictUnlessHot(e, q, cause)
	})
}
