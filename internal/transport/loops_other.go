//go:build !linux

package transport

import (
	"errors"
	"fmt"

	"github.com/warmshelf/warmshelf/internal/config"
)

// loops is empty: only Linux has event loops, and elsewhere each connection has a goroutine.
type loops struct{}

func (*loops) start(s *Server) (config.IOBackend, error) {
	if wanted := s.config.IOBackend; wanted != config.BackendAuto && wanted != config.BackendPortable {
		return "", fmt.Errorf("-o io_backend=%s needs Linux", wanted)
	}
	s.whyNoRing = "io_uring and epoll need Linux"
	return config.BackendPortable, nil
}

func (*loops) serve(*Server, *Listener) error { return errors.ErrUnsupported }

func (*loops) stop() {}

func (*loops) wakeAll() {}
