package itemlog

import (
	"math/rand/v2"

	"github.com/warmshelf/warmshelf/internal/spin"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// A Segment is a sealed page of the log that the caller has claimed, and must Release. An ID of
// zero means that none was found.
//
// The methods called Take also remove it from its queue, so the caller has to kill every live
// record in it, the one that spills into it included.
type Segment struct {
	ID         pages.ID
	Queue      eviction.Queue
	Stage      Stage
	Start, End int // of the records that begin here
	WasSkipped bool
	ChainPages int // zero only if no record has a chain

	// Spill is the address of the record that ran on into this page, or zero. It may be dead.
	Spill     pages.Address
	SpillHash uint64

	Next pages.ID // after TakeOldest, the segment that is then the oldest, as a hint

	generation uint32
	taken      bool
	killed     int // bytes that Release has yet to take off the status
}

func (l *Log) describe(id pages.ID, taken bool) Segment {
	seg := l.segments.At(id)
	return Segment{
		ID: id, Queue: l.status(id).queue(), Stage: l.status(id).stage(), Start: int(seg.start), End: int(seg.end), ChainPages: int(seg.chainPages),
		WasSkipped: l.status(id)&skipped != 0,
		Spill:      seg.spillFrom.At(int(seg.spillOffset)), SpillHash: seg.spillHash, taken: taken, generation: l.status(id).generation(),
	}
}

// Live is the bytes of live records in the segment, as of its claim or later.
func (l *Log) Live(s *Segment) int { return l.status(s.ID).live() - s.killed }

// SpillsInto reports whether a live record runs on into a segment.
func (l *Log) SpillsInto(at pages.Address, size int, s *Segment) bool {
	return at.Offset()+size > pages.Size && l.segments.At(at.Page()).spillTo == s.ID
}

func (l *Log) claim(id pages.ID) bool {
	for s := l.status(id); s.claimable(); s = l.status(id) {
		if l.statuses.At(id).CompareAndSwap(uint64(s), uint64(s|claimed)) {
			return true
		}
	}
	return false
}

func (l *Log) claimOldest(of *list, take bool) Segment {
	for id := of.first(); id != 0; id = l.segments.At(id).newer {
		if l.claim(id) {
			if take {
				l.unlink(of, id)
			}
			seg := l.describe(id, take)
			seg.Next = of.first()
			return seg
		}
	}
	return Segment{}
}

// ClaimOldest claims the segment that is next in line for eviction.
func (l *Log) ClaimOldest(q eviction.Queue) Segment { return l.nextInLine(q, oldestFirst[:], false) }

// TakeOldest takes the segment that is next in line for eviction.
func (l *Log) TakeOldest(q eviction.Queue) Segment { return l.nextInLine(q, oldestFirst[:], true) }

func (l *Log) nextInLine(q eviction.Queue, stages []Stage, take bool) Segment {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, stage := range stages {
		if seg := l.claimOldest(&l.queues[q][stage], take); seg.ID != 0 {
			return seg
		}
	}
	return Segment{}
}

// TakeFlushed takes a segment that Flush set aside. Its records are in no index, and need no Kill.
func (l *Log) TakeFlushed() Segment {
	if !l.hasFlushed.Load() {
		return Segment{}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.claimOldest(&l.flushed, true)
	l.hasFlushed.Store(l.flushed.first() != 0)
	if s.ID != 0 {
		s.killed = l.status(s.ID).live()
	}
	return s
}

// take finds nothing while flushed segments are left, since id may be one of them.
func (l *Log) take(id pages.ID) Segment {
	if id == 0 || l.HasFlushed() || !l.claim(id) {
		return Segment{}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unlink(&l.queues[l.status(id).queue()][l.status(id).stage()], id)
	return l.describe(id, true)
}

// ClaimFrom claims the first segment among some thousand pages from one on. next is the page after
// those that it has looked at, or zero at the end of the pool.
func (l *Log) ClaimFrom(from pages.ID) (seg Segment, next pages.ID) {
	return l.claimFrom(from, func(status) bool { return true })
}

func (l *Log) claimFrom(from pages.ID, wants func(status) bool) (seg Segment, next pages.ID) {
	const most = 4096
	end := l.pool.Touched()
	for next = from; seg.ID == 0 && next < min(from+most, end); next++ {
		if wants(l.status(next)) && !l.HasFlushed() && l.claim(next) {
			seg = l.describe(next, false)
		}
	}
	if next >= end {
		return seg, 0
	}
	return seg, next
}

// TakeAny takes a segment of a queue at random, if a few tries find one.
func (l *Log) TakeAny(q eviction.Queue, random *rand.Rand) Segment {
	const tries = 64
	for range tries {
		id := pages.ID(random.Uint32N(uint32(l.pool.Touched())))
		if s := l.status(id); s.claimable() && s.queue() == q {
			return l.take(id)
		}
	}
	return Segment{}
}

// A WasteScan looks for segments to compact, and goes on from where it last stopped.
//
// A ranking would have every overwrite on every core write the same few cache lines. The best
// of a few dozen neighbours is nearly as good as the best of all.
type WasteScan struct {
	next pages.ID
	// With EvenNextInLine a scan also finds the oldest segment of a stage. That one has lost the
	// record that ran into it from its predecessor, and is cleaned next anyway. To compact it
	// would make the next victims the youngest items.
	EvenNextInLine bool

	// What the last Scan found.
	Best  pages.ID
	Waste int
}

// Scan looks at up to so many groups of pages, and stops at one that has enough waste in a segment.
func (l *Log) Scan(scan *WasteScan, groups, enough int) {
	touched := l.pool.Touched()
	scan.Best, scan.Waste = 0, 0
	for groups = min(groups, int(touched-1)/pages.GroupPages+1); groups > 0 && scan.Waste < enough; groups-- {
		if scan.next >= touched {
			scan.next = 0
		}
		group := l.statuses.Group(scan.next)
		for i := range group {
			s := status(group[i].Load())
			if s.waste() <= scan.Waste || !s.claimable() {
				continue
			}
			id := scan.next + pages.ID(i)
			isNextInLine := l.queues[s.queue()][s.stage()].first() == id
			if !isNextInLine || scan.EvenNextInLine || s.live() == 0 {
				scan.Best, scan.Waste = id, s.waste()
			}
		}
		scan.next += pages.GroupPages
	}
}

// TakeBest takes the segment that a scan found, unless another thread was first.
func (l *Log) TakeBest(scan *WasteScan) Segment { return l.take(scan.Best) }

// Kill is Writer.Kill for a record that lies in the claimed segment s, wholly or in part.
func (l *Log) Kill(s *Segment, at pages.Address, size int) {
	here := min(size, pages.Size-at.Offset())
	spilled := size - here
	if at.Page() != s.ID {
		s.killed += spilled
		l.adjust(at.Page(), int64(-here))
		return
	}
	s.killed += here
	if spilled > 0 {
		l.adjust(l.segments.At(s.ID).spillTo, int64(-spilled))
	}
}

// Release ends a claim, and frees the segment if it has no live record left.
func (l *Log) Release(s *Segment, free *pages.FreeList) {
	if l.Live(s) > 0 && !s.taken {
		l.adjust(s.ID, -claimed-int64(s.killed))
		return
	}
	// Another thread may have marked a record dead, and be about to count it.
	for wait := spin.Backoff(0); l.Live(s) > 0; {
		wait.Pause()
	}
	if !s.taken {
		l.mu.Lock()
		l.unlink(&l.queues[s.Queue][s.Stage], s.ID)
		l.mu.Unlock()
	}
	l.statuses.At(s.ID).Store(0)
	l.freed.Add(1)
	free.Give(s.ID)
}
