package itemlog

import "github.com/warmshelf/warmshelf/internal/store/eviction"

// A Stage is a part of a queue. Segments enter at the new end of Fresh, and go from the old end
// of one stage to the new end of the next. So a queue keeps its order while its values are
// made smaller, and eviction takes from the last stage that has any.
type Stage uint8

// The stages.
const (
	Fresh    Stage = iota
	Examined       // compression has been here

	Stages // how many there are
)

var oldestFirst = [Stages]Stage{Examined, Fresh}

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
