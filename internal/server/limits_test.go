package server_test

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/host"
	"github.com/warmshelf/warmshelf/internal/server"
	"github.com/warmshelf/warmshelf/internal/servertest"
)

// limitedHost has ten threads of each user beside the server's.
type limitedHost host.Limits

func (h limitedHost) Limits() host.Limits  { return host.Limits(h) }
func (limitedHost) OtherTasks(int) int64   { return 10 }
func (limitedHost) UsedCPU() time.Duration { return 0 }

func TestTheCheckSaysWhatDoesNotFitTheHost(t *testing.T) {
	for _, c := range []struct {
		args   string
		limits limitedHost
		uid    int
		want   string // in the only warning, or in the error
	}{
		{"-m 256", limitedHost{Memory: 307 << 20, MachineMemory: 1 << 30}, 0, ""},
		{"-m 1024", limitedHost{Memory: 300 << 20}, 0, "memory_mb=1024 needs_mb=1040 limit_mb=300"},
		{"-m 256", limitedHost{Memory: 256 << 20}, 0, "needs_mb=272 limit_mb=256"},
		{"-m 4096", limitedHost{MachineMemory: 2 << 30}, 0, "the machine's memory"},
		{"-m 1024", limitedHost{AddressSpace: 2 << 30}, 0, "ulimit -v"},
		{"-t 8", limitedHost{OwnTasks: 16}, 0, "allowed=16"},
		{"-t 8", limitedHost{UserTasks: 26}, 11, "allowed=16"},
		{"-t 8", limitedHost{UserTasks: 1}, 0, ""},
		{"-t 8", limitedHost{OwnTasks: 4}, 0, "leaves 4 threads, and the server needs 9"},
	} {
		cfg, err := config.Parse(strings.Fields("-l 127.0.0.1 "+c.args), nil)
		if err != nil {
			t.Fatal(err)
		}
		var said strings.Builder
		log := slog.New(slog.NewTextHandler(&said, &slog.HandlerOptions{Level: slog.LevelWarn}))
		if err := server.Check(cfg, server.Options{Log: log, Host: c.limits, UID: c.uid}, func() error { return nil }); err != nil {
			said.WriteString(err.Error() + "\n")
		}
		if got := said.String(); strings.Count(got, "\n") != min(len(c.want), 1) || !strings.Contains(got, c.want) {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestLimitsAreShownAndARaisedCacheIsHeldAgainstThem(t *testing.T) {
	var log strings.Builder
	s := servertest.StartWith(t, server.Options{
		Log: slog.New(slog.NewTextHandler(&log, nil)), Host: limitedHost{Memory: 300 << 20, CPU: 0.1, Tasks: 512},
	})
	c := s.Dial()
	for name, want := range map[string]int64{"host_memory_limit_bytes": 300 << 20, "host_cpu_limit_millicores": 100, "host_task_limit": 512} {
		if got := c.Stat(name); got != want {
			t.Errorf("%s is %d", name, got)
		}
	}
	c.Do("cache_memlimit 200\r\ncache_memlimit 400\r\n", "OK\r\nOK\r\n")
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	if got := log.String(); strings.Count(got, "level=WARN") != 1 || !strings.Contains(got, "memory_mb=400 needs_mb=416 limit_mb=300") {
		t.Errorf("the log is:\n%s", got)
	}
}
