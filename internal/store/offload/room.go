package offload

import (
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
)

// MakeRoom sees to it that each mover finds a free region, beside the one for compaction. It
// rewrites what is live in a sparse region if there is one. Otherwise it evicts if it may, in the
// queues' order, until regions are empty or sparse. It reports whether there is room for a batch.
func (m *Mover) MakeRoom(mayEvict bool) bool {
	const maxSteps = 64
	t, device := m.tier, m.tier.device
	if t.hasRoom() {
		t.isFull.Store(false)
		return true
	}
	if !t.reclaiming.TryLock() {
		if device.Free() > 1 {
			return true
		}
		t.reclaiming.Lock()
	}
	defer t.reclaiming.Unlock()
	// On a nearly full volume the usable regions may be only as many as must stay free. Eviction
	// would then empty them all, and still no value could be written.
	mayEvict = mayEvict && device.Usable() > device.Writers()+1
	m.giveWayToLongEntry()
	for step := 0; step < maxSteps && !t.hasRoom() && device.Condition() == flash.Writable; step++ {
		m.thread.ReadClock()
		worked := m.compactRegion(t.worthCompacting(m.thread.Now().Tick))
		if !worked && mayEvict {
			worked = m.evictStubs()
		}
		if !worked {
			break
		}
	}
	t.longestUnwritten.Store(0) // if it still finds no room, it asks again
	t.isFull.Store(device.Free() <= 1)
	return !t.isFull.Load()
}

// giveWayToLongEntry is for one that has found no run of regions. The mover's own open region
// may be in its way. If another's is, then no eviction would help, and the entry has to wait.
func (m *Mover) giveWayToLongEntry() {
	t := m.tier
	size := int(t.longestUnwritten.Load())
	if size == 0 || t.device.CanMakeRoomFor(size) {
		return
	}
	m.writer.Close()
	if !t.device.CanMakeRoomFor(size) {
		t.longestUnwritten.Store(0)
	}
}

// noteUnwritten has the next MakeRoom see to an entry that found no place.
func (t *Tier) noteUnwritten(entrySize int) {
	if int64(entrySize) > t.longestUnwritten.Load() {
		t.longestUnwritten.Store(int64(entrySize))
	}
}

func (t *Tier) hasRoom() bool {
	return t.device.Free() >= t.device.Writers()+1 && t.device.HasRoomFor(int(t.longestUnwritten.Load()))
}

// worthCompacting is the share of a region that may be live for it to be written again.
func (t *Tier) worthCompacting(now expiry.Tick) float64 {
	const lately = 60 * expiry.Second
	share := min(t.settings.Load().MaxLive, 0.9) // beyond that, compaction would hardly gain
	if t.evictedAt != 0 && now-t.evictedAt < lately {
		return min(share, 0.5) // items are being lost anyway, and a few more spare the disk much
	}
	return share
}
