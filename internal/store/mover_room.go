package store

import (
	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// This file frees regions of flash. It rewrites what is live in a sparse one if there is one, and
// otherwise evicts, in the queues' order, until regions are empty or sparse.

// A rescue is an entry that compaction has written again.
type rescue struct {
	from, to flash.Location
	key      string
	sound    bool
}

// makeRoom sees to it that each mover finds a free region, beside the one for compaction.
func (m *mover) makeRoom() {
	const maxSteps = 64
	t := &m.store.flash
	wanted := t.device.Writers() + 1
	if t.device.Free() >= wanted {
		t.full.Store(false)
		return
	}
	if !t.reclaiming.TryLock() {
		if t.device.Free() > 1 {
			return
		}
		t.reclaiming.Lock()
	}
	defer t.reclaiming.Unlock()
	for step := 0; step < maxSteps && t.device.Free() < wanted && t.device.Condition() == flash.Writable; step++ {
		m.Begin()
		share := min(t.settings.Load().MaxLive, 0.9) // beyond that, compaction would hardly gain
		if t.evictedAt != 0 && m.now.tick-t.evictedAt < 60*ticksPerSecond {
			share = min(share, 0.5) // items are being lost anyway, and a few more spare the disk much
		}
		if !m.compactRegion(share) && !m.evictFromFlash() {
			break
		}
	}
	t.full.Store(t.device.Free() <= 1)
}

// evictFromFlash gives up half a region's worth of values, and reports whether it found any.
func (m *mover) evictFromFlash() bool {
	s, t := m.store, &m.store.flash
	// On a disk that has filled up early, the open and free regions could be all that there are.
	if s.opts.NoEvict || t.device.Usable() < 2*(t.device.Writers()+2) {
		return false
	}
	t.device.BeginEviction()
	t.evictedAt, m.evictionReason = m.now.tick, EvictedForFullFlash
	defer func() { m.evictionReason = EvictedForMemory }()
	evicted := &t.device.Counts.EvictedBytes
	start := evicted.Load()
	m.stubQuota = start + t.device.RegionSize()/2
	// Heat falls with each pass over a queue, so a few passes find a victim if there is one.
	for fruitless := 0; evicted.Load() < m.stubQuota && fruitless < (record.MaxHeat+1)*s.part(1); fruitless++ {
		if s.sumEncoded().onFlash.Items == 0 {
			break
		}
		before := evicted.Load()
		if m.evictStubs(fruitless); evicted.Load() > before {
			fruitless = -1
		}
	}
	return evicted.Load() > start
}

func (m *mover) evictStubs(fruitless int) {
	const patience = 16
	log := m.store.log
	m.enter()
	defer m.leave()
	m.publishIfDue()
	small, main := log.Pages(eviction.Small, itemlog.Offloaded), log.Pages(eviction.Main, itemlog.Offloaded)
	if small+main == 0 || fruitless == patience { // a few stubs of long values may not have filled a segment
		m.eachIdle(func(other *Worker) { other.log.SealAll() })
		small, main = log.Pages(eviction.Small, itemlog.Offloaded), log.Pages(eviction.Main, itemlog.Offloaded)
	}
	q := m.view.rules.Victim(int64(small), int64(main))
	if fruitless > patience && fruitless%2 == 0 {
		q = q.Other()
	}
	m.clean(log.ClaimOldest(q), evictingStubs)
}

// compactRegion reports whether it has emptied one.
func (m *mover) compactRegion(share float64) bool {
	scanner := m.store.flash.device.ScanSparsest(share, m.copies[:cap(m.copies)])
	if scanner == nil {
		return false
	}
	defer scanner.Close()
	written := true
	for entry := scanner.Next(); entry != nil && written; entry = scanner.Next() {
		if !m.isLive(entry) {
			continue
		}
		moved := *entry
		if written = m.writer.Begin(&moved, 0); written {
			m.rescued = append(m.rescued, rescue{entry.At, moved.At, string(entry.Key), scanner.CopyTo(m.writer)})
		}
		if len(m.rescued) == maxBatchValues {
			written = m.commitRescues()
		}
	}
	if written = m.commitRescues() && written; written && scanner.HasLive() {
		m.dropUnreadable(scanner)
	}
	return written
}

// withStub runs use, under the key's lock, if the key's value is at a location.
func (m *mover) withStub(key []byte, at flash.Location, use func(*index.Entry, encoded.Descriptor)) {
	e, _ := m.lock(&Key{Bytes: key, hash: m.store.hash(key)})
	if isItem(e) && e.Record.Is(record.Encoded) {
		if d := m.descriptor(e.Record, e.Record.Footprint()); d.OnFlash && d.Location == uint64(at) {
			use(e, d)
		}
	}
	m.unlock()
}

func (m *mover) isLive(entry *flash.Entry) (live bool) {
	m.withStub(entry.Key, entry.At, func(_ *index.Entry, d encoded.Descriptor) { live = d.Stored == entry.Length })
	return live
}

// commitRescues points the stubs at the new entries, unless those could not be written. No other
// value can have an old entry's location, since the scanner keeps its region from being reused.
func (m *mover) commitRescues() (written bool) {
	device := m.store.flash.device
	if written = m.writer.Flush(); !written {
		m.rescued = m.rescued[:0]
	}
	for _, r := range m.rescued {
		m.withStub(append(m.scratch[:0], r.key...), r.from, func(e *index.Entry, d encoded.Descriptor) {
			if !r.sound {
				m.counts[noClass][LostInCompaction].add(1)
				m.drop(e)
				return
			}
			device.Account(r.to, entrySize(e.Record, &d))
			device.Account(r.from, -entrySize(e.Record, &d))
			d.Location = uint64(r.to)
			d.Append(e.Record.TailInPage(e.Record.Footprint())[:0])
			m.counts[noClass][Rescues].add(1)
		})
	}
	m.writer.Settle()
	clear(m.rescued)
	m.rescued = m.rescued[:0]
	return written
}

// dropUnreadable is for a region whose keys could not all be read, so that they have to be found.
func (m *mover) dropUnreadable(scanner *flash.Scanner) {
	for cursor, more := new(Cursor), true; more && scanner.HasLive(); {
		m.enter()
		more = m.store.index.Walk(cursor, func(e *index.Entry) {
			if !e.Record.Is(record.Encoded) {
				return
			}
			if d := m.descriptor(e.Record, e.Record.Footprint()); d.OnFlash && scanner.Contains(flash.Location(d.Location)) {
				m.counts[noClass][LostInCompaction].add(1)
				m.drop(e)
			}
		})
		m.leave()
	}
}
