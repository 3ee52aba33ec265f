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
	evictedIn  atomic.Int64  // the last round that took from it
	serial     atomic.Uint64 // it rises with each region that is opened
	inRun      atomic.Bool   // it has part of an entry that is longer than a region, and no other
	hasBlocks  atomic.Bool   // the file system has found room for it

	state      state
	end        int64 // of what was written
	restsUntil time.Duration
}

func (r *region) isFree(now time.Duration) bool {
	return r.state == sealed && r.live.Load() == 0 && now >= r.restsUntil
}

// isUsable is false for a region that is absent, or that rests after a failed write.
func (r *region) isUsable(now time.Duration) bool { return r.state != absent && now >= r.restsUntil }

// canBeFreed is false for a usable region only while a writer has it.
func (r *region) canBeFreed(now time.Duration) bool { return r.isUsable(now) && r.state != open }

// A regionTest is one of the three methods above.
type regionTest func(r *region, now time.Duration) bool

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
func (d *Device) Account(at Location, entrySize int) {
	sign, left := int64(1), int64(entrySize)
	if left < 0 {
		sign, left = -1, -left
	}
	isRun := int64(at)%d.regionSize+left > d.regionSize
	for left > 0 {
		here := min(left, d.regionSize-int64(at)%d.regionSize)
		r := d.regionOf(at)
		if isRun {
			r.inRun.Store(true)
		}
		r.live.Add(sign * here)
		at += Location(here)
		left -= here
	}
}

// An Age orders entries by when they were written: by Region, and then by At. After a restart the
// regions that were kept all have the same.
type Age struct {
	Region uint64
	At     Location
}

// Age is that of a live entry.
func (d *Device) Age(at Location) Age { return Age{d.regionOf(at).serial.Load(), at} }

// Clear makes all entries dead. Nobody may call Account meanwhile.
func (d *Device) Clear() {
	for i := range d.regions {
		d.regions[i].live.Store(0)
	}
}

// openRun opens so many neighbouring regions. It takes the files in turn, and in each the first
// that are free, so that it stays small while little is live. It fails unless keep stay free.
func (d *Device) openRun(length, keep int) (first int, ok bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := d.opts.Clock.Elapsed()
	if d.count((*region).isFree, now) < length+keep {
		return 0, false
	}
	d.nextFile = (d.nextFile + 1) % len(d.files)
	first, ok = d.findRun(length, (*region).isFree, now)
	if !ok {
		return 0, false
	}
	d.opened++
	generation := rand.Uint64()
	for n := first; n < first+length; n++ {
		r := &d.regions[n]
		if r.end > 0 && r.evictedIn.Load() > 0 {
			d.Counts.RegionsEvicted.Add(1)
		} else if r.end > 0 {
			d.Counts.RegionsReclaimed.Add(1)
		}
		d.Counts.RegionsOpened.Add(1)
		r.state = open
		r.evictedIn.Store(0)
		r.inRun.Store(false)
		r.serial.Store(d.opened)
		r.generation.Store(generation)
	}
	return first, true
}

// allocate gives open regions their blocks, or closes them again and fails. On a volume that is
// smaller than the file, a region thus has all of its blocks or is not used. One that had only
// those that were written would fail whenever it is filled a little further than before.
func (d *Device) allocate(first, length int) bool {
	for n := first; n < first+length; n++ {
		if err := d.allocateRegion(n); err != nil {
			d.noteFailedWrite(n, err)
			for unused := first; unused < first+length; unused++ {
				d.seal(unused, 0)
			}
			return false
		}
	}
	return true
}

func (d *Device) allocateRegion(n int) error {
	r := &d.regions[n]
	if r.hasBlocks.Load() {
		return nil
	}
	f, offset := d.offset(Location(int64(n) * d.regionSize))
	err := f.disk.Allocate(offset, d.regionSize)
	if errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	r.hasBlocks.Store(err == nil)
	return err
}

func (d *Device) findRun(length int, passes regionTest, now time.Duration) (first int, ok bool) {
	for i := range d.files {
		f := d.files[(d.nextFile+i)%len(d.files)]
		run := 0
		for n := f.firstRegion; n < f.firstRegion+f.regions; n++ {
			run++
			if !passes(&d.regions[n], now) {
				run = 0
			}
			if run == length {
				return n + 1 - length, true
			}
		}
	}
	return 0, false
}

// hasRun reports whether so many neighbouring regions pass a test, and one more for compaction.
func (d *Device) hasRun(length int, passes regionTest) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := d.opts.Clock.Elapsed()
	_, found := d.findRun(length, passes, now)
	return found && d.count(passes, now) > length
}

// HasRoomFor reports whether an entry of that size could be written now.
func (d *Device) HasRoomFor(entrySize int) bool {
	return d.hasRun(d.regionsFor(entrySize), (*region).isFree)
}

// CanMakeRoomFor reports whether giving up other entries would bring that about.
func (d *Device) CanMakeRoomFor(entrySize int) bool {
	return d.hasRun(d.regionsFor(entrySize), (*region).canBeFreed)
}

func (d *Device) count(passes regionTest, now time.Duration) (n int) {
	for i := range d.regions {
		if passes(&d.regions[i], now) {
			n++
		}
	}
	return n
}

// Free is the number of regions that can be written.
func (d *Device) Free() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.count((*region).isFree, d.opts.Clock.Elapsed())
}

// Usable is the number of regions that are not resting after a failed write.
func (d *Device) Usable() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.count((*region).isUsable, d.opts.Clock.Elapsed())
}

// seal ends the writing of a region, or of a part of a run, at a location.
func (d *Device) seal(n int, end Location) {
	d.mu.Lock()
	defer d.mu.Unlock()
	r := &d.regions[n]
	r.state = sealed
	r.end = min(max(int64(end)-int64(n)*d.regionSize, 0), d.regionSize)
	if r.end > 0 {
		r.hasBlocks.Store(true)
	}
}

// noteFailedWrite rests region n. A disk that is full still has the blocks of the regions that
// were written before, so those go on at once, and all others rest.
func (d *Device) noteFailedWrite(n int, cause error) {
	now, f := d.opts.Clock.Elapsed(), d.regions[n].file
	isFull := errors.Is(cause, unix.ENOSPC) || errors.Is(cause, unix.EDQUOT) || errors.Is(cause, unix.EFBIG)
	d.Counts.WriteErrors.Add(1)
	d.logFault("cannot write to flash; values stay in memory or are evicted", f, cause)
	d.mu.Lock()
	defer d.mu.Unlock()
	// A file system that copies on write needs room even for blocks that the file has.
	foundItsEnd := isFull && !d.regions[n].hasBlocks.Load()
	if !foundItsEnd {
		d.pausedUntil.Store(int64(now + writePause))
	}
	for i := f.firstRegion; i < f.firstRegion+f.regions; i++ {
		if r := &d.regions[i]; i == n || (isFull && !r.hasBlocks.Load()) {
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
		// The unused end of a region is no garbage: its long values would leave the same in a new one.
		hasGarbage := float64(live) <= share*float64(r.end)
		if r.state == sealed && live > 0 && live < least && hasGarbage && !beingEvicted && !r.inRun.Load() {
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
