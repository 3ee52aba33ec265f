package stats

import (
	"time"

	"github.com/warmshelf/warmshelf/internal/certs"
	"github.com/warmshelf/warmshelf/internal/host"
	"github.com/warmshelf/warmshelf/internal/snapshot"
	"github.com/warmshelf/warmshelf/internal/watch"
)

// Parts are the sources of the figures that neither the store nor a Thread counts. A field is nil
// until its part runs, and the rows that need it are then left out. All must be safe for concurrent
// use and must not block, since a thread that serves clients reads them.
type Parts struct {
	Health      func() Health
	Host        func() Host
	Watch       *watch.Hub
	Certs       *certs.Store
	BufferBytes func() int64 // of the connections' input buffers
	Ready       func() bool  // whether clients are served
	Times       *ServiceTimes
}

// Supply lets a part of the server set its field of Parts.
func (s *Server) Supply(set func(*Parts)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	set(&s.parts)
}

// Health is what goes wrong, or is about to, without any request failing.
type Health struct {
	Load     *Load              // nil without -e
	NextSave *snapshot.Forecast // nil without -e, and until the load is over

	FlashFilesWanted, FlashFilesInUse int

	CanReload    bool // there are passwords or certificates
	ReloadFailed bool
}

// A Load is what became of the file of -e at the start.
type Load struct {
	Outcome LoadOutcome
	Items   uint64
	Took    time.Duration
}

// A LoadOutcome is a value of restart_load_outcome.
type LoadOutcome string

// The outcomes.
const (
	LoadRunning  LoadOutcome = "loading"
	LoadDone     LoadOutcome = "loaded"
	LoadNoFile   LoadOutcome = "no_file"
	LoadTooOld   LoadOutcome = "too_old"
	LoadRejected LoadOutcome = "rejected"
)

// Host is the limits that were last read, and what a memory limit costs.
type Host struct {
	Limits       host.Limits
	Borrowed     int64 // bytes that the cache does without, for the sake of connections
	SocketBuffer int64 // bytes of each connection's receive buffer
}
