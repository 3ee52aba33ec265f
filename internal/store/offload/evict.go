package offload

import (
	"cmp"
	"math"
	"slices"

	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// The queues order stubs only by whole segments, and one segment can have the stubs of many
// regions. So eviction looks at several segments together, and takes the stubs among them whose
// values were written first. It looks at one more than there are movers, each of which fills its own,
// and then only until it has a choice.
const segmentsCompared, choiceOfStubs = 8, 4

// evictStubs gives up half a region's worth of values, and reports whether it found any.
func (m *Mover) evictStubs() bool {
	device, table := m.tier.device, m.thread.Table()
	device.BeginEviction()
	m.tier.evictedAt = m.thread.Now().Tick
	evicted := &device.Counts.EvictedBytes
	start := evicted.Load()
	goal := start + device.RegionSize()/2
	// Heat falls with each pass over a queue, so a few passes find a victim if there is one.
	patience := (record.MaxHeat + 1) * (int(table.Limit()/pages.Size)/segmentsCompared + 1)
	for fruitless := 0; evicted.Load() < goal && fruitless < patience && table.Encoded().OnFlash.Items > 0; {
		before := evicted.Load()
		m.evictOldestStubs(goal-before, fruitless)
		fruitless++
		if evicted.Load() > before {
			fruitless = 0
		}
	}
	return evicted.Load() > start
}

// evictOldestStubs cleans a few segments from the old end of a queue. The more calls before it
// were fruitless, the further it looks.
func (m *Mover) evictOldestStubs(wanted int64, fruitless int) {
	t, log := m.thread, m.thread.Table().Log()
	t.Enter()
	t.PublishIfDue()
	offloaded := func(q eviction.Queue) int64 { return int64(log.Pages(q, itemlog.Offloaded)) }
	if offloaded(eviction.Small)+offloaded(eviction.Main) < segmentsCompared || fruitless > 0 {
		items.SealAll(t) // the stubs of long values may not have filled a segment
	}
	q := t.View().Rules.Victim(offloaded(eviction.Small), offloaded(eviction.Main))
	if fruitless%2 == 1 {
		q = q.Other()
	}
	claim := log.ClaimOldestOffloaded
	if fruitless > 2*record.MaxHeat {
		claim = log.ClaimOldest // a touch can move a stub to an earlier stage
	}
	segments := make([]itemlog.Segment, 0, segmentsCompared)
	m.victims.reset()
	m.victims.sparesTemporary = fruitless <= 2*record.MaxHeat // no pass cools those, and they may be all that there is
	hasChoice := func() bool {
		return len(segments) > m.tier.device.Writers() && m.victims.bytes >= choiceOfStubs*wanted
	}
	for len(segments) < cap(segments) && !hasChoice() {
		seg := claim(q)
		if seg.ID == 0 {
			break
		}
		t.Visit(&seg, items.Visitor{Decide: func(e *items.Entry) items.Verdict { return m.noteVictim(e, q) }})
		segments = append(segments, seg)
	}
	newest := m.victims.newestOfOldest(wanted)
	for _, seg := range segments {
		t.Clean(seg, func(e *items.Entry) items.Verdict { return m.evictUpTo(e, q, newest) })
	}
	t.Leave()
}

// afterAllStubs is the limit with which evictUpTo takes every stub.
var afterAllStubs = flash.Age{Region: math.MaxUint64}

// victims are the stubs that the policy would let go.
type victims struct {
	sparesTemporary bool

	list  []victim
	bytes int64
}

type victim struct {
	age   flash.Age
	bytes int64
}

func (v *victims) reset() { v.list, v.bytes = v.list[:0], 0 }

func (m *Mover) noteVictim(e *items.Entry, q eviction.Queue) items.Verdict {
	if e.IsStub() && items.EvictFromFlashUnlessHot(e, q, m.victims.sparesTemporary).Evicts() {
		d := e.Descriptor()
		m.victims.list = append(m.victims.list, victim{m.tier.device.Age(flash.Location(d.Location)), int64(d.Stored)})
		m.victims.bytes += int64(d.Stored)
	}
	return items.Stay()
}

// newestOfOldest is the age of the victim with which the oldest ones add up to the wanted bytes.
func (v *victims) newestOfOldest(wanted int64) flash.Age {
	if v.bytes < wanted {
		return afterAllStubs
	}
	slices.SortFunc(v.list, func(a, b victim) int { return compareAges(a.age, b.age) })
	last := 0
	for wanted -= v.list[0].bytes; wanted > 0; wanted -= v.list[last].bytes {
		last++
	}
	return v.list[last].age
}

func compareAges(a, b flash.Age) int {
	return cmp.Or(cmp.Compare(a.Region, b.Region), cmp.Compare(a.At, b.At))
}

func (m *Mover) evictUpTo(e *items.Entry, q eviction.Queue, newest flash.Age) items.Verdict {
	switch {
	case !e.IsStub() && newest == afterAllStubs:
		return items.MoveTo(itemlog.Fresh) // out of the way, so that the stubs behind it are reached
	case !e.IsStub(), compareAges(m.tier.device.Age(flash.Location(e.Descriptor().Location)), newest) > 0:
		return items.Stay()
	}
	return items.EvictFromFlashUnlessHot(e, q, m.victims.sparesTemporary)
}
