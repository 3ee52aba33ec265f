package transport

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime"
	"syscall"
	"time"

	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/stats"
)

const (
	handshakeTimeout = 10 * time.Second
	writePiece       = 64 << 10
	// How often a connection that holds or wants part of the budget looks up.
	stallCheckInterval = stallTime / 8
)

// A stream drives a link from a goroutine of its own. It serves TLS, and systems without epoll.
type stream struct {
	link
	server   *Server
	socket   net.Conn
	conn     net.Conn // socket, or TLS on top of it
	counters *stats.Thread
	deadline bool // whether one is set for reading
}

func (s *Server) serveStreams(l *Listener) {
	if s.threads == nil {
		s.threads = make(chan *thread, s.config.Threads)
		for range s.config.Threads {
			s.threads <- s.newThread()
		}
	}
	s.accepting.Go(func() {
		s.acceptAll(func() error {
			var deadline time.Time
			if s.stats.ListenPaused.Load() {
				deadline = time.Now().Add(acceptPause) // to learn that the pause is over even if nobody comes
			}
			_ = l.streams.(interface{ SetDeadline(time.Time) error }).SetDeadline(deadline)
			socket, err := l.streams.Accept()
			if err == nil {
				s.startStream(socket, l)
			} else if errors.Is(err, os.ErrDeadlineExceeded) {
				return nil
			}
			return err
		})
	})
}

func (s *Server) startStream(socket net.Conn, l *Listener) {
	c := &stream{server: s, socket: socket, conn: socket, counters: s.stats.Shared}
	if addr, ok := socket.RemoteAddr().(*net.TCPAddr); ok {
		c.info.Peer = netip.AddrPortFrom(addr.AddrPort().Addr().Unmap(), addr.AddrPort().Port())
	}
	if raw, err := socket.(syscall.Conn).SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { c.info.ID = int(fd) })
	}
	if !s.admit(&c.link, l) {
		_, _ = io.WriteString(socket, tooManyConnections) // fits any fresh socket's buffer
		_ = socket.Close()
		return
	}
	s.mu.Lock()
	s.streams[socket] = struct{}{}
	s.mu.Unlock()
	s.serving.Go(func() {
		reason := closedByError
		if l.TLS == nil || c.handshake(l.TLS) {
			reason = c.serve()
		}
		s.dismiss(&c.link, c.closeReason(reason))
		_ = c.conn.Close()
		s.mu.Lock()
		delete(s.streams, socket)
		s.mu.Unlock()
	})
}

// closeReason is why the server decided to close, if it did, and otherwise how the socket ended.
func (c *link) closeReason(ofSocket string) string {
	switch {
	case c.next.Action != protocol.Close:
		return ofSocket
	case c.session.Quit():
		return closedNormally
	}
	return closedByError
}

func (c *stream) handshake(settings *tls.Config) bool {
	secured := tls.Server(c.socket, settings)
	_ = c.socket.SetDeadline(time.Now().Add(handshakeTimeout))
	if err := secured.Handshake(); errors.Is(err, io.EOF) {
		// A TCP health check ends like this. As in memcached, it is no failed handshake.
		c.counters.Add(stats.TLSErrors, 1)
		return false
	} else if err != nil {
		c.counters.Add(stats.HandshakeErrors, 1)
		c.server.log.Info("TLS handshake failed", "peer", c.info.Peer, "cause", err)
		return false
	}
	if !secured.ConnectionState().DidResume {
		c.counters.Add(stats.TLSSessions, 1)
	}
	c.conn = secured
	return c.socket.SetDeadline(time.Time{}) == nil
}

// serve returns why the connection ended.
func (c *stream) serve() (reason string) {
	for !c.server.stopped() {
		c.showState()
		if reason = c.send(); reason != "" {
			return reason
		}
		switch c.next.Action {
		case protocol.Close:
			c.linger()
			return closedNormally
		case protocol.Read, protocol.Poll:
			if reason = c.receive(); reason != "" {
				return reason
			}
		case protocol.Yield:
			runtime.Gosched()
		}
		for !c.takeTurn() {
			if !c.awaitBudget() {
				return closedByError
			}
		}
	}
	return closedNormally
}

// takeTurn returns false if the budget has no room for the reply.
func (c *stream) takeTurn() bool {
	t := <-c.server.threads
	defer func() { c.server.threads <- t }()
	t.now, c.counters = stats.Now(), t.counters
	room := c.replyRoom(t, t.out)
	if room == nil {
		return false
	}
	if reply := c.process(t, 0, room); len(reply) > 0 {
		c.keepUnsent(t, reply)
	}
	return true
}

// awaitBudget pauses, and returns false if the connection must be closed instead.
func (c *stream) awaitBudget() bool {
	if budget := &c.server.budget; c.stalled(budget, stats.Now()) {
		return c.shed(budget, c.counters)
	}
	var granted chan struct{}
	if c.claim != nil { // otherwise it is the system that has no memory
		granted = c.claim.granted
	}
	select {
	case <-c.server.stopping:
		return false
	case <-granted:
	case <-time.After(stallCheckInterval):
	}
	return true
}

// receive returns when there is something to process, or with a reason to close.
func (c *stream) receive() (reason string) {
	budget, idleLimit := &c.server.budget, c.server.config.IdleTimeout
	for c.next.Action != protocol.Yield {
		room := c.stashRoom(budget, stats.Now())
		if room == nil {
			if !c.awaitBudget() {
				return closedByError
			}
			continue
		}
		patience := idleLimit
		if c.next.Action == protocol.Poll {
			patience = retryInterval
		} else if c.holdsLarge() {
			patience = stallCheckInterval
		}
		n, err := c.read(room, patience)
		now := stats.Now()
		switch {
		case n > 0:
			c.in.grow(n)
			c.moved(c.counters, stats.BytesRead, n, now)
			if c.stalled(budget, now) {
				c.shed(budget, c.counters)
			}
			return ""
		case errors.Is(err, io.EOF):
			return closedNormally
		case !errors.Is(err, os.ErrDeadlineExceeded):
			if c.conn != c.socket && !errors.As(err, new(syscall.Errno)) && !errors.Is(err, net.ErrClosed) {
				c.counters.Add(stats.TLSErrors, 1)
			}
			return closedByError
		case c.next.Action == protocol.Poll:
			return ""
		case idleLimit > 0 && now-c.activeAt >= idleLimit:
			return closedIdle
		case c.stalled(budget, now):
			c.shed(budget, c.counters)
		}
	}
	return ""
}

// read waits for ever if patience is zero.
func (c *stream) read(room []byte, patience time.Duration) (int, error) {
	if patience > 0 {
		_ = c.socket.SetReadDeadline(time.Now().Add(patience))
	} else if c.deadline {
		_ = c.socket.SetReadDeadline(time.Time{})
	}
	c.deadline = patience > 0
	return c.conn.Read(room)
}

// send returns a reason to close, if there is one.
func (c *stream) send() (reason string) {
	budget, idleLimit := &c.server.budget, c.server.config.IdleTimeout
	for c.out.len() > 0 {
		if idleLimit > 0 {
			_ = c.socket.SetWriteDeadline(time.Now().Add(idleLimit))
		}
		stopWatching := func() {}
		if c.holdsLarge() {
			stopWatching = c.closeIfStalled()
		}
		n, err := c.conn.Write(c.out.bytes()[:min(c.out.len(), writePiece)])
		stopWatching()
		c.moved(c.counters, stats.BytesWritten, n, stats.Now())
		c.out.consume(budget, n)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return closedIdle
		} else if err != nil {
			return closedByError
		}
	}
	if idleLimit > 0 {
		_ = c.socket.SetWriteDeadline(time.Time{}) // a TLS read may have to write
	}
	return ""
}

// closeIfStalled watches one write. A deadline would not do: TLS cannot go on after one.
func (c *stream) closeIfStalled() (stop func()) {
	s, done := c.server, make(chan struct{})
	timer := time.AfterFunc(stallTime, func() {
		for starving := false; !starving; starving = s.budget.starving(stats.Now()) {
			time.Sleep(lastChance)
			select {
			case <-done:
				return
			default:
			}
		}
		s.stats.Shared.Add(stats.StallKicks, 1)
		_ = c.socket.Close()
	})
	return func() {
		timer.Stop()
		close(done)
	}
}

// linger closes our side, and takes what the client is still sending.
func (c *stream) linger() {
	if half, ok := c.conn.(interface{ CloseWrite() error }); !ok || half.CloseWrite() != nil {
		return
	}
	scrap := c.server.budget.get(smallBuffer, false)[:smallBuffer]
	defer c.server.budget.put(scrap)
	for start := time.Now(); time.Since(start) < lingerLimit; {
		_ = c.socket.SetReadDeadline(time.Now().Add(lingerPause))
		if _, err := c.socket.Read(scrap); err != nil {
			return
		}
	}
}
