package store

import (
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// This file tells package eviction what happens to keys, and asks it what to do.

func overwrittenHeat(old record.Record) uint8 { return max(1, old.State().Heat()) }

func (w *Worker) recentGhost(e *index.Entry) (g index.Ghost, found bool) {
	g, found = e.Ghost()
	return g, found && g.Age(w.view.ghostTime) <= ghostLifetime
}

// admit chooses the queue for a key that has no record.
func (w *Worker) admit(e *index.Entry, size int) eviction.Queue {
	w.pending.tally.Inserted.Add(size)
	if g, found := w.recentGhost(e); found {
		g.Forget()
		return eviction.Main
	}
	return eviction.Small
}

func (w *Worker) learnFromMiss(e *index.Entry) {
	if g, found := w.recentGhost(e); found {
		g.SetMarks(index.GhostMarks(w.pending.tally.Miss(eviction.Ghost(g.Marks()))))
	}
}

func (w *Worker) learnFromHit(state record.State) {
	if w.pending.tally.Hits++; state&record.Fetched != 0 {
		w.pending.tally.RepeatHits++
	}
}

// judge decides about an item at the old end of a queue. If it stays it gets its new heat, and if
// not, a ghost takes its place in the index.
func (w *Worker) judge(e *index.Entry, f record.Footprint, from eviction.Queue, maySpare bool) (stays bool) {
	state := e.Record.State()
	var it eviction.Item // set field by field: a literal would be built aside and then copied
	it.Size, it.Queue, it.Heat, it.Fetched, it.Chance = f.Total(), from, state.Heat(), state&record.Fetched != 0, uint8(e.Hash()>>8)
	if heat, keep := w.view.rules.Keep(&it); keep && maySpare {
		e.Record.SetState(state.WithHeat(heat))
		return true
	}
	ghost := it.Ghost()
	w.pending.tally.Evicted[ghost].Add(it.Size)
	e.Evict(index.GhostMarks(ghost), w.view.ghostTime)
	return false
}
