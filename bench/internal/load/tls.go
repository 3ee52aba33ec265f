package load

import (
	"crypto/tls"
	"errors"
	"io"
	"net"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// tlsSession encrypts and decrypts in memory, which leaves the socket to the client's loop.
type tlsSession struct {
	conn    *tls.Conn
	records records
	plain   []byte
}

// records is what crypto/tls takes for the network: the socket during the handshake, and then two buffers.
type records struct {
	net.Conn    // nil: crypto/tls calls only Read and Write
	fd          int
	established bool
	in, out     []byte
}

func (r *records) Read(p []byte) (n int, err error) {
	if r.established {
		if len(r.in) == 0 {
			return 0, unix.EAGAIN // a temporary error, after which crypto/tls can go on
		}
		n = copy(p, r.in)
		r.in = r.in[n:]
		return n, nil
	}
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		n, err = unix.Read(r.fd, p)
	}
	if n == 0 {
		err = io.EOF
	}
	return max(n, 0), err
}

func (r *records) Write(p []byte) (int, error) {
	if r.established {
		r.out = append(r.out, p...)
		return len(p), nil
	}
	return unix.SendmsgN(r.fd, p, nil, nil, unix.MSG_NOSIGNAL)
}

func handshake(fd int, config *tls.Config) (*tlsSession, error) {
	limit := unix.NsecToTimeval(int64(patience))
	if err := unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &limit); err != nil {
		return nil, err
	}
	s := &tlsSession{records: records{fd: fd}}
	s.conn = tls.Client(&s.records, config)
	err := s.conn.Handshake()
	s.records.established = true
	return s, err
}

// seal appends each request to out as a record of its own.
func (s *tlsSession) seal(out []byte, dialect wire.Dialect, batch []wire.Request) ([]byte, error) {
	s.records.out = out
	for i := range batch {
		s.plain = dialect.Append(s.plain[:0], batch[i:i+1])
		if _, err := s.conn.Write(s.plain); err != nil {
			return out, err
		}
	}
	out, s.records.out = s.records.out, nil
	return out, nil
}

// open decrypts the records that in completes. plain must have room for all of them.
func (s *tlsSession) open(plain, in []byte) (int, error) {
	s.records.in = in
	for total := 0; total < len(plain); {
		n, err := s.conn.Read(plain[total:])
		if total += n; errors.Is(err, unix.EAGAIN) {
			return total, nil
		} else if err != nil {
			return total, err
		}
	}
	return 0, io.ErrShortBuffer
}
