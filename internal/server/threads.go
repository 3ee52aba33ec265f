package server

import (
	"fmt"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/flash"
)

const (
	threadsInAnyCache = 8
	memoryPerThread   = 32 << 20 // of -m, for each further thread

	// A disk needs many reads at once to reach its speed, whatever ext_threads says.
	leastFlashReaders, mostFlashReaders = 16, 128

	// Go's runtime has a thread each for its monitor, for starting threads and for polling the
	// network, and two for signals. Two more may wait for the log or for a file.
	runtimeThreads = 7
)

// Threads is how a server uses the threads of its process. Go ends a program that is refused a
// thread, so under a task limit Total is kept within that.
type Threads struct {
	Loops        int // they serve connections
	FlashReaders int
	FlashWriters int // at most

	// Processors of Go's runtime beyond one for each loop. A busy loop keeps its own, so other
	// goroutines need spare ones. So does one that waits for the disk, since the runtime is slow
	// to take its processor away.
	spareProcs, diskProcs int

	allowed int64 // by the task limit; zero is any number
}

// Procs is the value for GOMAXPROCS.
func (t Threads) Procs() int { return t.Loops + t.spareProcs + t.diskProcs }

// FitProcs lowers a value of GOMAXPROCS that the user has chosen, if the task limit has no room for it.
func (t Threads) FitProcs(chosen int) int {
	if t.allowed == 0 {
		return chosen
	}
	return min(chosen, t.Procs()+int(t.allowed)-t.Total())
}

// Total is the most threads that the process can have: one runs on each processor, while the
// loops and flash may wait in system calls without one.
func (t Threads) Total() int { return runtimeThreads + t.Procs() + t.Loops + t.flash() }

func (t Threads) flash() int { return t.FlashReaders + t.FlashWriters }

func loopsFor(memoryLimit int64) int { return threadsInAnyCache + int(memoryLimit/memoryPerThread) }

// wantedThreads has as many of -t as -m has room for.
func wantedThreads(cfg *config.Config, cpus int) Threads {
	t := Threads{Loops: min(cfg.Threads, loopsFor(cfg.MemoryLimit))}
	t.spareProcs = min(t.Loops, cpus)
	if files := len(cfg.Flash.Files); files > 0 {
		t.FlashReaders = min(max(cfg.Flash.Threads, leastFlashReaders), mostFlashReaders)
		t.FlashWriters = min(2*files, flash.MaxWriters)
		t.diskProcs = t.flash()
	}
	return t
}

// within gives threads up, those first whose loss costs least, until allowed are enough.
// Zero allows any number.
func (t Threads) within(allowed int64) (Threads, error) {
	if allowed == 0 {
		return t, nil
	}
	t.allowed = allowed
	for _, step := range []struct {
		count *int
		least int
	}{
		{&t.FlashReaders, 4}, {&t.FlashWriters, 1}, {&t.spareProcs, 2}, {&t.diskProcs, 0},
		{&t.spareProcs, 1}, {&t.Loops, 1}, {&t.FlashReaders, 1}, {&t.spareProcs, 0},
	} {
		for int64(t.Total()) > allowed && *step.count > step.least {
			*step.count--
			t.diskProcs = min(t.diskProcs, t.flash())
		}
	}
	if int64(t.Total()) > allowed {
		return t, fmt.Errorf("the task limit leaves %d threads, and the server needs %d; raise ulimit -u, TasksMax or the container's pids limit",
			allowed, t.Total())
	}
	return t, nil
}
