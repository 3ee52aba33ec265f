package warmshelf_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"go.uber.org/goleak"

	"github.com/warmshelf/warmshelf"
	"github.com/warmshelf/warmshelf/internal/servertest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func quiet(args ...string) warmshelf.Options {
	return warmshelf.Options{Args: args, Log: slog.New(slog.DiscardHandler)}
}

func start(t *testing.T, options warmshelf.Options) *warmshelf.Server {
	t.Helper()
	s, err := warmshelf.Start(t.Context(), options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() }) // tests that care about the error call Close themselves
	return s
}

func stop(t *testing.T, s *warmshelf.Server) {
	t.Helper()
	if err := s.Close(); err != nil {
		t.Error(err)
	}
}

func dial(t *testing.T, s *warmshelf.Server) *servertest.Conn {
	t.Helper()
	network := "tcp"
	if filepath.IsAbs(s.Addr()) {
		network = "unix"
	}
	conn, err := net.Dial(network, s.Addr())
	if err != nil {
		t.Fatal(err)
	}
	return servertest.Wrap(t, conn)
}

func TestServersRunSideBySideOnLoopback(t *testing.T) {
	var servers []*warmshelf.Server
	for i := range 4 {
		s := start(t, warmshelf.Options{})
		if !strings.HasPrefix(s.Addr(), "127.0.0.1:") {
			t.Errorf("listens on %s", s.Addr())
		}
		dial(t, s).Do(fmt.Sprintf("add k 0 0 1\r\n%d\r\n", i), "STORED\r\n")
		servers = append(servers, s)
	}
	for i, s := range servers {
		c := dial(t, s)
		c.Do("gets k\r\nflush_all\r\n", fmt.Sprintf("VALUE k 0 1 1\r\n%d\r\nEND\r\nOK\r\n", i))
		if got := c.Stats("")["cmd_set"]; got != "1" {
			t.Errorf("server %d counts %s sets", i, got)
		}
		stop(t, s)
		c.ExpectClosed()
	}
}

func TestArgumentsReplaceTheDefaultAddress(t *testing.T) {
	if got := dial(t, start(t, quiet("-l", "localhost"))).Stats("settings")["inter"]; got != "localhost" {
		t.Errorf("-l localhost listens on %s", got)
	}

	first := start(t, quiet())
	_, port, _ := net.SplitHostPort(first.Addr())
	if _, err := warmshelf.Start(t.Context(), quiet("-p", port)); !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("a taken port: got %v", err)
	}
	stop(t, first)
	if got := start(t, quiet("-p", port)).Addr(); got != first.Addr() {
		t.Errorf("-p %s listens on %s", port, got)
	}
}

func TestUnixSocket(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	s := start(t, quiet("-s", path))
	dial(t, s).Do("mn\r\n", "MN\r\n")
	stop(t, s)
	if _, err := os.Stat(path); s.Addr() != path || !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("address %s; after Close its file gives %v", s.Addr(), err)
	}
}

func TestRefusedArgumentsAreNamed(t *testing.T) {
	for args, want := range map[string]string{
		"-d": "-d (--daemon)", "-Md": "-d (--daemon)", "--daem": "-d (--daemon)",
		"-u nobody": "-u (--user)", "-P pid": "-P (--pidfile)", "-k": "-k (--lock-memory)",
		"-r": "-r (--enable-coredumps)", "-A": "-A (--enable-shutdown)", "-vv": "-v (--verbose)",
		"--log-format json": "--log-format", "--check": "--check", "-h": "-h (--help)", "-V": "-V (--version)",
		"-i": "-i (--license)", "-p 0": "-p 0", "-m lots": `-m "lots"`, "--nonsense": `unknown option "--nonsense"`,
	} {
		s, err := warmshelf.Start(t.Context(), quiet(strings.Fields(args)...))
		if s != nil || err == nil || !strings.HasPrefix(err.Error(), "warmshelf: "+want) {
			t.Errorf("%s: got %v, want an error about %s", args, err, want)
		}
	}
}

func TestOnlySASLReadsTheEnvironment(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("MEMCACHED_PORT_FILENAME", filepath.Join(dir, "ports"))
	t.Setenv("MEMCACHED_SASL_PWDB", filepath.Join(dir, "passwords"))
	dial(t, start(t, quiet())).Do("mn\r\n", "MN\r\n")
	if files, err := os.ReadDir(dir); len(files) > 0 || err != nil {
		t.Errorf("wrote %v (%v)", files, err)
	}
	if _, err := warmshelf.Start(t.Context(), quiet("-S")); err == nil || !strings.Contains(err.Error(), dir) {
		t.Errorf("-S with a missing password file: got %v", err)
	}
	t.Setenv("MEMCACHED_SASL_PWDB", "")
	t.Setenv("SASL_CONF_PATH", dir)
	if err := os.WriteFile(filepath.Join(dir, "memcached.conf"), []byte("sasldb_path: "+dir+"/db\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := warmshelf.Start(t.Context(), quiet("-S")); err == nil || !strings.Contains(err.Error(), dir+"/db") {
		t.Errorf("-S with a missing database: got %v", err)
	}
}

func TestContextBoundsOnlyTheStart(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	s, err := warmshelf.Start(ctx, quiet())
	cancel()
	if err != nil {
		t.Fatal(err)
	}
	defer stop(t, s)
	dial(t, s).Do("mn\r\n", "MN\r\n")
	if _, err := warmshelf.Start(ctx, quiet()); !errors.Is(err, context.Canceled) {
		t.Errorf("with an ended context: got %v", err)
	}
}

// saveCache returns a restart file with the keys k0 to k999.
func saveCache(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "cache")
	s := start(t, quiet("-e", path))
	c := dial(t, s)
	for i := range 1000 {
		c.Send(fmt.Sprintf("set k%d 0 0 1 noreply\r\nv\r\n", i))
	}
	c.Do("mn\r\n", "MN\r\n")
	stop(t, s)
	return path
}

// cancelOnLoad is a log that ends a context when the load begins.
type cancelOnLoad context.CancelFunc

func (cancel cancelOnLoad) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "loading the cache") {
		cancel()
	}
	return len(line), nil
}

func abandonLoad(t *testing.T, path string) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	options := warmshelf.Options{Args: []string{"-e", path}, Log: slog.New(slog.NewTextHandler(cancelOnLoad(cancel), nil))}
	if _, err := warmshelf.Start(ctx, options); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v, want the context's error", err)
	}
}

func TestAbandonedLoadKeepsTheSavedCache(t *testing.T) {
	path := saveCache(t)
	abandonLoad(t, path)
	if got := dial(t, start(t, quiet("-e", path))).Stats("")["curr_items"]; got != "1000" {
		t.Errorf("%s items are left of 1000", got)
	}
}

func TestEveryCloseReportsAFailedSave(t *testing.T) {
	dir := t.TempDir()
	s := start(t, quiet("-e", filepath.Join(dir, "cache")))
	if err := os.RemoveAll(dir); err != nil {
		t.Fatal(err)
	}
	var closers sync.WaitGroup
	for range 3 {
		closers.Go(func() {
			if err := s.Close(); !errors.Is(err, fs.ErrNotExist) {
				t.Errorf("got %v", err)
			}
		})
	}
	closers.Wait()
}

func TestLogHasStandardLevels(t *testing.T) {
	var log strings.Builder
	args := []string{"-m", "4g", "-e", filepath.Join(t.TempDir(), "cache")}
	stop(t, start(t, warmshelf.Options{Args: args, Log: slog.New(slog.NewTextHandler(&log, nil))}))
	for _, want := range []string{`level=WARN msg="-m`, `level=INFO msg="saved the cache"`} {
		if !strings.Contains(log.String(), want) {
			t.Errorf("no %s in:\n%s", want, &log)
		}
	}
}
