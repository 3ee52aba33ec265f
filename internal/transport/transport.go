// Package transport moves bytes between sockets and the protocol. It knows no command.
package transport

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/warmshelf/warmshelf/internal/admission"
	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/watch"
)

const (
	tooManyConnections = "ERROR Too many open connections\r\n"

	// The pause after accept fails.
	acceptPause = 10 * time.Millisecond

	// Closing on unread input would reset a connection, and the client could lose its last
	// replies. So we close our side and take what comes, until it pauses or time is up.
	lingerPause = 100 * time.Millisecond
	lingerLimit = 2 * time.Second
)

// Why a connection ended, as watchers see it.
const (
	closedNormally = "normal"
	closedByError  = "error"
	closedIdle     = "idle_timeout"
)

// Server serves the clients of some listeners.
type Server struct {
	service  *protocol.Service
	config   *config.Config
	stats    *stats.Server
	log      *slog.Logger
	clock    connClock
	budget   budget
	shares   *admission.Shares
	headroom *admission.Headroom
	stalls   stalls
	loops    loops
	threads  chan *thread // lent to connections that have a goroutine

	ownsProcess bool
	backend     config.IOBackend
	whyNoRing   string // set if io_uring was wanted and could not be had

	stopping       chan struct{}
	listeners      []io.Closer
	accepting      sync.WaitGroup
	admitting      sync.Mutex // held by the goroutine whose client is the next to be let in
	acceptLoggedAt atomic.Int64
	serving        sync.WaitGroup

	mu      sync.Mutex
	streams map[*stream]struct{} // the connections that have a goroutine
}

// Options are what a Server takes from its surroundings.
type Options struct {
	Headroom *admission.Headroom
	// Clock times idle and stalled connections. Their time also passes while a manual one stands still.
	Clock clock.Clock
	// OwnsProcess says that no other program's goroutines need the processors. A busy event loop
	// then waits without telling Go's scheduler.
	OwnsProcess bool
}

// Serve starts serving. The listeners belong to the Server from then on, also after an error.
func Serve(service *protocol.Service, listeners []*Listener, options Options) (*Server, error) {
	cfg := &service.Config
	s := &Server{
		service: service, config: cfg, stats: service.Stats, log: service.Log,
		headroom: options.Headroom, clock: newConnClock(options.Clock), ownsProcess: options.OwnsProcess,
		shares: service.Shares(), stopping: make(chan struct{}), streams: make(map[*stream]struct{}),
	}
	s.budget.limit, s.budget.clock = cfg.Budget(), s.clock
	for _, l := range listeners {
		s.listeners = append(s.listeners, l)
	}
	backend, err := s.loops.start(s)
	for _, l := range listeners {
		if err == nil {
			err = l.open(cfg.Backlog)
		}
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	s.backend = backend
	s.headroom.OnResize(s.resizeSockets)
	service.OnLimitChange(s.loops.wakeAll)
	s.stats.Resolve(func(c *config.Config) { c.IOBackend, c.BufferBudget = backend, s.budget.limit })
	s.stats.Supply(func(p *stats.Parts) { p.BufferBytes = s.budget.used.Load })
	for _, l := range listeners {
		s.stats.Conns.AddListener(&stats.Conn{ID: l.fd, Endpoint: &l.endpoint})
		switch {
		case l.packets != nil:
			s.serveDatagrams(l)
		case backend == config.BackendPortable:
			s.serveStreams(l)
		default:
			err = errors.Join(err, s.loops.serve(s, l))
		}
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Backend is how the sockets are served and, unless that is io_uring, why.
func (s *Server) Backend() (backend config.IOBackend, reason string) {
	if s.backend != config.BackendIOUring && s.backend == s.config.IOBackend {
		return s.backend, "chosen by -o io_backend"
	}
	return s.backend, s.whyNoRing
}

// Close closes all listeners and connections. When it returns no request is being carried out.
// The listeners go first, so that new clients are refused and those in the backlog are reset.
func (s *Server) Close() {
	close(s.stopping)
	s.headroom.OnResize(func() {})
	s.service.OnLimitChange(nil)
	for _, l := range s.listeners {
		_ = l.Close()
	}
	s.accepting.Wait()
	s.loops.stop()
	s.mu.Lock()
	for c := range s.streams {
		_ = c.socket.Close()
	}
	s.mu.Unlock()
	s.serving.Wait()
	s.budget.close()
}

// resizeSockets gives all connections the buffers that the headroom now allows.
func (s *Server) resizeSockets() {
	s.loops.wakeAll()
	size := int(s.headroom.SocketBuffer())
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.streams {
		_ = control(c.socket.(syscall.Conn), func(int) error { // which keeps the descriptor open
			c.sizeBuffers(size)
			return nil
		})
	}
}

// errFull is why clients wait under no_maxconns_fast.
var errFull = errors.New("-c connections are open")

// isFull reports that new clients should stay in the accept queue.
func (s *Server) isFull() bool {
	return s.config.QueueConns && s.stats.Conns.Open() >= s.config.MaxConns
}

func (s *Server) stopped() bool {
	select {
	case <-s.stopping:
		return true
	default:
		return false
	}
}

// pause waits, and returns false if the server stops first.
func (s *Server) pause(d time.Duration) bool {
	select {
	case <-s.stopping:
		return false
	case <-time.After(d):
		return true
	}
}

// awaitFlashRead blocks until a session's flash read has ended, or the server stops. Event loops must not
// call it.
func (s *Server) awaitFlashRead(session *protocol.Session) {
	done := make(chan struct{})
	if !session.AwaitFlashRead(func() { close(done) }) {
		select {
		case <-done:
		case <-s.stopping:
		}
	}
}

// pauseAccepting notes that accept has failed, as it does for want of file descriptors.
func (s *Server) pauseAccepting(cause error) {
	if !s.stats.ListenPaused.Swap(true) {
		s.stats.Shared.Add(stats.ListenPauses, 1)
	}
	if now, then := stats.Now(), time.Duration(s.acceptLoggedAt.Load()); then == 0 || now-then > 10*time.Second {
		s.acceptLoggedAt.Store(int64(now))
		s.log.Warn("cannot accept connections", "cause", cause)
	}
}

// admit starts c, whose info is filled in, unless there are too many connections.
func (s *Server) admit(c *baseConn, l *Listener) bool {
	c.info.Endpoint = &l.endpoint
	if !s.stats.Conns.Admit(&c.info, s.config.MaxConns) {
		s.stats.Shared.Add(stats.Rejected, 1)
		return false
	}
	s.stats.Shared.Add(stats.Accepted, 1)
	c.activeAt = s.clock.now()
	s.service.Open(&c.session, &c.info, l.protocol)
	c.usesTLS = l.TLS != nil
	s.headroom.Open()
	if size := s.headroom.SocketBuffer(); size != 0 {
		c.sizeBuffers(int(size))
	}
	c.recharge(s.headroom)
	s.announce(c, "conn_new", "")
	return true
}

// release undoes admit: it frees all that c holds, and counts it as closed. The caller closes the socket.
func (s *Server) release(c *baseConn, reason string) {
	reason = c.closeReason(reason)
	if reason == closedIdle {
		s.stats.Shared.Add(stats.IdleKicks, 1)
	}
	c.session.Close()
	c.in.free(&s.budget)
	c.freeSpilled(&s.budget)
	c.out.free(&s.budget)
	c.setCharge(s.headroom, 0)
	s.headroom.Close()
	s.stats.Conns.Remove(&c.info)
	s.announce(c, "conn_close", reason)
}

// announce tells the debug log and watchers that a connection has begun or ended.
func (s *Server) announce(c *baseConn, event, reason string) {
	if s.stats.Verbosity.Load() >= 2 {
		s.log.Debug(event, "conn", c.info.ID, "peer", c.info.Peer, "reason", reason)
	}
	if s.service.Watch.Wanted()&watch.Connections == 0 {
		return
	}
	peer := "rip=unix rport=0 transport=local"
	if c.info.Peer.IsValid() {
		peer = fmt.Sprintf("rip=%s rport=%d transport=tcp", c.info.Peer.Addr(), c.info.Peer.Port())
	}
	if reason != "" {
		peer += " reason=" + reason
	}
	s.service.Watch.Publish(watch.Connections, event, nil, "%s cfd=%d", peer, c.info.ID)
}
