package flash

import (
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// After a failed write no other is tried for a moment, and its region rests for long.
	writePause = time.Second
	regionRest = 10 * time.Minute
)

type state uint8

const (
	sealed     state = iota // it is free if nothing in it is live
	open                    // a writer has it
	compacting              // a Scanner has it
	absent                  // it reaches beyond the end of its device, and is never written
)

type region struct {
	file *file
	live atomic.Int64
	// The checksums depend on this. It is random, and new each time that the region is opened.
	generation atomic.Uint64
	evictedIn  atomic.Int64 // the last round that took from it

	state      state
	end        int64 // of what was written
	restsUntil time.Duration
}

func (r *region) isFree(now time.Duration) bool {
	return r.state == sealed && r.live.Load() == 0 && now >= r.restsUntil
}

func (d *Device) regionOf(at Location) *region { return &d.regions[int64(at)/d.regionSize] }

// start is where a region's entries begin.
func (d *Device) start(n int) Location {
	if n == d.regions[n].file.firstRegion {
		return Location(int64(n)*d.regionSize + Alignment)
	}
	return Location(int64(n) * d.regionSize)
}

func (d *Device) offset(at Location) (*file, int64) {
	f := d.regionOf(at).file
	return f, int64(at) - int64(f.firstRegion)*d.regionSize
}

// Generation tells one use of a location from another.
func (d *Device) Generation(at Location) uint64 { return d.regionOf(at).generation.Load() }

// Account adds an entry to the live ones, or with a negative size takes it away. A region is
// written again once nothing in it is live, so an entry must count for as long as its Location is kept.
func (d *Device) Account(at Location, entrySize int) { d.regionOf(at).live.Add(int64(entrySize)) }

// Clear makes all entries dead. Nobody may call Account meanwhile.
func (d *Device) Clear() {
	for i := range d.regions {
		d.regions[i].live.Store(0)
	}
}

// openRegion takes the files in turn, and in each the first free region, so that it stays small
// while little is live. It fails if no more than keep are free.
func (d *Device) openRegion(keep int) (n int, ok bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := d.opts.Clock.Elapsed()
	if d.countFree(now) <= keep {
		return 0, false
	}
	d.nextFile = (d.nextFile + 1) % len(d.files)
	for n = d.files[d.nextFile].firstRegion; !d.regions[n%len(d.regions)].isFree(now); n++ {
	}
	n %= len(d.regions)
	r := &d.regions[n]
	if r.end > 0 && r.evictedIn.Load() > 0 {
		d.Counts.RegionsEvicted.Add(1)
	} else if r.end > 0 {
		d.Counts.RegionsReclaimed.Add(1)
	}
	d.Counts.RegionsOpened.Add(1)
	r.state = open
	r.evictedIn.Store(0)
	r.generation.Store(rand.Uint64())
	return n, true
}

func (d *Device) countFree(now time.Duration) (free int) {
	for i := range d.regions {
		if d.regions[i].isFree(now) {
			free++
		}
	}
	return free
}

// Free is the number of regions that can be written.
func (d *Device) Free() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.countFree(d.opts.Clock.Elapsed())
}

// Usable is the number of regions that are not resting after a failed write.
func (d *Device) Usable() (usable int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := d.opts.Clock.Elapsed()
	for i := range d.regions {
		if r := &d.regions[i]; r.state != absent && now >= r.restsUntil {
			usable++
		}
	}
	return usable
}

func (d *Device) seal(n int, end Location) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.regions[n].state, d.regions[n].end = sealed, int64(end)-int64(n)*d.regionSize
}

func (d *Device) noteFailedWrite(n int, cause error) {
	now, f := d.opts.Clock.Elapsed(), d.regions[n].file
	d.Counts.WriteErrors.Add(1)
	d.pausedUntil.Store(int64(now + writePause))
	d.logFault("cannot write to flash; values stay in memory or are evicted", f, cause)
	d.mu.Lock()
	defer d.mu.Unlock()
	isFull := errors.Is(cause, unix.ENOSPC) || errors.Is(cause, unix.EDQUOT) || errors.Is(cause, unix.EFBIG)
	for i := f.firstRegion; i < f.firstRegion+f.regions; i++ {
		if r := &d.regions[i]; i == n || isFull && r.end == 0 { // one that was never written has no blocks yet
			r.restsUntil = now + regionRest
		}
	}
}

// BeginEviction starts a round in which the caller gives up entries for their room.
func (d *Device) BeginEviction() { d.round.Add(1) }

// NoteEviction tells of such an entry.
func (d *Device) NoteEviction(at Location, entrySize int) {
	d.regionOf(at).evictedIn.Store(d.round.Load())
	d.Counts.EvictedEntries.Add(1)
	d.Counts.EvictedBytes.Add(int64(entrySize))
}

// claimSparsest finds the region that has the fewest live bytes, if those are at most a share of it.
func (d *Device) claimSparsest(share float64) (n int, ok bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	least, round := int64(share*float64(d.regionSize))+1, d.round.Load()
	for i := range d.regions {
		r := &d.regions[i]
		live := r.live.Load()
		// What the last round of eviction began, the next is likely to finish for nothing.
		beingEvicted := round > 0 && r.evictedIn.Load() == round && live > d.regionSize/8
		// A region that long values filled no further would only be built again.
		hasGarbage := float64(live) <= share*float64(r.end)
		if r.state == sealed && live > 0 && live < least && hasGarbage && !beingEvicted {
			n, least, ok = i, live, true
		}
	}
	if ok {
		d.regions[n].state = compacting
	}
	return n, ok
}

// A Region is one's state, for reports.
type Region struct {
	Live, Written int64
	Generation    uint64
	Free          bool
}

// Regions describes all that are present.
func (d *Device) Regions() []Region {
	d.mu.Lock()
	defer d.mu.Unlock()
	all := make([]Region, 0, d.present)
	now := d.opts.Clock.Elapsed()
	for i := range d.regions {
		if r := &d.regions[i]; r.state != absent {
			all = append(all, r.describe(now))
		}
	}
	return all
}

func (r *region) describe(now time.Duration) Region {
	if r.isFree(now) {
		return Region{Free: true}
	}
	live := r.live.Load()
	described := Region{Live: live, Written: live, Generation: r.generation.Load()}
	if r.state != open && live > 0 {
		described.Written = r.end
	}
	return described
}
