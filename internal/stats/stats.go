// Package stats keeps the counters that do not belong to the store, and the table of statistics
// (table.go) from which `stats`, /metrics, the dashboard and the reference page come.
package stats

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/store"
)

// A Stat is one line of a report.
type Stat = config.Setting

// An Event is something that threads count.
type Event int

// The events.
const (
	BytesRead Event = iota
	BytesWritten
	Yields
	MetaCommands
	Flushes
	Logins
	FailedLogins
	Accepted
	Rejected
	IdleKicks
	StallKicks
	ListenPauses
	HandshakeErrors
	TLSErrors
	TLSSessions // those that were not resumed
	Panics
	events
)

// Thread holds one thread's counters on cache lines of their own.
type Thread struct {
	counts   [events]atomic.Int64
	prefixes prefixTable
	_        [64]byte
}

// Add counts n events.
func (t *Thread) Add(e Event, n int) { t.counts[e].Add(int64(n)) }

// Server is the statistics of one server. It is safe for concurrent use.
type Server struct {
	// Shared counts what is too rare to need a Thread.
	Shared *Thread
	Conns  Conns

	Verbosity    atomic.Int32
	Detail       atomic.Bool // whether prefixes are counted
	ListenPaused TimedFlag

	config  config.Config
	clock   clock.Clock
	started time.Duration
	store   *store.Store
	flushAt atomic.Int64 // the uptime in seconds at which the latest flush takes effect

	mu      sync.Mutex
	worker  *store.Worker
	threads []*Thread
	parts   Parts
}

// New returns statistics that start at zero.
func New(cfg config.Config, items *store.Store, clk clock.Clock) *Server {
	s := &Server{config: cfg, clock: clk, started: clk.Elapsed(), store: items, worker: items.NewWorker()}
	s.Shared = s.NewThread()
	s.Verbosity.Store(int32(cfg.Verbosity))
	s.Detail.Store(cfg.DetailStats)
	return s
}

// NewThread returns counters for one more thread.
func (s *Server) NewThread() *Thread {
	s.mu.Lock()
	defer s.mu.Unlock()
	t := &Thread{prefixes: prefixTable{delimiter: s.config.PrefixDelimiter}}
	s.threads = append(s.threads, t)
	return t
}

// Resolve records what the configuration left open and the start decided.
func (s *Server) Resolve(change func(*config.Config)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.config)
}

// NoteFlush records a flush that takes effect in so many seconds, or at once if they are not positive.
func (s *Server) NoteFlush(seconds int64) { s.flushAt.Store(s.uptime() + max(seconds, 0)) }

func (s *Server) uptime() int64 { return int64((s.clock.Elapsed() - s.started) / time.Second) }

// Total sums an event over all threads.
func (s *Server) Total(e Event) (sum int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, t := range s.threads {
		sum += t.counts[e].Load()
	}
	return sum
}

// Store reads the store's figures.
func (s *Server) Store() *store.Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.worker.Begin()
	return s.store.Stats()
}

// Reset zeroes the counts of events, and leaves levels as they are.
func (s *Server) Reset() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.store.ResetCounts()
	s.ListenPaused.resetTotal()
	for _, t := range s.threads {
		for e := range t.counts {
			t.counts[e].Store(0)
		}
		t.prefixes.reset()
	}
}
