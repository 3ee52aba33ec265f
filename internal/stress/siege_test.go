package stress

import (
	"context"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/servertest"
)

const (
	megabyte = 1_000_000
	// -m and the process's allowance, which is all that values may take however they travel.
	valueBound = 64*mib + 16*mib
	// What the manual allows a connection: small buffers, and without epoll a goroutine.
	smallBuffers = 8 << 10
	goroutine    = 12 << 10
	lineBudget   = 56 * mib
)

// A siege is a full server with -m 64, some bad clients, and one that behaves.
type siege struct {
	*process
	good    *client
	version int
	backend string
	bound   int64 // of RSS

	over    context.Context
	end     func()
	abusers sync.WaitGroup
}

// besiege runs attack on each backend, and checks that the server comes out of it as it went in.
func besiege(t *testing.T, attack func(*testing.T, *siege)) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		s := &siege{process: start(t, backend, "-m", "64"), backend: backend, bound: valueBound}
		s.over, s.end = context.WithCancel(t.Context())
		defer s.abusers.Wait()
		defer s.end()
		s.good = s.dial()
		must(t, s.good.fill(4500, 1, 16_000))
		must(t, s.good.roundTrip("big", 1, megabyte))
		connections, files := s.stat("curr_connections"), s.openFiles()

		attack(t, s)
		s.end()
		s.abusers.Wait()
		eventually(t, "connections and buffers are released", func() bool {
			return s.stat("curr_connections") == connections && s.stat("read_buf_bytes") == 0 && s.openFiles() <= files
		})
		s.expectService()
		s.expectPeakWithin(s.bound)
		s.stopCleanly(syscall.SIGTERM)
	})
}

// allowFor raises the bound for a crowd of connections.
func (s *siege) allowFor(connections int64) {
	if s.bound += connections * smallBuffers; strings.HasSuffix(s.backend, "portable") {
		s.bound += connections * goroutine
	}
}

// expectService stores and reads a small value and a large one.
func (s *siege) expectService() {
	s.t.Helper()
	s.version++
	must(s.t, s.good.roundTrip("good-small", s.version, 100))
	must(s.t, s.good.roundTrip("good-large", s.version, megabyte))
}

// expectLastingService goes on for a while, and lets a new client in as well.
func (s *siege) expectLastingService() {
	s.t.Helper()
	var slowest time.Duration
	for begun := time.Now(); time.Since(begun) < quickOrLong(200*time.Millisecond, 10*time.Second); {
		asked := time.Now()
		s.expectService()
		slowest = max(slowest, time.Since(asked))
		time.Sleep(10 * time.Millisecond) // or these writes would push all else out of the cache
	}
	s.t.Logf("slowest service: %v", slowest)
	newcomer := s.dial()
	defer newcomer.Close()
	must(s.t, newcomer.roundTrip("newcomer", s.version, 100))
}

// warmUp makes enough small requests for a connection to move to io_uring.
func warmUp(c *client) (err error) {
	for i := 0; i < 64 && err == nil; i++ {
		err = c.sync()
	}
	return err
}

// connect has clients misbehave, every other one after a warm-up. They stay until the siege ends.
func (s *siege) connect(clients int, misbehave func(id int, c *client)) {
	s.t.Helper()
	var all []*client
	for id := range clients {
		c := s.dial()
		context.AfterFunc(s.over, func() { _ = c.Close() })
		if all = append(all, c); id%2 == 0 {
			must(s.t, warmUp(c))
		}
	}
	for id, c := range all {
		s.abusers.Go(func() { misbehave(id, c) })
	}
}

// repeat has clients misbehave on one new connection after another, and waits for some rounds.
func (s *siege) repeat(clients, rounds int, misbehave func(choices *rand.Rand, c *client)) {
	s.t.Helper()
	var done atomic.Int64
	for id := range clients {
		s.abusers.Go(func() {
			for choices := random(id); s.over.Err() == nil; done.Add(1) {
				c, err := dial(s.addr)
				if err != nil {
					s.t.Error(err)
					return
				}
				_ = c.SetLinger(0) // close by reset
				forget := context.AfterFunc(s.over, func() { _ = c.Close() })
				misbehave(choices, c)
				forget()
				_ = c.Close()
			}
		})
	}
	s.expectLastingService()
	eventually(s.t, "the rounds are done", func() bool { return done.Load() >= int64(rounds) })
}

// awaitStandstill returns when no more requests are being carried out. A kernel that is short of
// socket memory lets them trickle on for minutes, and good clients must be served then too.
func (s *siege) awaitStandstill() {
	s.t.Helper()
	for before, start := int64(-1), time.Now(); time.Since(start) < 5*time.Second; time.Sleep(100 * time.Millisecond) {
		now := s.stat("cmd_get")
		if now == before {
			return
		}
		before = now
	}
}
