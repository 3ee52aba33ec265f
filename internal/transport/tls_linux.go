package transport

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/transport/kernel"
)

// crypto/tls runs inside the event loop, on a net.Conn that never blocks: a read without input
// fails with a temporary error, after which the package keeps any part of a record, and a write
// goes to the thread's buffer. So one turn decrypts all records that have arrived, runs them as
// one batch and answers in one system call. Only the handshake, which cannot be resumed and takes
// a millisecond of arithmetic, has a goroutine.

const (
	maxRecord = 16<<10 + 2<<10 // encrypted
	// More than encryption adds to a buffer's worth of reply.
	encryptionRoom = 2 << 10
)

// A tlsConn is a connection's TLS state, and the net.Conn below it.
type tlsConn struct {
	net.Conn // nil; crypto/tls calls only the methods in this file

	conn  *conn
	loop  *loop
	plain *tls.Conn

	handshake   *handshake // until it is over
	mayHaveMore bool       // input may be waiting inside plain

	// These last for one turn.
	input, output []byte
	roomLeft      int // for what input decrypts to
}

// A handshake waits for its socket through the loop's events.
type handshake struct {
	events   chan struct{}
	deadline <-chan time.Time
	done     chan bool
}

type wouldBlock struct{}

func (wouldBlock) Error() string   { return "no input yet" }
func (wouldBlock) Timeout() bool   { return true }
func (wouldBlock) Temporary() bool { return true }

func (c *conn) startTLS(l *loop, settings *tls.Config) {
	c.tls = &tlsConn{conn: c, loop: l, handshake: new(handshake)}
	c.tls.plain = tls.Server(c.tls, settings)
	c.phase = phaseHandshaking
}

// driveHandshake starts the goroutine, passes it an event, or takes its result. The loop does
// not touch the socket meanwhile.
func (s *tlsConn) driveHandshake() {
	c, l, h := s.conn, s.loop, s.handshake
	if h.done == nil {
		*h = handshake{events: make(chan struct{}, 1), deadline: time.After(handshakeTimeout), done: make(chan bool, 1)}
		l.handshakes.Go(func() {
			h.done <- l.server.handshake(&c.baseConn, s.plain)
			l.wakeUp(c)
		})
		return
	}
	select {
	case ok := <-h.done:
		if !ok {
			l.close(c, closedByError)
			return
		}
		c.phase, c.activeAt = phaseOpen, l.connNow
		s.handshake = nil
		s.mayHaveMore, c.readable = true, true // a request may have come with the handshake
		l.enqueue(c)
	default:
		// Not a case of the select above, which could then pass over a result that is ready.
		select {
		case h.events <- struct{}{}:
		default:
		}
	}
}

// transfer blocks until move has moved some bytes or failed.
func (h *handshake) transfer(stopping <-chan struct{}, move func() (int, unix.Errno)) (int, error) {
	for {
		switch n, errno := move(); {
		case errno == 0 && n == 0:
			return 0, io.EOF
		case errno == 0:
			return n, nil
		case errno != unix.EAGAIN:
			return 0, errno
		}
		select {
		case <-h.events:
		case <-h.deadline:
			return 0, os.ErrDeadlineExceeded
		case <-stopping:
			return 0, net.ErrClosed
		}
	}
}

func (s *tlsConn) Read(b []byte) (int, error) {
	c, l := s.conn, s.loop
	if s.handshake != nil {
		return s.handshake.transfer(l.server.stopping, func() (int, unix.Errno) { return kernel.Receive(c.fd(), b) })
	}
	if len(s.input) == 0 && c.socketHasInput() {
		// One system call takes all that is sure to be decrypted in this turn, where b is often short.
		into, staged := b, s.roomLeft-maxRecord > len(b)
		if staged {
			into = l.tlsBuffer[:min(s.roomLeft-maxRecord, cap(l.tlsBuffer))]
		}
		n, err := l.reader.readSocket(c, into)
		if err != nil || (n > 0 && !staged) {
			return n, err
		}
		s.input = into[:n]
	}
	if len(s.input) == 0 {
		return 0, wouldBlock{}
	}
	n := copy(b, s.input)
	s.input = s.input[n:]
	return n, nil
}

func (s *tlsConn) Write(b []byte) (written int, err error) {
	if s.handshake == nil {
		s.output = append(s.output, b...)
		return len(b), nil
	}
	for n := 0; written < len(b) && err == nil; written += n {
		n, err = s.handshake.transfer(s.loop.server.stopping, func() (int, unix.Errno) { return kernel.Send(s.conn.fd(), b[written:]) })
	}
	return written, err
}

func (*tlsConn) Close() error                     { return nil }
func (*tlsConn) SetWriteDeadline(time.Time) error { return nil }

func (s *tlsConn) takeOutput() (output []byte) {
	output, s.output = s.output, nil
	return output
}

// beginTurn directs encrypted output to the offered buffer, and returns another for the plain reply. That
// one first holds the turn's encrypted input, which is all decrypted before the reply begins.
func (s *tlsConn) beginTurn(offered []byte) (room []byte) {
	l := s.loop
	if l.tlsBuffer == nil {
		l.tlsBuffer = make([]byte, 0, minReplyRoom-encryptionRoom)
	}
	s.output = offered
	return l.tlsBuffer
}

// decrypt fills room with the records that have arrived. An error waits until all that came
// before it has been answered.
func (s *tlsConn) decrypt(room []byte) (n int, err error) {
	for n < len(room) && err == nil {
		var got int
		s.roomLeft = len(room) - n
		got, err = s.plain.Read(room[n:])
		n += got
		if len(s.output) > encryptionRoom/2 && len(s.input) == 0 {
			break // it is answering key updates, which the client has to take first
		}
	}
	_, blocked := errors.AsType[wouldBlock](err)
	s.mayHaveMore = !blocked
	s.input = nil
	if blocked || n > 0 {
		return n, nil
	}
	return 0, err
}

func (s *tlsConn) encrypt(plain []byte) {
	if len(plain) == 0 {
		return
	}
	if _, err := s.plain.Write(plain); err != nil {
		s.conn.next.Action = protocol.Close
	}
}

// encryptOutbox puts the next part of a long reply into its final form.
func (s *tlsConn) encryptOutbox(offered []byte) {
	c, l := s.conn, s.loop
	limit := cap(offered) - encryptionRoom
	if l.server.isMemoryTight() {
		limit = 2 * smallBuffer
	}
	pieces, total := c.out.peek(l.pieces[:0], limit)
	s.output = offered
	for _, piece := range pieces {
		s.encrypt(piece)
	}
	l.counters.Add(stats.BytesWritten, total)
	c.out.discard(l.budget, total)
	c.out.putFinal(s.takeOutput())
}

// notifyClose tells a TLS client of the close or of its error, if the socket takes that at once.
func (c *conn) notifyClose() {
	if c.tls == nil || c.phase != phaseOpen || c.sending || !c.out.empty() {
		return
	}
	_ = c.tls.plain.CloseWrite()
	kernel.Send(c.fd(), c.tls.takeOutput())
}
