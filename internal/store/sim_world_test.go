//go:build !race

package store

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"syscall"
	"time"

	"github.com/warmshelf/warmshelf/internal/flash"
)

// A world is the machine of a simulation: its clock, processor and disks.
type world struct {
	random *rand.Rand
	setup  setup
	disks  []*simDisk

	now, usedCPU time.Duration
	readings     int // of the clock, in this step
}

// A setup is what an operator would choose, and the machine that the server gets.
type setup struct {
	Options
	clientsPerThread int
	files            int
	fileSize, volume int64
	dailyWrites      int64
	quota            float64
	// The work between two readings of the clock. A step of compression lies between two.
	timePerReading time.Duration
}

func (s setup) String() string {
	return fmt.Sprintf("limit %d KiB, values up to %d, %d threads, no eviction %v, compression %d, %d files of %d KiB on volumes of %d KiB, %d bytes a day, quota %v",
		s.Limit>>10, s.MaxValue, s.Threads, s.NoEvict, s.Compression, s.files, s.fileSize>>10, s.volume>>10, s.dailyWrites, s.quota)
}

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func newWorld(seed uint64) *world {
	random := rand.New(rand.NewPCG(seed, 0))
	w := &world{random: random}
	s := &w.setup
	s.Limit, s.Threads, s.NoEvict = w.drawLimit(), oneOf(random, 1, 2, 4), random.IntN(4) == 0
	s.MaxValue = int(oneOf(random, 4<<10, 100<<10, mib, mib, s.Limit/2))
	s.Compression = w.drawCompression()
	s.FlashSettings = FlashSettings{MaxLive: 0.67, MinItem: oneOf(random, 0, 512), RecacheRate: random.IntN(2)}
	s.clientsPerThread = 1 + random.IntN(3)
	s.files = oneOf(random, 0, 0, 1, 1, 2)
	s.fileSize = oneOf(random, mib, s.Limit, 3*s.Limit, 256*mib, 64<<30)
	s.volume = oneOf(random, s.fileSize, s.fileSize, s.fileSize/100*93, min(s.fileSize/2, 8*mib))
	s.dailyWrites = oneOf(random, 0, 0, 0, 100*s.Limit)
	s.quota = oneOf(random, 0, 0, 0.1, 0.5)
	s.timePerReading = oneOf(random, 0, time.Microsecond, 40*time.Microsecond)
	for range s.files {
		w.disks = append(w.disks, &simDisk{world: w, blocks: map[int64]*block{}, canAllocate: random.IntN(4) > 0})
	}
	return w
}

func (w *world) drawLimit() int64 { return oneOf[int64](w.random, 2, 4, 4, 8, 8, 16) * mib }

func (w *world) drawCompression() Compression {
	return oneOf(w.random, NoCompression, FastCompression, FastCompression, DenseCompression)
}

func (w *world) work(d time.Duration) {
	w.now += d
	w.usedCPU += d
}

func (w *world) Elapsed() time.Duration {
	w.readings++
	if w.readings > 200_000 {
		panic("a step does not end")
	}
	w.work(w.setup.timePerReading)
	return w.now
}

func (w *world) Wall() time.Time     { return time.Unix(1_800_000_000, 0).Add(w.now) }
func (w *world) Used() time.Duration { return w.usedCPU }
func (w *world) Quota() float64      { return w.setup.quota }

func (w *world) Cores() float64 { return cmp.Or(w.setup.quota, 1) }

func (w *world) openFlash() *flash.Device {
	opts := flash.Options{MaxValue: w.setup.MaxValue, DailyWrites: w.setup.dailyWrites, Clock: w, Log: slog.New(slog.DiscardHandler)}
	for _, disk := range w.disks {
		opts.Files = append(opts.Files, flash.File{Size: w.setup.fileSize, Disk: disk})
	}
	return flash.Open(opts)
}

func (w *world) drawDiskFaults() {
	for _, d := range w.disks {
		d.faults = diskFaults{}
		switch w.random.IntN(6) {
		case 0:
			d.faults.failedWrites = oneOf(w.random, 0.05, 1)
		case 1:
			d.faults.failedReads = oneOf(w.random, 0.05, 1)
		case 2:
			d.faults.damagedReads = 0.2
		}
	}
}

func (w *world) healDisks() {
	for _, d := range w.disks {
		d.faults = diskFaults{}
	}
}

func (w *world) badReads() (n int) {
	for _, d := range w.disks {
		n += d.badReads
	}
	return n
}

type block [flash.Alignment]byte

// diskFaults are chances.
type diskFaults struct{ failedWrites, failedReads, damagedReads float64 }

// A simDisk is a sparse file, alone on its volume.
type simDisk struct {
	world       *world
	canAllocate bool
	faults      diskFaults

	blocks    map[int64]*block
	allocated [][2]int64
	used      int64 // of the volume
	badReads  int
}

func (d *simDisk) happens(chance float64) bool {
	return chance > 0 && d.world.random.Float64() < chance
}

func (d *simDisk) ReadAt(pieces [][]byte, at int64) error {
	d.world.now += 100 * time.Microsecond
	if d.happens(d.faults.failedReads) {
		d.badReads++
		return syscall.EIO
	}
	for _, piece := range pieces {
		for done := 0; done < len(piece); {
			stored := d.blocks[at/flash.Alignment]
			if stored == nil {
				stored = new(block)
			}
			n := copy(piece[done:], stored[at%flash.Alignment:])
			done, at = done+n, at+int64(n)
		}
	}
	if d.happens(d.faults.damagedReads) {
		d.badReads++
		piece := oneOf(d.world.random, pieces...)
		piece[d.world.random.IntN(len(piece))]++
	}
	return nil
}

// WriteAt may fail after it has written some blocks.
func (d *simDisk) WriteAt(b []byte, at int64) error {
	failsAt := len(b)
	if d.happens(d.faults.failedWrites) {
		failsAt = d.world.random.IntN(len(b))
	}
	for done := 0; done < len(b); done, at = done+flash.Alignment, at+flash.Alignment {
		if done+flash.Alignment > failsAt {
			return syscall.EIO
		}
		if d.blocks[at/flash.Alignment] == nil {
			if !d.isAllocated(at) && !d.take(flash.Alignment) {
				return syscall.ENOSPC
			}
			d.blocks[at/flash.Alignment] = new(block)
		}
		copy(d.blocks[at/flash.Alignment][:], b[done:])
	}
	return nil
}

func (d *simDisk) isAllocated(at int64) bool {
	for _, extent := range d.allocated {
		if at >= extent[0] && at < extent[1] {
			return true
		}
	}
	return false
}

func (d *simDisk) take(bytes int64) bool {
	const forTheHeader = flash.Alignment // which is counted again when its region is allocated
	fits := d.used+bytes <= d.world.setup.volume+forTheHeader
	if fits {
		d.used += bytes
	}
	return fits
}

func (d *simDisk) Allocate(at, size int64) error {
	switch {
	case !d.canAllocate:
		return errors.ErrUnsupported
	case d.isAllocated(at):
	case !d.take(size):
		return syscall.ENOSPC
	default:
		d.allocated = append(d.allocated, [2]int64{at, at + size})
	}
	return nil
}

func (d *simDisk) Reset(int64) (bool, error) {
	clear(d.blocks)
	d.allocated, d.used = nil, 0
	return true, nil
}

func (d *simDisk) Sync() error { return nil }
func (d *simDisk) Close()      {}
