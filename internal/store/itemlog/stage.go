package itemlog

import (
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// A Stage is a part of a queue. Segments enter at the new end of Fresh, and go from the old end
// of one stage to the new end of the next. So a queue keeps its order while its values are
// made smaller, and eviction takes from the last stage that has any.
type Stage uint8

// The stages.
const (
	Fresh     Stage = iota
	Examined        // compression has been here
	Offloaded       // so has flash

	Stages // how many there are
)

var oldestFirst = [Stages]Stage{Offloaded, Examined, Fresh}

// Pages is about the memory of a stage, with the chains that its segments had when they were sealed.
func (l *Log) Pages(q eviction.Queue, stage Stage) int { return int(l.queues[q][stage].pages.Load()) }

// Advance claims the oldest segment of a stage, and makes it the newest of a later one.
func (l *Log) Advance(q eviction.Queue, from, to Stage) Segment {
	l.mu.Lock()
	defer l.mu.Unlock()
	id := l.claimOldest(&l.queues[q][from], true).ID
	if id == 0 {
		return Segment{}
	}
	l.adjust(id, int64(to-from)<<stageShift)
	l.push(&l.queues[q][to], id)
	return l.describe(id, false)
}

// MarkSkipped notes that compression has had no time for a claimed segment, which it has just advanced.
func (l *Log) MarkSkipped(s *Segment) { l.statuses.At(s.ID).Or(skipped) }

// ClaimSkippedFrom is ClaimFrom among the skipped segments that flash has not seen. It takes the mark off.
func (l *Log) ClaimSkippedFrom(from pages.ID) (seg Segment, next pages.ID) {
	seg, next = l.claimFrom(from, func(s status) bool { return s&skipped != 0 && s.stage() == Examined })
	if seg.ID != 0 {
		l.statuses.At(seg.ID).And(^uint64(skipped))
	}
	return seg, next
}

// ClaimExaminedFrom is ClaimFrom among the segments that compression has seen, and flash has not.
func (l *Log) ClaimExaminedFrom(from pages.ID) (seg Segment, next pages.ID) {
	return l.claimFrom(from, func(s status) bool { return s.stage() == Examined })
}

// ClaimOldestOffloaded is ClaimOldest among the segments that flash has seen.
func (l *Log) ClaimOldestOffloaded(q eviction.Queue) Segment {
	return l.nextInLine(q, oldestFirst[:1], false)
}

// TakeOldestUnwritten is TakeOldest among the segments that flash has yet to see.
func (l *Log) TakeOldestUnwritten(q eviction.Queue) Segment {
	return l.nextInLine(q, oldestFirst[1:], true)
}

// ClaimAgain claims a segment that was released, unless it has been freed or is claimed. There
// must have been no Flush since.
func (l *Log) ClaimAgain(s *Segment) Segment {
	for now := l.status(s.ID); now.claimable() && now.generation() == s.generation; now = l.status(s.ID) {
		if l.statuses.At(s.ID).CompareAndSwap(uint64(now), uint64(now|claimed)) {
			return l.describe(s.ID, false)
		}
	}
	return Segment{}
}
