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

// A reader takes the input of a loop's connections, from their sockets, the ring or TLS.
type reader struct {
	loop   *loop
	upload uploadRead
	err    error // of the last read, until closeOnError has dealt with it
}

// uploadRead is one read into an upload's pages. It lives in the reader, so that it costs no allocation.
type uploadRead struct {
	conn          *conn
	left          int                     // bytes of the value that were still to come
	total, beyond int                     // bytes that came, and of those how many follow the value
	read          func(room [][]byte) int // reader.readUpload, bound once
}

// receive reads once. It returns how many bytes are in the thread's buffer, and whether any came.
func (r *reader) receive(c *conn) (fresh int, arrived bool) {
	if !c.hasInput() {
		return 0, false
	}
	l := r.loop
	var n int
	mayReadIntoPages := c.session.UploadLeft() >= minDirectUpload && c.firstReceived == 0 && c.tls == nil
	if mayReadIntoPages && r.readIntoPages(c) {
		n, fresh = r.upload.total, r.upload.beyond
	} else if room, direct := c.inputRoom(l.thread); room == nil {
		c.waitsForMemory = true
	} else if direct {
		n = r.read(c, room)
		c.in.grow(n)
	} else {
		if c.expectsUpload && c.session.UploadLeft() == 0 && c.firstReceived == 0 {
			room = room[:min(len(room), smallBuffer)]
		}
		n = r.read(c, room)
		fresh = n
		c.expectsUpload = c.expectsUpload && n < smallBuffer
	}
	r.closeOnError(c)
	if n > 0 {
		l.counters.Add(stats.BytesRead, n)
		c.received(n, l.instant)
	}
	return fresh, n > 0
}

// readIntoPages reads c's upload without a copy, and leaves the counts in r.upload. It returns
// false, and has read nothing, if the store has no pages for that.
func (r *reader) readIntoPages(c *conn) bool {
	r.upload.conn, r.upload.left = c, c.session.UploadLeft()
	return r.loop.handler.Receive(&c.session, r.upload.read)
}

// readUpload fills the pages in room, and returns how many bytes went there. If they end the value,
// the same system call reads what follows it into the thread's buffer.
func (r *reader) readUpload(room [][]byte) int {
	l, u := r.loop, &r.upload
	value := 0
	for _, piece := range room {
		value += len(piece)
	}
	pieces, offered := append(l.pieces[:0], room...), value
	if value == u.left {
		pieces = append(pieces, l.in[smallBuffer:][:smallBuffer])
		offered += smallBuffer
	}
	n, errno := l.vector.Receive(u.conn.fd(), pieces)
	u.total, r.err = u.conn.noteRead(n, offered, errno)
	u.beyond = max(0, n-value)
	u.conn = nil
	return n - u.beyond
}

// read puts plain input into room. It leaves any error to closeOnError.
func (r *reader) read(c *conn, room []byte) (n int) {
	if c.tls != nil {
		n, r.err = c.tls.decrypt(room)
	} else {
		n, r.err = r.readSocket(c, room)
	}
	return n
}

// discard reads and drops input of a lingering connection, and reports whether there was any.
func (r *reader) discard(c *conn) bool {
	var n int
	n, r.err = r.readSocket(c, r.loop.in)
	r.closeOnError(c)
	return n > 0
}

// readSocket takes the bytes that the ring has received for c, or else reads the socket.
func (r *reader) readSocket(c *conn, room []byte) (int, error) {
	if c.firstReceived != 0 {
		return r.loop.ring.take(c, room), nil
	}
	n, errno := kernel.Receive(c.fd(), room)
	return c.noteRead(n, len(room), errno)
}

// noteRead updates c.readable after a read, and turns the read's outcome into that of an io.Reader.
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

// closeOnError closes c if the last read failed or met the end of input. All that came before
// has been answered by then.
func (r *reader) closeOnError(c *conn) {
	l, err := r.loop, r.err
	if err == nil {
		return
	}
	r.err = nil
	if errors.Is(err, io.EOF) {
		l.close(c, closedNormally)
		return
	}
	if c.tls != nil {
		l.server.countTLSError(err)
	}
	l.close(c, closedByError)
}
