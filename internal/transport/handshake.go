package transport

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"syscall"
	"time"

	"github.com/warmshelf/warmshelf/internal/stats"
)

const handshakeTimeout = 10 * time.Second

// handshake carries out the TLS handshake, counts its outcome and reports whether it succeeded. It blocks,
// so the caller must have set a timeout.
func (s *Server) handshake(c *baseConn, secured *tls.Conn) bool {
	err := secured.Handshake()
	if errors.Is(err, io.EOF) {
		// A TCP health check ends like this. As in memcached, it is no failed handshake.
		s.stats.Shared.Add(stats.TLSErrors, 1)
		return false
	}
	if err != nil {
		s.stats.Shared.Add(stats.HandshakeErrors, 1)
		s.log.Info("TLS handshake failed", "peer", c.info.Peer, "cause", err)
		return false
	}
	if !secured.ConnectionState().DidResume {
		s.stats.Shared.Add(stats.TLSSessions, 1)
	}
	return true
}

// countTLSError counts a read's error if it comes from TLS and not from the socket.
func (s *Server) countTLSError(err error) {
	if !errors.As(err, new(syscall.Errno)) && !errors.Is(err, net.ErrClosed) {
		s.stats.Shared.Add(stats.TLSErrors, 1)
	}
}
