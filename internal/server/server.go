// Package server wires a configuration into a running cache. It touches nothing that
// belongs to the whole process, so that it can also run inside another program.
package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/auth"
	"github.com/warmshelf/warmshelf/internal/certs"
	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/host"
	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/snapshot"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/store"
	"github.com/warmshelf/warmshelf/internal/transport"
	"github.com/warmshelf/warmshelf/internal/watch"
)

// Options are what a server takes from its surroundings. All may be left zero.
type Options struct {
	Clock         clock.Clock
	Log           *slog.Logger
	SetVerbosity  func(int) // called for the verbosity command
	OwnsProcess   bool      // the process does nothing else, so the server may hold on to Go's processors
	Host          host.Host // whose limits the server keeps to, as if it were alone within them
	UID           int       // of the user that the process will run as, for the limit on that user's threads
	RoundExpiryUp bool      // items expire up to 1/32 s late instead of early

	// ConnectionClock times idle and stalled connections in place of Clock.
	ConnectionClock clock.Clock
}

// A Server goes through Bind, Start and Close. A process can drop privileges after Bind.
type Server struct {
	config  config.Config
	options Options
	log     *slog.Logger
	limits  *limitWatch
	threads Threads

	users       *auth.Users
	certs       *certs.Store
	socketPaths []transport.SocketPath
	listeners   []*transport.Listener

	store     *store.Store
	flash     *flash.Device
	stopFlash func()
	stats     *stats.Server
	restart   *snapshot.RestartFile
	loaded    bool // the restart file, if there was one, is in the store
	transport *transport.Server
	http      httpServer
	health    health

	ready        atomic.Bool // serving clients
	stop         chan struct{}
	background   sync.WaitGroup
	shutdown     chan struct{}
	shutdownOnce sync.Once
	closeOnce    sync.Once
	closeErr     error
}

// Bind does what may need privileges: it reads passwords and keys, and binds network ports.
// They refuse clients until Start has loaded the cache.
func Bind(cfg config.Config, options Options) (*Server, error) {
	s := newServer(cfg, options)
	err := s.fitHost()
	if err == nil {
		err = s.readSecrets()
	}
	if err == nil {
		err = s.bindPorts()
	}
	if err == nil {
		err = s.bindHTTP()
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func newServer(cfg config.Config, options Options) *Server {
	if options.Clock == nil {
		options.Clock = clock.System()
	}
	if options.Log == nil {
		options.Log = slog.New(slog.DiscardHandler)
	}
	s := &Server{config: cfg, options: options, log: options.Log, stop: make(chan struct{}), shutdown: make(chan struct{})}
	s.limits = &limitWatch{host: options.Host, besideCache: memoryBesideCache(&cfg), log: s.log}
	s.warn(cfg.Warnings)
	return s
}

func (s *Server) warn(warnings []string) {
	for _, warning := range warnings {
		s.log.Warn(warning)
	}
}

// Start creates the cache, loads a saved one, and serves. Ending ctx gives up on the load
// and leaves the file for the next start. After an error, call Close.
func (s *Server) Start(ctx context.Context) (err error) {
	cfg := &s.config
	if err = s.checkRestartPaths(); err != nil {
		return err
	}
	// Files are made here and not in Bind, so that they belong to the user of -u.
	if cfg.MemoryFile != "" {
		if s.restart, err = snapshot.Open(cfg.MemoryFile); err != nil {
			return err
		}
		s.health.load.Store(&stats.Load{Outcome: stats.LoadRunning})
	}
	if err = s.bindSocketPaths(); err != nil {
		return err
	}
	s.openFlash()
	s.store, err = store.New(store.Options{
		Limit: cfg.MemoryLimit, MaxValue: cfg.MaxItemSize, Threads: s.threads.Loops,
		Reserved: func(limit int64) int64 { return reservedMemory(cfg, s.threads, limit) },
		NoEvict:  cfg.DisableEvictions, NoCAS: cfg.DisableCAS, LenientCounters: cfg.LenientCounters, Clock: s.options.Clock, CPU: s.limits,
		RoundExpiryUp: s.options.RoundExpiryUp, Compression: compression(cfg), Flash: s.flash, FlashSettings: flashSettings(cfg),
	})
	if err != nil {
		return fmt.Errorf("cannot set up %d MiB of memory: %w", cfg.MemoryLimit>>20, err)
	}
	s.store.SetTemporaryTTL(int64(cfg.TemporaryTTL))
	s.stats = stats.New(*cfg, s.store, s.options.Clock)
	s.stats.Resolve(s.recordPorts)
	s.stats.Supply(func(p *stats.Parts) {
		p.Health = s.healthFigures
		p.Certs = s.certs
	})
	s.watchLimits()
	service := s.newService()
	if err = s.startCluster(service); err != nil {
		return err
	}
	s.startHTTP(service)
	if err = s.load(ctx); err != nil {
		return err
	}
	if err = s.serveFlash(); err != nil {
		return err
	}
	s.watchHealth()
	s.background.Go(func() { s.store.Maintain(s.stop) })
	s.background.Go(func() { transport.Every(store.RemindEvery, s.stop, s.store.Remind) })
	s.transport, err = transport.Serve(service, s.listeners, transport.Options{
		Headroom: s.limits.headroom, Clock: cmp.Or(s.options.ConnectionClock, s.options.Clock), OwnsProcess: s.options.OwnsProcess,
	})
	s.ready.Store(err == nil)
	return err
}

func (s *Server) newService() *protocol.Service {
	service := protocol.NewService(s.config, s.store)
	service.Stats, service.Log, service.Users = s.stats, s.log, s.users
	service.SetVerbosity = s.options.SetVerbosity
	service.LimitChanged = func() { s.limits.Review(s.store.WholeLimit()) }
	service.Shutdown = func() { s.shutdownOnce.Do(func() { close(s.shutdown) }) }
	service.Config.Threads = s.threads.Loops
	service.Watch = watch.NewHub(s.options.Clock, s.config.WatcherBufferSize, func(wanted watch.Topics) {
		if wanted&watch.Evictions != 0 {
			s.store.OnEviction(service.PublishEviction)
		} else {
			s.store.OnEviction(nil)
		}
	})
	s.stats.Supply(func(p *stats.Parts) { p.Watch = service.Watch })
	if s.certs != nil {
		service.RefreshCerts = s.refreshCerts
	}
	return service
}

// Addrs are the addresses that are bound.
func (s *Server) Addrs() (addrs []net.Addr) {
	for _, l := range s.listeners {
		addrs = append(addrs, l.Addr())
	}
	return addrs
}

// Backend is how a started server serves its sockets and, unless that is io_uring, why.
func (s *Server) Backend() (backend config.IOBackend, reason string) { return s.transport.Backend() }

// ShutdownRequested is closed when a client sends the shutdown command, which -A allows.
func (s *Server) ShutdownRequested() <-chan struct{} { return s.shutdown }

// Close stops serving, saves the cache if there is a restart file, and frees everything.
// Later calls return the same error.
func (s *Server) Close() error {
	s.closeOnce.Do(func() {
		s.ready.Store(false)
		if s.transport != nil {
			s.transport.Close()
		}
		for _, l := range s.listeners {
			_ = l.Close() // the transport has closed them, if it ran
		}
		s.closeHTTP() // before the save, which needs the store to itself
		close(s.stop)
		s.background.Wait()
		if s.stopFlash != nil {
			s.stopFlash()
		}
		if s.restart != nil {
			s.closeErr = errors.Join(s.save(), s.restart.Close())
		}
		if s.store != nil {
			s.store.Close()
		}
		if s.flash != nil {
			s.flash.Close()
		}
	})
	return s.closeErr
}
