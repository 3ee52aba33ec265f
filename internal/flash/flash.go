// Package flash keeps values in files, in large regions that are each written once from start to
// end. It has no index: the caller keeps each value's Location, and says how many bytes are live.
package flash

import (
	"cmp"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
)

const (
	// Alignment is that of every read and write, as O_DIRECT needs.
	Alignment = 4 << 10

	// LocationBits is the width of a Location, so all files together hold at most 256 TiB.
	LocationBits = 48

	// MaxWriters is the most that Writers returns.
	MaxWriters = 8

	minRegion, maxRegion = 64 << 10, 64 << 20
	// A few regions are always free or open, so there must be many.
	leastRegions, usualRegions = 16, 128
	// Their table is on the heap, and is searched from start to end.
	maxRegions = 1 << 14
)

// A File is a path and the size that it may grow to.
type File struct {
	Path string
	Size int64
	Disk Disk // stands in for what is at the path, unless it is nil
}

// Options describe a Device.
type Options struct {
	Files       []File
	RegionSize  int64 // a wish; zero leaves it to the device
	MaxValue    int
	Writers     int   // at most; zero leaves it to the device
	DailyWrites int64 // bytes; zero is any number
	Clock       clock.Clock
	Log         *slog.Logger
}

// A Location is a place in the regions of all files, counted through.
type Location uint64

// A Device is all files. It is safe for concurrent use.
type Device struct {
	opts   Options
	files  []*file
	Counts Counts

	// The layout changes only before Start, and under mu.
	regionSize int64
	regions    []region
	present    int // regions that are not absent

	round       atomic.Int64 // of eviction
	pausedUntil atomic.Int64 // after a failed write
	loggedAt    atomic.Int64
	unwritable  atomic.Int64 // files whose header could not be written

	mu       sync.Mutex // guards the regions' states, and what follows
	nextFile int
	opened   uint64 // regions, since the start
	budget   budget
}

// Open locks the files and changes no content; Start must follow. A file that cannot be used,
// or that holds other data, is logged and left out. Without any the device is nil.
func Open(opts Options) *Device {
	d := &Device{opts: opts, budget: budget{daily: opts.DailyWrites}}
	var total int64
	for _, spec := range opts.Files {
		f, err := openFile(spec, 1<<LocationBits-total, opts.Log)
		if err != nil {
			opts.Log.Error(UnusableMessage, "file", spec.Path, "cause", err)
			continue
		}
		d.files = append(d.files, f)
		total += spec.Size
	}
	if d.files == nil {
		return nil
	}
	d.layOut(usableSize, 0)
	return d
}

// UnusableMessage is what the log says of a file that is left out.
const UnusableMessage = "cannot use the file of ext_path; serving without it"

// Close unlocks the files. No read or write may be under way.
func (d *Device) Close() {
	for _, f := range d.files {
		f.disk.Close()
	}
}

// Files is the number of files that are in use. The device may be nil.
func (d *Device) Files() int {
	if d == nil {
		return 0
	}
	return len(d.files) - int(d.unwritable.Load())
}

// Size is the bytes of all regions.
func (d *Device) Size() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return int64(d.present) * d.regionSize
}

// RegionSize is the unit in which space is reclaimed.
func (d *Device) RegionSize() int64 { return d.regionSize }

// Writers is how many writers keep the files busy, without taking too many regions.
func (d *Device) Writers() int {
	return max(1, min(2*len(d.files), cmp.Or(d.opts.Writers, MaxWriters), d.present/leastRegions))
}

// Fits reports whether an entry of that size could be written if nothing else were live.
func (d *Device) Fits(entrySize int) bool {
	length := d.regionsFor(entrySize)
	return length == 1 || d.hasRun(length, (*region).isUsable)
}

// regionsFor is how many neighbouring regions an entry needs. The first may begin with a file's header.
func (d *Device) regionsFor(entrySize int) int {
	return int((int64(entrySize) + Alignment + d.regionSize - 1) / d.regionSize)
}

// logFault writes at most one line a minute, since a bad disk fails again and again.
func (d *Device) logFault(message string, f *file, cause error) {
	now, last := int64(d.opts.Clock.Elapsed())+1, d.loggedAt.Load()
	if (last == 0 || now-last >= int64(time.Minute)) && d.loggedAt.CompareAndSwap(last, now) {
		d.opts.Log.Error(message, "file", f.path, "cause", cause)
	}
}
