package transport

import (
	"fmt"

	"github.com/warmshelf/warmshelf/internal/config"
)

// loops are the event loops, which take new connections in turn.
type loops struct{ all []*loop }

// start starts one loop for each thread, and returns the backend that they use.
func (ls *loops) start(s *Server) (config.IOBackend, error) {
	wanted := s.config.IOBackend
	if wanted == config.BackendPortable {
		return wanted, nil
	}
	backend := config.BackendIOUring
	if wanted == config.BackendEpoll {
		backend = wanted
	}
	for len(ls.all) < s.config.Threads {
		l, err := startLoop(s, backend == config.BackendIOUring)
		switch {
		case err == nil:
			ls.all = append(ls.all, l)
		case wanted == config.BackendAuto && backend == config.BackendIOUring:
			s.whyNoRing = "io_uring is not available: " + err.Error()
			backend = config.BackendEpoll
			ls.stop()
		default:
			return "", fmt.Errorf("cannot start %s: %w", backend, err)
		}
	}
	return backend, nil
}

// stop begins with the first loop, which accepts for the others.
func (ls *loops) stop() {
	for _, l := range ls.all {
		l.stop()
	}
	ls.all = nil
}
