package transport

import (
	"runtime"
	"testing"

	"github.com/warmshelf/warmshelf/internal/config"
)

func TestOnlyAServerThatOwnsItsProcessWaitsUnseenByTheScheduler(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	for _, c := range []struct {
		ownsProcess bool
		threads     int
		want        bool
	}{{true, 1, true}, {true, 2, false}, {false, 1, false}} {
		s := &Server{config: &config.Config{Threads: c.threads}, ownsProcess: c.ownsProcess}
		for _, tended := range [][]*conn{nil, {new(conn)}} {
			l := &loop{thread: &thread{server: s}, keepsProc: s.mayKeepProcs(), tending: tending{tended: tended}}
			if timeout, raw := l.timeout(true); timeout == 0 || raw != c.want {
				t.Errorf("%+v: waits for %v, raw: %v", c, timeout, raw)
			}
		}
	}
}
