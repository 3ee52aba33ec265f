package transport_test

import (
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/certs/certstest"
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/servertest"
	"github.com/warmshelf/warmshelf/internal/transport"
)

func isReset(err error) bool { return errors.Is(err, syscall.ECONNRESET) }

func dialAddr(t *testing.T, addr net.Addr) *servertest.Conn {
	conn, err := net.Dial(addr.Network(), addr.String())
	must(t, err)
	return servertest.Wrap(t, conn)
}

func TestIPv6(t *testing.T) {
	probe, err := net.Listen("tcp6", "[::1]:0")
	if err != nil {
		t.Skip("this host has no IPv6:", err)
	}
	must(t, probe.Close())
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		s := servertest.Start(t, backend, "-l", "::1")
		over6 := dialAddr(t, s.Addrs()[1])
		over6.Do(set("k", "v"), "STORED\r\n")
		s.Dial().Do("get k\r\n", hit("k", "v")+"END\r\n")
		for _, value := range over6.Stats("conns") {
			if strings.HasPrefix(value, "tcp") && strings.HasSuffix(value, ":"+over6.LocalAddr().String()) {
				return
			}
		}
		t.Errorf("stats conns lacks the peer %v", over6.LocalAddr())
	})
}

func TestUnixSocketFile(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		path := socketPath(t)
		abandoned, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
		must(t, err)
		abandoned.SetUnlinkOnClose(false)
		must(t, abandoned.Close())

		s := servertest.Start(t, backend, "-s", path, "-a", "660")
		if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o660 {
			t.Errorf("the file is %v (%v)", info, err)
		}
		expectInUse(t, config.Listener{Network: config.NetworkUnix, Path: path})
		s.Dial().Do("get k\r\n", "END\r\n")
		must(t, s.Close())
		if _, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
			t.Errorf("the file stays (%v)", err)
		}
	})
}

func expectInUse(t *testing.T, spec config.Listener) {
	t.Helper()
	if l, err := bind(t, spec); !errors.Is(err, syscall.EADDRINUSE) || !strings.Contains(err.Error(), spec.Address()) {
		t.Errorf("binding %s: got %v and %v", spec.Address(), l, err)
	}
}

// bind binds one address until the test ends.
func bind(t *testing.T, spec config.Listener) (l *transport.Listener, err error) {
	if spec.Network == config.NetworkUnix {
		var path transport.SocketPath
		if path, err = transport.CheckSocketPath(spec); err == nil {
			l, err = path.Bind(0o700)
		}
	} else {
		var bound []*transport.Listener
		if bound, err = transport.Bind(nil, spec); err == nil {
			l = bound[0]
		}
	}
	if err == nil {
		t.Cleanup(func() { _ = l.Close() })
	}
	return l, err
}

func TestWhatIsInUseIsLeftAlone(t *testing.T) {
	s := servertest.Start(t)
	expectInUse(t, config.Listener{Network: config.NetworkTCP, Host: "127.0.0.1", Port: s.Addrs()[0].(*net.TCPAddr).Port})
	path := socketPath(t)
	must(t, os.WriteFile(path, []byte("precious"), 0o600))
	expectInUse(t, config.Listener{Network: config.NetworkUnix, Path: path})
	if content, err := os.ReadFile(path); string(content) != "precious" {
		t.Errorf("the file has %q (%v)", content, err)
	}
}

func TestUDP(t *testing.T) {
	s := servertest.Start(t, "-U", "-1")
	var udp *servertest.Conn
	for _, addr := range s.Addrs() {
		if addr.Network() == "udp" {
			udp = dialAddr(t, addr)
		}
	}
	header := func(id, position, total int) string {
		return string(binary.BigEndian.AppendUint64(nil, uint64(id<<48|position<<32|total<<16)))
	}
	expect := func(id int, reply string) {
		t.Helper()
		const payload = 1392
		total, buf := (len(reply)+payload-1)/payload, make([]byte, 2000)
		for position := range total {
			want := header(id, position, total) + reply[position*payload:min(len(reply), (position+1)*payload)]
			if n, err := udp.Read(buf); err != nil || string(buf[:n]) != want {
				t.Fatalf("got %.60q (%v), want %.60q", buf[:n], err, want)
			}
		}
	}
	for id, size := range []int{0, 1369, 1370, 1371, 9000} {
		value := noise[:size]
		udp.Send(header(id, 0, 1) + set("k", value) + "get k\r\n")
		expect(id, "STORED\r\n"+hit("k", value)+"END\r\n")
		udp.Send(header(id+100, 0, 1) + "get k\r\n")
		expect(id+100, hit("k", value)+"END\r\n")
	}
	first, second := noise[:17_000], noise[1:][:16<<10]
	s.Dial().Do(set("a", first)+set("b", second), "STORED\r\nSTORED\r\n")
	udp.Send(header(5, 0, 1) + "get a b\r\nmn\r\n")
	expect(5, hit("a", first)+hit("b", second)+"END\r\nMN\r\n")
	udp.Send("short")
	udp.Send(header(1, 0, 1) + "set k 0 0 100\r\nunfinished")
	udp.Send(header(2, 0, 2) + "get k\r\n")
	expect(2, "SERVER_ERROR multi-packet request not supported\r\n")
	udp.Send(header(3, 0, 1) + "get" + strings.Repeat(" k", 3000) + "\r\n")
	expect(3, "SERVER_ERROR out of memory writing get response\r\n")
	udp.Send(header(4, 0, 1) + "mg k s\r\n")
	expect(4, "HD s9000\r\n")
}

func TestStalledHandshakesHoldNobodyUp(t *testing.T) {
	files := certstest.New(t)
	s := servertest.Start(t, append(files.Args(), "-t", "1")...)
	var stalled []*servertest.Conn
	for i := range 50 {
		stalled = append(stalled, s.Dial())
		stalled[i].Send("\x16\x03\x01\x02\x00\x01"[:i%7]) // the start of a ClientHello
	}
	good := dialTLS(t, s, files)
	good.Do(set("k", "v"), "STORED\r\n")
	if n := good.Stat("curr_connections"); n != 51 {
		t.Errorf("%d connections: the good client waited for the others to time out", n)
	}
	plain := s.Dial()
	plain.Send("get k\r\n")
	_ = plain.SetDeadline(time.Now().Add(servertest.Patience))
	if got, err := io.ReadAll(plain); strings.Contains(string(got), "VALUE") || (err != nil && !isReset(err)) {
		t.Errorf("a client without TLS got %q (%v)", got, err)
	}
	t.Parallel() // the other tests run while the handshakes time out
	for _, c := range stalled {
		c.ExpectClosed()
	}
	if n := good.Stat("ssl_handshake_errors"); n != 51 { // and the handshake's deadline has not ended this connection
		t.Errorf("%d handshake errors", n)
	}
}

func TestRefreshCertsLeavesOpenConnections(t *testing.T) {
	old, fresh := certstest.New(t), certstest.New(t)
	s := servertest.Start(t, old.Args()...)
	midValue := dialTLS(t, s, old)
	midValue.Send("set k 0 0 5\r\nva")
	fresh.CopyTo(t, old)
	dialTLS(t, s, old).Do("refresh_certs\r\nmn\r\n", "OK\r\nMN\r\n")
	midValue.Do("lue\r\n", "STORED\r\n")
	dialTLS(t, s, fresh).Do("get k\r\n", hit("k", "value")+"END\r\n")
	err := dialTLS(t, s, old).Conn.(*tls.Conn).Handshake()
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); !untrusted {
		t.Errorf("a client that trusts only the old authority got %v", err)
	}
}

func TestAnAddressIsHeldButRefusesClientsUntilItIsServed(t *testing.T) {
	// The server closes first, which leaves its side of the connection on the port.
	earlier := servertest.Start(t)
	client := earlier.Dial()
	client.Send("quit\r\n")
	client.ExpectClosed()
	must(t, errors.Join(client.Close(), earlier.Close()))

	for name, spec := range map[string]config.Listener{
		"a fresh port":         {Network: config.NetworkTCP, Host: "127.0.0.1"},
		"a port in use before": {Network: config.NetworkTCP, Host: "127.0.0.1", Port: earlier.Addrs()[0].(*net.TCPAddr).Port},
		"a Unix socket":        {Network: config.NetworkUnix, Path: socketPath(t)},
	} {
		t.Run(name, func(t *testing.T) {
			l, err := bind(t, spec)
			must(t, err)
			if conn, err := net.Dial(l.Addr().Network(), l.Addr().String()); !errors.Is(err, syscall.ECONNREFUSED) {
				t.Errorf("a client got %v and %v", conn, err)
			}
			if tcp, ok := l.Addr().(*net.TCPAddr); ok {
				spec.Port = tcp.Port
			}
			expectInUse(t, spec)
			if other, err := net.Listen(l.Addr().Network(), l.Addr().String()); !errors.Is(err, syscall.EADDRINUSE) {
				t.Errorf("another program got %v and %v", other, err)
			}
		})
	}
}

func TestASuccessorsSocketFileIsNotRemoved(t *testing.T) {
	spec := config.Listener{Network: config.NetworkUnix, Path: socketPath(t)}
	first, err := bind(t, spec)
	must(t, err)
	must(t, os.Remove(spec.Path))
	second := servertest.Start(t, "-s", spec.Path)
	must(t, first.Close())
	second.Dial().Do("mn\r\n", "MN\r\n")
}
