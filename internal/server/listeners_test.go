package server_test

import (
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/warmshelf/warmshelf/internal/certs/certstest"
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/server"
	"github.com/warmshelf/warmshelf/internal/servertest"
)

const datagramHeader = "\x00\x01\x00\x00\x00\x01\x00\x00"

// savedCache returns a restarter whose file holds k.
func savedCache(t *testing.T) *restarter {
	r := newRestarter(t).start()
	r.set("k", "saved")
	r.stop()
	return r
}

// startWatched starts a server on r's file, and calls each hook as the log says its message.
func (r *restarter) startWatched(hooks map[string]func(*server.Server), args ...string) *server.Server {
	r.t.Helper()
	cfg, err := config.Parse(append([]string{"-l", "127.0.0.1", "-p", "-1", "-e", r.file}, args...), os.Getenv)
	r.must(err)
	var s *server.Server
	log := slog.New(slog.NewTextHandler(logHook(func(line string) {
		for message, hook := range hooks {
			if strings.Contains(line, message) {
				delete(hooks, message)
				hook(s)
			}
		}
	}), nil))
	s, err = server.Bind(cfg, server.Options{Log: log})
	r.must(err)
	r.t.Cleanup(func() {
		if err := s.Close(); err != nil || len(hooks) > 0 {
			r.t.Errorf("closing: %v; never logged: %v", err, hooks)
		}
	})
	r.must(s.Start(r.t.Context()))
	return s
}

func TestClientsAreRefusedWhileTheCacheLoadsAndSaves(t *testing.T) {
	files := certstest.New(t)
	t.Chdir(t.TempDir()) // a socket's path must be short
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		for name, args := range map[string][]string{"tcp": nil, "tls": files.Args(), "unix": {"-s", "socket"}} {
			t.Run(name, func(t *testing.T) {
				dial := func(s *server.Server) (net.Conn, error) {
					return net.Dial(s.Addrs()[0].Network(), s.Addrs()[0].String())
				}
				expectRefusal := func(s *server.Server) {
					if conn, err := dial(s); !errors.Is(err, syscall.ECONNREFUSED) && !errors.Is(err, syscall.ENOENT) {
						t.Errorf("a client got %v and %v", conn, err)
					}
				}
				r := savedCache(t)
				conn, err := dial(r.startWatched(map[string]func(*server.Server){
					"loading the cache": expectRefusal, "loaded the cache": expectRefusal, "saving the cache": expectRefusal,
				}, append(args, backend)...))
				r.must(err)
				if name == "tls" {
					conn = tls.Client(conn, files.ClientConfig())
				}
				servertest.Wrap(t, conn).Do("mg k v\r\n", "VA 5\r\nsaved\r\n")
			})
		}
	})
}

func TestDatagramsSentDuringTheLoadNeverRun(t *testing.T) {
	r := savedCache(t)
	var client *servertest.Conn
	// One thread takes datagrams in order.
	r.startWatched(map[string]func(*server.Server){"loading the cache": func(s *server.Server) {
		for _, addr := range s.Addrs() {
			if addr.Network() == "udp" {
				conn, err := net.Dial("udp", addr.String())
				r.must(err)
				client = servertest.Wrap(t, conn)
			}
		}
		for range 50 {
			client.Send("")
			client.Send(datagramHeader + "set k 0 0 4\r\nlate\r\n")
		}
	}}, "-U", "-1", "-t", "1")
	client.Do(datagramHeader+"mg k v\r\n", datagramHeader+"VA 5\r\nsaved\r\n")
}

func TestASecondServerCannotTakeTheAddressOfOneThatLoads(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, args := range [][]string{nil, {"-s", "socket"}} {
		first, second := savedCache(t), savedCache(t)
		s := first.startWatched(map[string]func(*server.Server){"loading the cache": func(s *server.Server) {
			same := args
			if tcp, ok := s.Addrs()[0].(*net.TCPAddr); ok {
				same = []string{"-l", "127.0.0.1", "-p", strconv.Itoa(tcp.Port)}
			}
			cfg, err := config.Parse(append(same, "-e", second.file), os.Getenv)
			second.must(err)
			if _, err := server.Bind(cfg, server.Options{}); !errors.Is(err, syscall.EADDRINUSE) {
				t.Errorf("%q: the second server got %v", same, err)
			}
		}}, args...)
		conn, err := net.Dial(s.Addrs()[0].Network(), s.Addrs()[0].String())
		first.must(err)
		servertest.Wrap(t, conn).Do("mg k v\r\n", "VA 5\r\nsaved\r\n")
		second.start().expectValue("k", "saved")
	}
}
