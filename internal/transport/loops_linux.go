package transport

import (
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/transport/kernel"
)

// loops are the event loops, which take new connections in turn.
type loops struct {
	all     []*loop
	waiters waiters
	timer   *kernel.Timer // of the monitor
}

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
	ls.watchMonitor(s)
	for len(ls.all) < s.config.Threads {
		l, err := startLoop(s, backend == config.BackendIOUring)
		switch {
		case err == nil:
			ls.all = append(ls.all, l)
		case wanted == config.BackendAuto && backend == config.BackendIOUring:
			s.whyNoRing = "io_uring is not available: " + err.Error()
			backend = config.BackendEpoll
			ls.stopLoops()
		default:
			return "", fmt.Errorf("cannot start %s: %w", backend, err)
		}
	}
	return backend, nil
}

// watchMonitor lets the loops put the monitor to sleep.
func (ls *loops) watchMonitor(s *Server) {
	collectorCanInterrupt := !strings.Contains(os.Getenv("GODEBUG"), "asyncpreemptoff=1")
	if !s.mayKeepProcs() || !collectorCanInterrupt {
		return
	}
	timer, err := kernel.NewTimer()
	if err != nil {
		return // the loops can do without
	}
	ls.timer = timer
	ls.waiters.monitor.loops = int64(s.config.Threads)
	ls.waiters.monitor.sleep = func(d time.Duration) { _ = timer.Sleep(d) } // a failure costs only the attempt
	ls.waiters.wakeAll = ls.wakeAll
}

// wakeAll wakes all loops.
func (ls *loops) wakeAll() {
	for _, l := range ls.all {
		l.signal(func() {})
	}
}

func (ls *loops) stop() {
	ls.stopLoops()
	if ls.timer != nil {
		ls.timer.Close()
	}
}

// stopLoops begins with the first, which accepts for the others.
func (ls *loops) stopLoops() {
	for _, l := range ls.all {
		l.stop()
	}
	ls.all = nil
}
