package items

import (
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// This file tells package eviction what happens to keys, and asks it what to do.

// OverwrittenHeat is the heat of a record that a client has written again, or tried to.
func OverwrittenHeat(old record.Record) uint8 { return max(1, old.State().Heat()) }

func recentGhost(e *Entry) (g index.Ghost, found bool) {
	g, found = e.slot.Ghost()
	return g, found && g.Age(e.thread.view.ghostTime) <= ghostLifetime
}

// admit chooses the queue for a key that has no record.
func admit(e *Entry, size int) eviction.Queue {
	e.thread.pending.tally.Inserted.Add(size)
	if g, found := recentGhost(e); found {
		g.Forget()
		return eviction.Main
	}
	return eviction.Small
}

// NoteMiss tells the policy of a read that found no record.
func (e *Entry) NoteMiss() {
	if g, found := recentGhost(e); found {
		g.SetMarks(index.GhostMarks(e.thread.pending.tally.Miss(eviction.Ghost(g.Marks()))))
	}
}

// NoteHit tells the policy of a read, and sets the item's heat and last access. It writes only
// what changes, so that a hot item's cache line stays shared. tailLen is how much was read of it.
func (e *Entry) NoteHit(tailLen int) {
	t, r := e.thread, e.slot.Record
	state := r.State()
	t.pending.tally.Hits++
	if state&record.Fetched != 0 {
		t.pending.tally.RepeatHits++
	}
	if next := state.WithHeat(min(state.Heat()+1, record.MaxHeat)) | record.Fetched; next != state {
		r.SetState(next)
	}
	if r.Access() != t.now.Second {
		r.SetAccess(t.now.Second)
	}
	if tailLen > longTail {
		t.prefetch.readLong = true
	}
}

// describeToPolicy sets it field by field: a literal would be built aside and then copied.
func describeToPolicy(it *eviction.Item, e *Entry, from eviction.Queue) {
	r := e.slot.Record
	it.Size, it.Queue = e.size.Total(), from
	it.Heat, it.Fetched = r.State().Heat(), r.Is(record.Fetched)
	it.Chance = uint8(e.slot.Hash() >> 8)
	const goldenRatio = 0x9e3779b97f4a7c15
	it.Luck = uint8((e.slot.Hash() + uint64(e.slot.Address)) * goldenRatio >> 56)
}

// IsSpared reports whether an item should stay whatever its heat: items of its plain size take little
// of the memory, or it is temporary. Like the functions below it is for the function of Clean.
func IsSpared(e *Entry, sparesTemporary bool) bool {
	size := e.size.Total()
	if e.IsEncoded() {
		size = e.PlainSize()
	}
	return e.thread.view.Rules.IsSpared(size) || (sparesTemporary && isTemporary(e))
}

// isTemporary has no mark to go by. It therefore also holds for an item that was read near its end.
func isTemporary(e *Entry) bool {
	longest := e.thread.table.TemporaryTTL()
	return longest > 0 && e.HasExpiredBy(expiry.Tick(longest+1-int64(e.Idle()))*expiry.Second)
}

// EvictUnlessHot is the policy's verdict on an item at the old end of a queue.
func EvictUnlessHot(e *Entry, from eviction.Queue, cause counts.Counter) Verdict {
	var it eviction.Item
	describeToPolicy(&it, e, from)
	return verdictOn(e, &it, cause)
}

// EvictFromFlashUnlessHot is the same for a stub whose room on flash is wanted, and not its memory.
func EvictFromFlashUnlessHot(e *Entry, from eviction.Queue, sparesTemporary bool) Verdict {
	var it eviction.Item
	describeToPolicy(&it, e, from)
	it.Size = 0
	if sparesTemporary && isTemporary(e) {
		return Promote(it.Heat)
	}
	return verdictOn(e, &it, counts.EvictedForFullFlash)
}

func verdictOn(e *Entry, it *eviction.Item, cause counts.Counter) Verdict {
	if heat, keep := e.thread.view.Rules.Keep(it); keep {
		return Promote(heat)
	}
	return Evict(cause)
}

// evict puts a ghost in the place of the key's record. The caller kills that.
func evict(e *Entry, f record.Footprint, from eviction.Queue, cause counts.Counter) {
	t, r := e.thread, e.slot.Record
	if e.IsItem() {
		countEviction(e, cause)
	}
	var it eviction.Item
	it.Size, it.Queue, it.Heat = f.Total(), from, r.State().Heat()
	ghost := t.pending.tally.Evict(&it)
	e.slot.Evict(index.GhostMarks(ghost), t.view.ghostTime)
	e.forget(r, f, from)
}

func countEviction(e *Entry, cause counts.Counter) {
	t, r, plainSize := e.thread, e.slot.Record, e.size.Total()
	if e.IsEncoded() {
		plainSize = e.PlainSize()
	}
	row := &t.Counts[counts.ClassOfSize(plainSize)]
	row[counts.Evicted].Add(1)
	row[counts.EvictedIdle].Set(int64(e.Idle()))
	if r.Expiry() != 0 {
		row[counts.EvictedWithExpiry].Add(1)
	}
	if !r.Is(record.Fetched) {
		row[counts.EvictedUnfetched].Add(1)
	}
	if flash := t.table.opts.Flash; flash != nil {
		t.Count(cause, 1)
		if e.IsStub() {
			flash.NoteEviction(len(r.Key()), e.Descriptor())
		}
	}
	if report := t.table.onEviction.Load(); report != nil {
		(*report)(e)
	}
}
