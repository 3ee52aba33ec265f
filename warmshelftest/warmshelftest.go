// Package warmshelftest gives a test a memcached server of its own, with a clock that the
// test moves, so that expiry is tested without a container and without sleeping.
package warmshelftest

import (
	"context"
	"log/slog"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/embedded"
	"github.com/warmshelf/warmshelf/internal/server"
)

// A Server is a running cache, made by [Start]. Its methods are safe for concurrent use.
type Server struct {
	server *server.Server
	clock  *clock.Manual
	t      testing.TB
}

// Start runs an empty server on a free port of 127.0.0.1 until the test ends, or fails the
// test. Its clock shows the current second, and stands still until [Server.Advance].
//
// args are as in [github.com/warmshelf/warmshelf.Options], except that -t defaults to 1.
// Warnings go to the test's output.
func Start(t testing.TB, args ...string) *Server {
	t.Helper()
	// On a whole second, expiry at a Unix time is as exact as expiry after a duration.
	now := clock.NewManual(time.Now().Truncate(time.Second))
	log := slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	const roundExpiryUp = true // a test may count on an item until its time is up
	running, err := embedded.Start(context.Background(), append([]string{"-t", "1"}, args...), log, now, roundExpiryUp)
	if err != nil {
		t.Fatalf("warmshelftest: %v", err)
	}
	s := &Server{running, now, t}
	t.Cleanup(s.Close)
	return s
}

// Addr is the address to give a client: host:port of the first listener, or the path of -s.
func (s *Server) Addr() string { return s.server.Addrs()[0].String() }

// Now is the time on the server's clock. Use it to compute an expiry that is a Unix time.
func (s *Server) Now() time.Time { return s.clock.Wall() }

// Advance moves the clock forward by d, and panics if d is negative. Requests sent
// afterwards see the new time.
//
// An item never expires early. While the clock moves by whole seconds it expires exactly
// on time; otherwise up to 0.1 s late.
func (s *Server) Advance(d time.Duration) {
	if d < 0 {
		panic("warmshelftest: Advance(" + d.String() + "): the clock cannot go back")
	}
	s.clock.Advance(d)
}

// Close stops the server before the test ends, to see how code copes without its cache.
func (s *Server) Close() {
	s.t.Helper()
	if err := s.server.Close(); err != nil {
		s.t.Errorf("warmshelftest: %v", err)
	}
}
