package plan

import (
	"math"

	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// Each function in this file is a list of rules for one kind of caller, of which the first that
// applies gives the answer.

// The bytes of waste in a segment from which compacting it is...
const (
	NearlyAllWaste  = pages.Size * 7 / 8 // ...better than touching fresh memory
	cheapWaste      = pages.Size / 2     // ...the first choice
	WorthwhileWaste = pages.Size / 6     // ...better than evicting
	LeastWaste      = pages.Size / 32    // ...worth it when nothing should be evicted
)

// The most steps of each kind that a writer takes without gaining a page. They bound its pause.
const (
	maxSweeps      = 256
	maxMerges      = 64
	maxCompactions = 48
	// The evictions are counted together. After the first number the old end is taken for a long
	// run of hot items, after the second heat no longer counts, after the third nothing is spared, and
	// after the last all is pinned.
	orderlyEvictions   = 24
	selectiveEvictions = 48
	sparingEvictions   = 160
	maxEvictions       = 256

	compressionStepsPerPage = 3
	unbounded               = math.MaxInt
)

// Ahead is for a writer that is about to take missing pages from the pool, whether or not that
// has them. It does the work that keeps a shortage away, in proportion to those pages.
func Ahead(s *State, missing int, e *Effort) Step {
	m := &s.Memory
	isFirstStep := e.steps == 0
	// The writer frees one page more than it takes, so that the headroom comes back after a burst.
	hasDoneItsPart := e.Gained > missing || e.taken[Compress]+e.taken[PassOver] >= compressionStepsPerPage*(missing+1)
	_, backlog := s.ToCompress()
	switch {
	case isFirstStep && m.WouldGrow && m.HasFlushed:
		return FreeFlushed
	case isFirstStep && m.WouldGrow && m.Waste >= NearlyAllWaste:
		return Compact
	case hasDoneItsPart || !s.WantsCompression() || s.mayLeaveToBackground():
		return Stop
	}
	step := s.compressionStep(e)
	// A writer that has no time and is about to evict gives up on twice as many pages. Otherwise
	// compression would fall back to the old end of the queue, and work on the items that go next.
	isAboutToEvict := m.Free <= 0 && m.MayEvict
	switch {
	case step != Wait:
		return step
	case isAboutToEvict && e.Skipped < 2*missing && backlog > s.part(compressionHeadroomPart):
		return Skip
	}
	return Stop
}

// mayLeaveToBackground needs a cache that is evicting anyway, or that still has free pages.
func (s *State) mayLeaveToBackground() bool {
	m := &s.Memory
	_, backlog := s.ToCompress()
	losesNothing := m.Free > s.part(2*compressionHeadroomPart) || (m.MayEvict && m.EvictedLately)
	return s.CPU.IsSpare && !s.Compression.IsFruitless && losesNothing && backlog <= s.part(backgroundBacklogPart)
}

func (s *State) compressionStep(e *Effort) Step {
	c := &s.Compression
	_, backlog := s.ToCompress()
	switch {
	case !c.On, e.failed[PassOver], !c.HasUnfinished && backlog <= 0:
		return Stop
	case !c.HasUnfinished && c.IsFruitless:
		return PassOver
	case !s.mayCompress() || e.failed[Compress]:
		return Wait
	}
	return Compress
}

// MustKeepAll reports that no item should be evicted, so that any waste is worth recovering.
func MustKeepAll(s *State) bool {
	return (s.itemsFit() || !s.Memory.MayEvict) && !s.Memory.IsCompact
}

// Shortage is for a writer that needs a page now, and finds none free.
func Shortage(s *State, e *Effort) Step {
	m := &s.Memory
	mustKeepAll := MustKeepAll(s)
	switch {
	case m.HasFlushed:
		return FreeFlushed
	case m.Waste < cheapWaste && m.HasExpired && e.may(Sweep, maxSweeps):
		return Sweep
	case m.Waste < WorthwhileWaste && m.IndexIsSparse && e.may(MergeIndex, maxMerges):
		return MergeIndex
	case mustKeepAll && m.Waste >= LeastWaste:
		return Compact
	case mustKeepAll && s.itemsFit():
		return SearchAll // the waste has to be somewhere
	case m.Waste >= WorthwhileWaste && e.taken[Compact] < maxCompactions:
		return Compact
	case !m.MayEvict || e.Evictions() >= maxEvictions || e.foundNoVictim():
		return Stop
	case e.Evictions() >= sparingEvictions:
		return EvictAll
	case e.Evictions() >= selectiveEvictions:
		return EvictHot
	case e.Evictions() >= orderlyEvictions:
		return EvictAnywhere
	case s.FlashIsBehind() && !e.failed[EvictUnwritten]:
		return EvictUnwritten
	}
	return Evict
}

// FreeStep is the pages that a request may take at once, because nothing has to be done for them.
// Compression and flash refill the free memory at the pace at which it is taken, so with them it is none.
func FreeStep(s *State) int {
	const most = 1 << 20 / pages.Size
	if s.Flash.Condition != NoFlash || (s.WantsCompression() && !s.Compression.IsFruitless) {
		return 0
	}
	return min(max(s.Memory.Free, 0), most)
}

// IsPlenty reports that a request need not ask MustWait, by the free pages alone.
func IsPlenty(free, wanted int) bool { return free >= wanted+maxKeptBack }

// MustWait reports whether a request that can wait should leave it to flash to free its pages.
// The caller then makes them the Demand.
func MustWait(s *State, wanted int) bool {
	return s.Memory.Free < wanted+s.keptBack() && s.flashWillFreeMemory()
}

// MustWaitToShrink is MustWait for pages that are to go back to the system.
func MustWaitToShrink(s *State, wanted int) bool {
	return s.Memory.Free < wanted+s.part(2*FlashHeadroomPart) && s.flashWillFreeMemory()
}

// IsWorthRelocating takes the pages that a limit loses to the bookkeeping of an earlier, higher one.
func IsWorthRelocating(s *State, charge int) bool { return charge > s.part(128) }

// Background is for maintenance, which no request waits for.
func Background(s *State, e *Effort) Step {
	m := &s.Memory
	var step Step
	switch {
	case m.HasFlushed:
		step = FreeFlushed
	case m.HasExpired && e.may(Sweep, unbounded):
		step = Sweep
	case m.IndexIsSparse && e.may(MergeIndex, unbounded):
		step = MergeIndex
	case m.Waste == pages.Size && e.may(Compact, unbounded):
		step = Compact
	case m.IsScattered && e.may(Relocate, unbounded):
		step = Relocate
	default:
		return backgroundCompression(s, e)
	}
	if !s.CPU.HasQuota {
		return Wait
	}
	return step
}

// backgroundCompression takes what leaves the windows first, then what was skipped, and last what
// it once had too little time for.
func backgroundCompression(s *State, e *Effort) Step {
	var step Step
	if s.Compression.HasUnfinished || s.WantsCompression() {
		step = s.compressionStep(e)
	}
	c, hasTime := &s.Compression, s.CPU.HasQuota && s.CPU.IsSpare
	switch {
	case step != Stop:
	case c.HasSkipped:
		step, hasTime = Revisit, hasTime && s.mayCompress()
	case c.HasManyQuick && c.ReadLoad == 0:
		step, hasTime = Tighten, hasTime && s.mayCompress() && s.mayBeTight()
	default:
		return Stop
	}
	if !hasTime || e.failed[step] {
		return Wait
	}
	return step
}

// WantsMovers reports whether Mover may have a step.
func WantsMovers(s *State) bool {
	return s.Flash.Condition != NoFlash && s.Memory.Free < s.flashTarget(eviction.Small)
}

// Mover is for a goroutine that writes to flash. While no request waits, it writes only once at
// least leastBatch pages are due. It frees memory without a write if it can.
func Mover(s *State, leastBatch int, e *Effort) Step {
	m := &s.Memory
	q, unwritten := s.ToOffload()
	isDue := unwritten >= leastBatch || s.FlashIsBehind()
	sparesAWrite := s.Flash.Condition == Writable && m.Waste >= WorthwhileWaste && !m.IsCompact
	compression := s.compressionStep(e)
	switch {
	case !isDue || m.Free >= s.flashTarget(q):
		return Stop
	case m.HasFlushed:
		return FreeFlushed
	case sparesAWrite && e.may(Compact, unbounded):
		return Compact
	case compression != Stop && compression != Wait:
		return compression
	case s.Flash.Condition == OverBudget, s.Flash.Condition == Failing, e.failed[Offload]:
		return Stop
	}
	return Offload
}

// UsualBatch is the leastBatch that is worth waking a mover for.
func UsualBatch(s *State) int { return min(16, max(1, s.part(4*flashBacklogPart))) }

// MayEvictFromFlash reports whether a full file should lose its oldest values to newer ones. It
// should not while all items would fit in memory without it.
func MayEvictFromFlash(s *State) bool { return s.Memory.MayEvict && s.Memory.Room < s.Memory.Saved }

// MayExpand reports whether a compressed value that is read often may become plain again. No read
// is the first to evict: it needs free pages, unless writes evict anyway.
func MayExpand(s *State, valuePages int) bool {
	window := s.Window(eviction.Main)
	hasPages := s.Memory.Free > s.part(8*compressionHeadroomPart) || s.Memory.EvictedLately
	windowHasRoom := s.Backlog(eviction.Main) <= window/4
	return valuePages <= window/8 && (!s.WantsCompression() || (windowHasRoom && hasPages))
}

// A Recache is the answer to whether a value that is read often may return from flash.
type Recache uint8

// The answers.
const (
	StayOnFlash Recache = iota
	RecacheFreely
	RecacheSparingly // it displaces others, which will have to be written
)

// MayRecache keeps a scan of all that is on flash from writing it all again.
func MayRecache(s *State, valuePages int) Recache {
	m, headroom := &s.Memory, s.part(FlashHeadroomPart)
	moversAreBehind := m.Free < headroom/2 && s.Unwritten(eviction.Main) > s.Window(eviction.Main)
	switch {
	case valuePages > s.part(16):
		return StayOnFlash
	case m.Free > 2*headroom+valuePages:
		return RecacheFreely
	case !m.MayEvict || moversAreBehind:
		return StayOnFlash
	}
	return RecacheSparingly
}
