package offload

import (
	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/plan"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

const (
	// MoverMemory is the buffers of one mover: one for its writes, and one for its copies.
	MoverMemory = 2 * moverBuffer
	moverBuffer = 1 << 20

	maxBatchSegments = 128
	maxBatchValues   = 2048
	maxBatchChains   = 2 << 20 // bytes
)

// A Mover writes cold values to flash, a batch at a time: Gather, then Write, then Commit. A value
// stays in memory until it is written, and becomes a stub only if its key still has it then. So a
// failed write loses nothing, and no read ever looks into a write buffer. Its thread is not active
// while it waits for the disk. It is not safe for concurrent use.
type Mover struct {
	tier   *Tier
	thread *items.Thread
	writer *flash.Writer
	stub   [encoded.MaxDescriptor]byte
	copies []byte // the keys and tails of a batch, or a region that is being compacted

	victims victims

	segments   []batchSegment
	values     []batchValue
	chainBytes int
	flushes    int64 // when the batch began
}

type batchSegment struct {
	itemlog.Segment
	values int
}

type batchValue struct {
	snapshot items.Snapshot
	entry    flash.Entry
	written  bool
}

// NewMover returns a mover with MoverMemory bytes of buffers, which must be aligned.
func (t *Tier) NewMover(thread *items.Thread, buffers []byte) *Mover {
	return &Mover{
		tier: t, thread: thread, writer: t.device.NewWriter(buffers[:moverBuffer:moverBuffer]),
		copies: buffers[moverBuffer:][:0:moverBuffer],
	}
}

// Close seals the region that the mover was writing.
func (m *Mover) Close() { m.writer.Close() }

// Gather makes a batch of a queue's oldest values: from its examined segments, and from so many
// pages of fresh ones. It reports whether it has passed any segment.
func (m *Mover) Gather(q eviction.Queue, unwritten, fresh int) (passed bool) {
	t, log := m.thread, m.thread.Table().Log()
	t.Enter()
	m.flushes = t.Table().Flushes()
	for n := 0; n < maxBatchSegments && unwritten > 0 && m.hasRoomForSegment(); n++ {
		seg := log.Advance(q, itemlog.Examined, itemlog.Offloaded)
		if seg.ID == 0 && fresh > 0 {
			seg = log.Advance(q, itemlog.Fresh, itemlog.Offloaded)
			fresh -= 1 + seg.ChainPages
		}
		if seg.ID == 0 {
			break
		}
		unwritten -= 1 + seg.ChainPages
		passed = true
		m.gatherSegment(&seg)
	}
	t.Leave()
	return passed
}

func (m *Mover) hasRoomForSegment() bool {
	const valuesPerSegment = pages.Size / minOffloaded
	return m.chainBytes < maxBatchChains && len(m.values) <= maxBatchValues-valuesPerSegment &&
		cap(m.copies)-len(m.copies) >= 3*pages.Size
}

func (m *Mover) gatherSegment(seg *itemlog.Segment) {
	before := len(m.values)
	m.thread.Visit(seg, items.Visitor{
		Wants:  func(r record.Record) bool { return r.Footprint().Value >= minOffloaded },
		Decide: func(e *items.Entry) items.Verdict { return m.gatherValue(e, seg.Queue) },
	})
	// Commit cleans the segments in their order, and so keeps that of the items that stay.
	hasWaste := m.thread.Table().Log().Live(seg) <= pages.Size-plan.WorthwhileWaste
	if len(m.values) > before || hasWaste || seg.Spill != 0 {
		m.segments = append(m.segments, batchSegment{*seg, len(m.values) - before})
	}
	m.thread.Release(seg)
}

func (m *Mover) gatherValue(e *items.Entry, q eviction.Queue) items.Verdict {
	if !m.tier.MayOffload(e) {
		return items.Stay()
	}
	heat := e.Record().State().Heat()
	wasReadInMain := q == eviction.Main && heat > 0 && e.Record().Is(record.Fetched)
	if wasReadInMain || heat > 1 {
		return items.Promote(heat - 1)
	}
	m.values = append(m.values, batchValue{})
	v := &m.values[len(m.values)-1]
	m.copies = e.Snapshot(&v.snapshot, m.copies)
	v.entry = flash.Entry{Key: v.snapshot.Key.Bytes, Length: v.snapshot.Stored}
	m.chainBytes += v.snapshot.Pinned.Len()
	return items.Stay()
}

// Write reports whether all of the batch is on flash.
func (m *Mover) Write() (all bool) {
	all = true
	for i := range m.values {
		v := &m.values[i]
		v.written = m.writeValue(v)
		all = all && v.written
	}
	m.tier.written.Ring()
	if m.writer.Flush() {
		return all
	}
	for i := range m.values {
		m.values[i].written = false
	}
	return false
}

func (m *Mover) writeValue(v *batchValue) bool {
	const keptForCompaction = 1
	if !m.writer.Begin(&v.entry, keptForCompaction) {
		m.tier.noteUnwritten(v.entry.Size())
		return false
	}
	var room [16][]byte
	for chain := v.snapshot.Pinned.Clone(); chain.Len() > 0; {
		for _, piece := range chain.Peek(room[:0], chain.Len()) {
			m.writer.Write(piece)
			chain.Discard(len(piece))
		}
	}
	m.writer.Write(v.snapshot.Tail)
	m.writer.End()
	return true
}

// Commit puts stubs in the place of the values that were written, and frees their segments.
func (m *Mover) Commit() {
	t, values := m.thread, m.values
	for _, gathered := range m.segments {
		t.Enter()
		var seg itemlog.Segment
		if t.Table().Flushes() == m.flushes { // or else it has been set aside
			seg = t.Table().Log().ClaimAgain(&gathered.Segment)
		}
		for i := range gathered.values {
			m.leaveStub(&values[i], &seg)
		}
		values = values[gathered.values:]
		t.Clean(seg, m.tier.Repack)
		t.Leave()
	}
	m.writer.Settle()
	clear(m.values)
	m.segments, m.values, m.copies = m.segments[:0], m.values[:0], m.copies[:0]
	m.chainBytes = 0
}

func (m *Mover) leaveStub(v *batchValue, claimed *itemlog.Segment) {
	defer v.snapshot.Close()
	if !v.written {
		return
	}
	d := encoded.Descriptor{Length: v.entry.Length, Plain: true}
	if v.snapshot.IsEncoded {
		d = v.snapshot.Descriptor
	}
	d.OnFlash, d.Location, d.Stored = true, uint64(v.entry.At), v.entry.Length
	stub := items.Replacement{IsEncoded: true, Stage: itemlog.Offloaded, Claimed: claimed}
	stub.SetBytes(d.Append(m.stub[:0]))
	if m.thread.Swap(&v.snapshot, &stub) == items.Done {
		m.thread.Count(counts.Offloads, 1)
		m.tier.device.Counts.BytesStored.Add(int64(v.entry.Length))
	}
}

// Repack is the verdict on an item that has to leave a segment which flash has seen. A value that
// still belongs on flash gets another turn.
func (t *Tier) Repack(e *items.Entry) items.Verdict {
	if t.MayOffload(e) {
		return items.MoveTo(itemlog.Fresh)
	}
	return items.MoveTo(itemlog.Offloaded)
}
