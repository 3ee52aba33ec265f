package transport

import (
	"github.com/warmshelf/warmshelf/internal/admission"
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/stats"
)

const (
	readBuffer  = 64 << 10
	replyBuffer = 128 << 10
	ringBuffers = 128
	// Its stack, handler and counters, its part of the store, and the ring's queues.
	threadState = 192 << 10
)

// A thread is what it takes to serve any connection for one turn.
type thread struct {
	server   *Server
	budget   *budget
	handler  *protocol.Handler
	counters *stats.Thread
	instant  // when the clock was last read
	// Reads land smallBuffer bytes into in, which leaves room to put a connection's
	// unfinished request in front of them.
	in, out []byte
}

func (s *Server) newThread() *thread {
	counters := s.stats.NewThread()
	return &thread{
		server: s, budget: &s.budget, handler: s.service.NewHandler(counters), counters: counters,
		in: make([]byte, smallBuffer+readBuffer), out: make([]byte, 0, replyBuffer),
	}
}

func (t *thread) readClock() { t.instant = t.server.clock.read() }

// ringBufferBytes is the size of each of a ring's receive buffers. It is less in a small cache,
// whose items pay for the threads' memory.
func ringBufferBytes(limit int64, threads int) int {
	switch perThread := limit / int64(threads); {
	case perThread >= 32<<20:
		return 4 << 10
	case perThread >= 12<<20:
		return 2 << 10
	}
	return 1 << 10
}

// ringBufferBytesAt is ringBufferBytes once cache_memlimit has set another limit. Zero means that
// the loops must do without their rings.
//
// The buffers never grow beyond their first size, for which memory was set aside. A start with a much
// lower limit would have had fewer threads. Those cannot be stopped, so they give up their rings.
func ringBufferBytesAt(limit int64, cfg *config.Config) int {
	if limit >= cfg.MemoryLimit {
		return ringBufferBytes(cfg.MemoryLimit, cfg.Threads)
	}
	size := ringBufferBytes(limit, cfg.Threads)
	if !admission.ThreadsFit(int64(cfg.Threads-FreeThreads)*threadMemory(size), limit) {
		return 0
	}
	return size
}

// FreeThreads is how many threads fit into what the process may take beyond the cache's limit.
const FreeThreads = 2

// ThreadMemory is the most that one busy thread adds to the process, while the cache has some limit.
func ThreadMemory(cfg *config.Config, limit int64) int64 {
	return threadMemory(ringBufferBytesAt(limit, cfg))
}

func threadMemory(ringBufferBytes int) int64 {
	return int64(threadState + readBuffer + replyBuffer + ringBuffers*ringBufferBytes)
}
