// Package warmshelf runs a memcached server inside a Go program. Any memcached client
// can talk to it, from the same process or another.
//
// A server handles no signals and changes no setting of the process, and any number can
// run at once. For tests, package warmshelftest adds cleanup and a clock that can be moved.
package warmshelf

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/embedded"
	"github.com/warmshelf/warmshelf/internal/server"
)

// Options configure a server. The zero value is a cache of 64 MiB on a free port of 127.0.0.1.
type Options struct {
	// Args are the arguments of the warmshelf command, which are memcached's, such as
	// {"-m", "256", "-p", "11211"}. Without -l the server listens on 127.0.0.1 only, and
	// without -p on any free port.
	//
	// Start refuses the options that are the program's own business: -d, -u, -P, -k, -r,
	// -A, -v, -h, -V, -i, --check and --log-format=json. No setting comes from the environment,
	// except that -S finds its users through MEMCACHED_SASL_PWDB and SASL_CONF_PATH.
	Args []string

	// Log receives warnings, and at Info the progress of saving and loading the cache.
	// Nil means [slog.Default].
	Log *slog.Logger
}

// A Server is a running cache, made by [Start]. Its methods are safe for concurrent use.
type Server struct {
	server *server.Server
}

// Start returns once the server answers clients, which with -e is after it has loaded the
// saved cache. The caller must Close it; after an error there is nothing to close.
//
// ctx bounds only the start. Ending it gives up on the load and keeps the file for the
// next start. It has no effect on a server that Start has returned.
func Start(ctx context.Context, options Options) (*Server, error) {
	s, err := embedded.Start(ctx, options.Args, cmp.Or(options.Log, slog.Default()), clock.System(), false)
	if err != nil {
		return nil, fmt.Errorf("warmshelf: %w", err)
	}
	return &Server{s}, nil
}

// Addr is the address to give a client: host:port of the first listener, or the path of -s.
func (s *Server) Addr() string { return s.server.Addrs()[0].String() }

// Close drops all connections, saves the cache if -e was given, and releases the server's
// goroutines, sockets and memory. An error means that the save may have failed; the server
// is stopped regardless. Later calls return the same result.
func (s *Server) Close() error {
	if err := s.server.Close(); err != nil {
		return fmt.Errorf("warmshelf: %w", err)
	}
	return nil
}
