package transport

import (
	"errors"
	"io"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/transport/kernel"
)

const (
	// From this many bytes on, an upload is read straight into its pages.
	minDirectUpload = 8 << 10
	// From this many on, that is worth a read of its own for the request's head.
	minExpectedUpload = 24 << 10
)

// receive reads once. It returns how many bytes are in the thread's buffer, and whether any came.
func (l *loop) receive(c *conn) (fresh int, arrived bool) {
	if !c.hasInput() {
		return 0, false
	}
	n := 0
	if c.session.UploadLeft() >= minDirectUpload && c.firstReceived == 0 && c.tls == nil && l.handler.Receive(&c.session, l.uploadReader(c)) {
		n, fresh = l.upload.total, l.upload.beyond
	} else if room, direct := c.inputRoom(l.thread); room == nil {
		c.waitsForMemory = true
	} else if direct {
		n = l.read(c, room)
		c.in.grow(n)
	} else {
		if c.expectsUpload && c.session.UploadLeft() == 0 && c.firstReceived == 0 {
			room = room[:min(len(room), smallBuffer)]
		}
		n = l.read(c, room)
		fresh, c.expectsUpload = n, c.expectsUpload && n < smallBuffer
	}
	if l.closeOnError(c); n > 0 {
		l.counters.Add(stats.BytesRead, n)
		c.received(n, l.instant)
	}
	return fresh, n > 0
}

// uploadRead is one read into an upload's pages. It lives in the loop, so that it costs no allocation.
type uploadRead struct {
	conn          *conn
	left          int
	total, beyond int // bytes that came, and of those how many follow the value
	read          func(room [][]byte) int
}

func (l *loop) uploadReader(c *conn) func(room [][]byte) int {
	l.upload.conn, l.upload.left = c, c.session.UploadLeft()
	return l.upload.read
}

func (l *loop) readUpload(room [][]byte) int {
	u, offered := &l.upload, 0
	for _, piece := range room {
		offered += len(piece)
	}
	pieces, value := append(l.pieces[:0], room...), offered
	if offered == u.left {
		pieces, offered = append(pieces, l.in[smallBuffer:][:smallBuffer]), offered+smallBuffer
	}
	n, errno := l.vector.Receive(u.conn.fd(), pieces)
	u.total, l.readError = u.conn.noteRead(n, offered, errno)
	u.beyond, u.conn = max(0, n-value), nil
	return n - u.beyond
}

// read leaves any error to closeOnError.
func (l *loop) read(c *conn, room []byte) (n int) {
	if c.tls != nil {
		n, l.readError = l.decrypt(c, room)
	} else {
		n, l.readError = l.readSocket(c, room)
	}
	return n
}

func (l *loop) readSocket(c *conn, room []byte) (int, error) {
	if c.firstReceived != 0 {
		return l.ring.take(c, room), nil
	}
	n, errno := kernel.Receive(c.fd(), room)
	return c.noteRead(n, len(room), errno)
}

func (c *conn) noteRead(n, offered int, errno unix.Errno) (int, error) {
	switch {
	case errno == unix.EAGAIN:
		c.readable = false
	case errno != 0:
		return 0, errno
	case n == 0:
		return 0, io.EOF
	default:
		c.readable = n == offered || c.hungUp
	}
	return n, nil
}

// closeOnError closes c at the end of its input: all that came before has been answered by then.
func (l *loop) closeOnError(c *conn) {
	err := l.readError
	if l.readError = nil; err == nil {
		return
	}
	if errors.Is(err, io.EOF) {
		l.close(c, closedNormally)
		return
	}
	if c.tls != nil {
		l.server.countTLSError(err)
	}
	l.close(c, closedByError)
}
