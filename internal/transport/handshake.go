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

// handshake blocks. The caller has seen to the timeout.
func (s *Server) handshake(c *link, secured *tls.Conn) bool {
	if err := secured.Handshake(); errors.Is(err, io.EOF) {
		// A TCP health check ends like this. As in memcached, it is no failed handshake.
		s.stats.Shared.Add(stats.TLSErrors, 1)
		return false
	} else if err != nil {
		s.stats.Shared.Add(stats.HandshakeErrors, 1)
		s.log.Info("TLS handshake failed", "peer", c.info.Peer, "cause", err)
		return false
	}
	if !secured.ConnectionState().DidResume {
		s.stats.Shared.Add(stats.TLSSessions, 1)
	}
	return true
}

// countTLSError passes over a read's errors that come from the socket and not from TLS.
func (s *Server) countTLSError(err error) {
	if !errors.As(err, new(syscall.Errno)) && !errors.Is(err, net.ErrClosed) {
		s.stats.Shared.Add(stats.TLSErrors, 1)
	}
}
