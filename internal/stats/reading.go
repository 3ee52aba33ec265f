package stats

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store"
	"github.com/warmshelf/warmshelf/internal/store/counts"
)

// A Reading is what the rows of one report or scrape read from. It is for one goroutine.
type Reading struct {
	server *Server
	config config.Config
	parts  Parts
	health Health
	host   Host
	device *flash.Device // nil without flash

	// These cost time or a system call. Each is taken when a row first asks, and then kept, so
	// that rows agree with each other and a report pays only for what it shows.
	taken struct {
		store   *store.Stats
		usage   *unix.Rusage
		ages    map[int]int
		regions *regionTotals
		memory  *Memory
	}

	// What the present row describes, in a section that repeats.
	class  int
	region flash.Region
	conn   *Conn
}

// Read begins a reading.
func (s *Server) Read() *Reading {
	s.mu.Lock()
	r := &Reading{server: s, config: s.config, parts: s.parts, device: s.store.Flash()}
	s.mu.Unlock()
	if r.parts.Health != nil {
		r.health = r.parts.Health()
	}
	if r.parts.Host != nil {
		r.host = r.parts.Host()
	}
	return r
}

func (r *Reading) store() *store.Stats {
	if r.taken.store == nil {
		r.taken.store = r.server.Store()
	}
	return r.taken.store
}

func (r *Reading) usage() *unix.Rusage {
	if r.taken.usage == nil {
		r.taken.usage = new(unix.Rusage)
		_ = unix.Getrusage(unix.RUSAGE_SELF, r.taken.usage) // fails only for a bad argument
	}
	return r.taken.usage
}

// ages are in seconds, by size class.
func (r *Reading) ages() map[int]int {
	if r.taken.ages == nil {
		r.server.mu.Lock()
		defer r.server.mu.Unlock()
		r.taken.ages = r.server.worker.Ages()
	}
	return r.taken.ages
}

// total sums one of the store's counters over the size classes.
func (r *Reading) total(c counts.Counter) int64 { return r.store().Counts.Total(c) }

// ofClass is one of the store's counters for the present size class.
func (r *Reading) ofClass(c counts.Counter) int64 { return r.store().Counts[r.class][c] }

// The readers that most rows need follow.

// event reads what the threads have counted.
func event(e Event) reader {
	return func(r *Reading) value { return integer(r.server.Total(e)) }
}

// total reads the sum of some of the store's counters.
func total(counters ...counts.Counter) reader {
	return func(r *Reading) value {
		var sum int64
		for _, c := range counters {
			sum += r.total(c)
		}
		return integer(sum)
	}
}

// totalSeconds reads a counter of nanoseconds.
func totalSeconds(c counts.Counter) reader {
	return func(r *Reading) value { return seconds(time.Duration(r.total(c))) }
}

// ofClass reads a counter in a section that repeats for each size class.
func ofClass(c counts.Counter) reader {
	return func(r *Reading) value { return integer(r.ofClass(c)) }
}

// constant prints its value once, and not for every report.
func constant(v value) reader {
	v.word = v.text()
	return func(*Reading) value { return v }
}
