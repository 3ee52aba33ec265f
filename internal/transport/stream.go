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
	writeStep      = 256 << 10
	piecesPerWrite = 8
)

var errStalled = errors.New("the client has stalled")

// A stream drives a baseConn from a goroutine of its own, on systems without epoll.
type stream struct {
	baseConn
	server          *Server
	socket          net.Conn
	conn            net.Conn // a watchedSocket, or TLS on top of it
	counters        *stats.Thread
	hasReadDeadline bool
	pieces          [][]byte
}

func (s *Server) serveStreams(l *Listener) {
	if s.threads == nil {
		s.threads = make(chan *thread, s.config.Threads)
		for range s.config.Threads {
			s.threads <- s.newThread()
		}
	}
	s.accepting.Go(func() {
		for !s.stopped() {
			var deadline time.Time
			if s.stats.ListenPaused.Load() {
				deadline = time.Now().Add(acceptPause) // to learn that the pause is over even if nobody comes
			}
			_ = l.streams.(interface{ SetDeadline(time.Time) error }).SetDeadline(deadline)
			socket, err := l.streams.Accept()
			if err == nil {
				s.startStream(socket, l)
			}
			if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
				s.stats.ListenPaused.Store(false)
			} else if !s.stopped() {
				s.pauseAccepting(err)
				s.pause(acceptPause)
			}
		}
	})
}

func (s *Server) startStream(socket net.Conn, l *Listener) {
	c := &stream{server: s, socket: socket, counters: s.stats.Shared}
	c.conn = watchedSocket{socket, c}
	if addr, ok := socket.RemoteAddr().(*net.TCPAddr); ok {
		c.info.Peer = netip.AddrPortFrom(addr.AddrPort().Addr().Unmap(), addr.AddrPort().Port())
	}
	_ = control(socket.(syscall.Conn), func(fd int) error {
		c.info.ID = fd
		return nil
	})
	if !s.admitInTurn(&c.baseConn, l) {
		_, _ = io.WriteString(socket, tooManyConnections) // fits any fresh socket's buffer
		_ = socket.Close()
		return
	}
	s.mu.Lock()
	s.streams[c] = struct{}{}
	s.mu.Unlock()
	s.serving.Go(func() {
		reason := closedByError
		if l.TLS == nil || c.handshake(l.TLS) {
			reason = c.serve()
		}
		s.release(&c.baseConn, reason)
		_ = c.conn.Close()
		s.mu.Lock()
		delete(s.streams, c)
		s.mu.Unlock()
	})
}

// admitInTurn is admit for a client that may have to wait, as if it were still in the accept queue.
func (s *Server) admitInTurn(c *baseConn, l *Listener) bool {
	s.admitting.Lock()
	defer s.admitting.Unlock()
	for s.isFull() || s.headroom.MustWait() {
		if s.isFull() {
			s.pauseAccepting(errFull)
		}
		if !s.pause(acceptPause) {
			return false
		}
	}
	return s.admit(c, l)
}

func (c *stream) handshake(settings *tls.Config) bool {
	secured := tls.Server(c.conn, settings)
	_ = c.socket.SetDeadline(time.Now().Add(handshakeTimeout))
	if !c.server.handshake(&c.baseConn, secured) {
		return false
	}
	c.conn = secured
	return c.socket.SetDeadline(time.Time{}) == nil
}

// serve returns why the connection ended.
func (c *stream) serve() (reason string) {
	for !c.server.stopped() {
		c.info.SetState(c.state())
		if !c.send() {
			return closedByError
		}
		c.recharge(c.server.headroom)
		c.info.SetState(c.state())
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
		case protocol.ReadFlash:
			c.server.awaitFlashRead(&c.session)
		case protocol.Wait:
			if !c.wait() {
				return closedByError
			}
		}
		for !c.takeTurn() {
			if !c.wait() {
				return closedByError
			}
		}
	}
	return closedNormally
}

// takeTurn borrows a thread and runs the protocol once. It returns false if the connection has to wait for
// memory first.
func (c *stream) takeTurn() bool {
	t := <-c.server.threads
	defer func() { c.server.threads <- t }()
	t.readClock()
	c.counters = t.counters
	room := c.replyRoom(t, t.out)
	if room == nil {
		return false
	}
	c.out.put(c.process(t, 0, room))
	c.endTurn(t)
	return true
}

// wait pauses, and returns false if the connection must be closed instead.
func (c *stream) wait() bool { return c.server.pause(retryInterval) && c.abortIfStalled() }

// abortIfStalled gives up on the request if the client has stalled. It returns false if the connection
// must be closed.
func (c *stream) abortIfStalled() bool {
	now := c.server.clock.now()
	return !c.server.stalled(&c.baseConn, now) || c.server.abortRequest(&c.baseConn, now)
}

// receive returns when there is something to process, or with a reason to close.
func (c *stream) receive() (reason string) {
	budget, idleLimit := &c.server.budget, c.server.config.IdleTimeout
	for c.next.Action != protocol.Yield {
		if c.session.UploadLeft() > smallBuffer && c.server.shares.MayEnlargeInputBuffer(budget.used.Load()) {
			c.in.reserve(budget, readBuffer, false)
		}
		room := c.bufferRoom(budget)
		if room == nil {
			if !c.wait() {
				return closedByError
			}
			continue
		}
		var patience time.Duration
		switch {
		case c.next.Action == protocol.Poll:
			patience = retryInterval
		case c.holdsMemory():
			patience = stallCheckInterval
		case c.betweenRequests():
			patience = c.server.clock.realWait(idleLimit)
		}
		n, err := c.read(room, patience)
		at := c.server.clock.read()
		switch {
		case n > 0:
			c.in.grow(n)
			c.counters.Add(stats.BytesRead, n)
			c.received(n, at)
			c.abortIfStalled()
			return ""
		case errors.Is(err, io.EOF):
			return closedNormally
		case !errors.Is(err, os.ErrDeadlineExceeded):
			if _, secured := c.conn.(*tls.Conn); secured {
				c.server.countTLSError(err)
			}
			return closedByError
		case c.next.Action == protocol.Poll:
			return ""
		case idleLimit > 0 && c.betweenRequests() && at.connNow-c.activeAt >= idleLimit:
			return closedIdle
		}
		c.server.suspendIfPaused(&c.baseConn, at.connNow)
		c.abortIfStalled()
	}
	return ""
}

// read reads once, and waits for at most patience. Zero is for ever.
func (c *stream) read(room []byte, patience time.Duration) (int, error) {
	if patience > 0 {
		_ = c.socket.SetReadDeadline(time.Now().Add(patience))
	} else if c.hasReadDeadline {
		_ = c.socket.SetReadDeadline(time.Time{})
	}
	c.hasReadDeadline = patience > 0
	return c.conn.Read(room)
}

// send reports whether all of the outbox went out.
func (c *stream) send() bool {
	for c.out.pinsPages() && c.server.headroom.MustWait() {
		if !c.server.pause(retryInterval) {
			return false
		}
	}
	for !c.out.empty() {
		if c.pieces == nil {
			c.pieces = make([][]byte, 0, piecesPerWrite)
		}
		pieces, total := c.out.peek(c.pieces, writeStep)
		if c.write(pieces) != nil {
			return false
		}
		c.counters.Add(stats.BytesWritten, total)
		c.out.discard(&c.server.budget, total)
	}
	return true
}

// write sends all pieces, and may change their list.
func (c *stream) write(pieces [][]byte) error {
	if plain, ok := c.conn.(watchedSocket); ok && len(pieces) > 1 {
		gathered := net.Buffers(pieces)
		_, err := plain.writeUnlessStalled(func(int) (int, error) {
			n, err := gathered.WriteTo(plain.Conn)
			return int(n), err
		})
		return err
	}
	for _, piece := range pieces {
		if _, err := c.conn.Write(piece); err != nil {
			return err
		}
	}
	return nil
}

// A watchedSocket interrupts a blocked write now and then, to see whether its stream has stalled. It lies
// below TLS, which cannot go on after a deadline.
type watchedSocket struct {
	net.Conn
	stream *stream
}

func (p watchedSocket) Write(b []byte) (int, error) {
	return p.writeUnlessStalled(func(written int) (int, error) { return p.Conn.Write(b[written:]) })
}

// writeUnlessStalled calls writeRest until that has finished or failed, or the client has stalled.
func (p watchedSocket) writeUnlessStalled(writeRest func(written int) (int, error)) (written int, err error) {
	c := p.stream
	if !c.holdsMemory() {
		written, err = writeRest(0)
		c.sent(written, c.server.clock.now())
		return written, err
	}
	defer func() { _ = p.SetWriteDeadline(time.Time{}) }()
	for {
		_ = p.SetWriteDeadline(time.Now().Add(4 * stallCheckInterval))
		n, err := writeRest(written)
		c.sent(n, c.server.clock.now())
		written += n
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return written, err
		}
		if !c.abortIfStalled() {
			return written, errStalled
		}
	}
}

// linger closes our side, and takes what the client is still sending.
func (c *stream) linger() {
	closing := c.socket
	if secured, ok := c.conn.(*tls.Conn); ok {
		closing = secured
	}
	if half, ok := closing.(interface{ CloseWrite() error }); !ok || half.CloseWrite() != nil {
		return
	}
	discarded := c.server.budget.get(smallBuffer, false)[:smallBuffer]
	defer c.server.budget.put(discarded)
	for start := time.Now(); time.Since(start) < lingerLimit; {
		_ = c.socket.SetReadDeadline(time.Now().Add(lingerPause))
		if _, err := c.socket.Read(discarded); err != nil {
			return
		}
	}
}
