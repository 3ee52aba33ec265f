package transport_test

import (
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/warmshelf/warmshelf/internal/certs/certstest"
	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/servertest"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.checks", "20")                                   // for each of many ways; the command line overrides it
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("os/signal.loop")) // which fuzzing starts
}

var noise = func() string {
	b := make([]byte, 2<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return string(b)
}()

func set(key, value string) string {
	return fmt.Sprintf("set %s 0 0 %d\r\n%s\r\n", key, len(value), value)
}

func hit(key, value string) string {
	return fmt.Sprintf("VALUE %s 0 %d\r\n%s\r\n", key, len(value), value)
}

// warmUp makes enough small requests in a row for a connection to move to io_uring.
func warmUp(c *servertest.Conn) *servertest.Conn {
	for range 64 {
		c.Do("mn\r\n", "MN\r\n")
	}
	return c
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// socketPath is short enough for a Unix socket, which one in t.TempDir may not be.
func socketPath(t *testing.T) string {
	dir, err := os.MkdirTemp("", "socket")
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "s")
}

func dialTLS(t *testing.T, s *servertest.Server, files certstest.Files) *servertest.Conn {
	return servertest.Wrap(t, tls.Client(s.Dial().Conn, files.ClientConfig()))
}

// eachWay runs a subtest for each backend over TCP and Unix sockets, and one for TLS.
func eachWay(t *testing.T, args []string, test func(t *testing.T, dial func() *servertest.Conn)) {
	eachWayWithClock(t, args, func(t *testing.T, _ *clock.Manual, dial func() *servertest.Conn) { test(t, dial) })
}

// eachWayWithClock is eachWay for a test that moves the server's clock.
func eachWayWithClock(t *testing.T, args []string, test func(*testing.T, *clock.Manual, func() *servertest.Conn)) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		t.Run("tcp", func(t *testing.T) {
			s := servertest.Start(t, append(args, backend)...)
			test(t, s.Clock, s.Dial)
		})
		t.Run("unix", func(t *testing.T) {
			s := servertest.Start(t, append(args, backend, "-s", socketPath(t))...)
			test(t, s.Clock, s.Dial)
		})
	})
	t.Run("tls", func(t *testing.T) {
		files := certstest.New(t)
		s := servertest.Start(t, append(files.Args(), args...)...)
		test(t, s.Clock, func() *servertest.Conn { return dialTLS(t, s, files) })
	})
}

func closeWrite(c *servertest.Conn) error {
	return c.Conn.(interface{ CloseWrite() error }).CloseWrite()
}

// drawScript makes requests whose sizes lie around those of the buffers, and their replies.
func drawScript(t *rapid.T) (requests, replies string) {
	around := func(n int) *rapid.Generator[int] { return rapid.IntRange(n-1100, n+40) }
	sizes := rapid.OneOf(rapid.IntRange(0, 50), around(4<<10), around(64<<10), around(256<<10), rapid.IntRange(0, 500_000))
	var in, out strings.Builder
	exchange := func(request, reply string) {
		in.WriteString(request)
		out.WriteString(reply)
	}
	exchange(set("k", ""), "STORED\r\n")
	value := ""
	for step := range rapid.IntRange(1, 12).Draw(t, "steps") {
		switch size := sizes.Draw(t, "size"); rapid.IntRange(0, 5).Draw(t, "kind") {
		case 0, 1:
			value = noise[step:][:size]
			exchange(set("k", value), "STORED\r\n")
		case 2:
			times := 1 + size%1000%(1+1_000_000/(len(value)+1))
			exchange(strings.Repeat("get k\r\n", times), strings.Repeat(hit("k", value)+"END\r\n", times))
		case 3:
			exchange("get k"+strings.Repeat(" no-such-key", size/12)+" k\r\n", hit("k", value)+hit("k", value)+"END\r\n")
		case 4:
			exchange(strings.Repeat("mn\r\n", size/40), strings.Repeat("MN\r\n", size/40))
		case 5:
			exchange(set("large", noise[:512<<10+1]), "SERVER_ERROR object too large for cache\r\n")
		}
	}
	return in.String(), out.String()
}

// inPieces moves bytes in pieces of random sizes. A pause now and then keeps them apart.
func inPieces(seed uint64, move func(size int) bool) {
	random := rand.New(rand.NewPCG(seed, 0))
	for move(1 + random.IntN(1<<random.IntN(19))) {
		if random.IntN(24) == 0 {
			time.Sleep(50 * time.Microsecond)
		}
	}
}

func TestRepliesDoNotDependOnHowBytesAreSplit(t *testing.T) {
	for name, args := range map[string][]string{
		"default":                      {"-I", "512k"},
		"small budget and short turns": {"-I", "512k", "-o", "read_buf_mem_limit=3", "-R", "50"},
	} {
		t.Run(name, func(t *testing.T) {
			eachWay(t, args, func(t *testing.T, dial func() *servertest.Conn) {
				rapid.Check(t, func(t *rapid.T) { checkSplits(t, dial()) })
				admin := dial()
				servertest.Eventually(t, "all is released", func() bool {
					return admin.Stat("curr_connections") == 1 && admin.Stat("read_buf_bytes") == 0
				})
			})
		})
	}
}

func checkSplits(t *rapid.T, c *servertest.Conn) {
	defer c.Close()
	requests, want := drawScript(t)
	if rapid.Bool().Draw(t, "warm") {
		warmUp(c)
	}
	quits, seed := rapid.Bool().Draw(t, "quit instead of half-close"), rapid.Uint64().Draw(t, "seed")
	if quits {
		requests += "quit\r\n"
	}
	_ = c.SetDeadline(time.Now().Add(servertest.Patience))
	sent := make(chan error, 1)
	go func() {
		var err error
		inPieces(seed, func(size int) bool {
			size = min(size, len(requests))
			_, err = io.WriteString(c, requests[:size])
			requests = requests[size:]
			return err == nil && requests != ""
		})
		if err == nil && !quits {
			err = closeWrite(c)
		}
		sent <- err
	}()
	buf, at := make([]byte, 1<<18), 0
	inPieces(seed+1, func(size int) bool {
		n, err := c.Read(buf[:size])
		if !strings.HasPrefix(want[at:], string(buf[:n])) || (err != nil && (!errors.Is(err, io.EOF) || at+n < len(want))) {
			t.Fatalf("at %d of %d: got %.80q (%v), want %.80q", at, len(want), buf[:n], err, want[at:])
		}
		at += n
		return err == nil
	})
	if err := <-sent; err != nil {
		t.Fatal(err)
	}
}

func TestASplitAtEveryByte(t *testing.T) {
	requests := set("k", "a\r\nb") + "get k k\r\nms m 2\r\nhi\r\nmg m v\r\n"
	replies := "STORED\r\n" + hit("k", "a\r\nb") + hit("k", "a\r\nb") + "END\r\nHD\r\nVA 2\r\nhi\r\n"
	eachWay(t, nil, func(t *testing.T, dial func() *servertest.Conn) {
		c, admin := dial(), dial()
		for at := 1; at < len(requests); at++ {
			sendAndAwaitRead(t, admin, c, requests[:at])
			c.Do(requests[at:], replies)
		}
	})
}

// sendAndAwaitRead returns when the server has read the bytes, which it learns through admin.
func sendAndAwaitRead(t *testing.T, admin, c *servertest.Conn, bytes string) {
	t.Helper()
	want := admin.Stat("bytes_read") + int64(len(bytes))
	c.Send(bytes)
	servertest.Eventually(t, "the server has read", func() bool {
		want += int64(len("stats \r\n"))
		return admin.Stat("bytes_read") >= want
	})
}

// awaitStandstill returns when the replies to "get" have filled a socket that is not read.
func awaitStandstill(t *testing.T, admin *servertest.Conn) (hits int64) {
	t.Helper()
	servertest.Eventually(t, "replies stop", func() bool {
		before := hits
		time.Sleep(10 * time.Millisecond)
		hits = admin.Stat("get_hits")
		return hits > 0 && hits == before
	})
	return hits
}

func TestALateReaderGetsAllAfterAHalfClose(t *testing.T) {
	for _, size := range []int{3000, 1_000_000} {
		value, times := noise[:size], 20_000_000/size
		eachWay(t, nil, func(t *testing.T, dial func() *servertest.Conn) {
			c := dial()
			c.Do(set("k", value), "STORED\r\n")
			warmUp(c).Send(strings.Repeat("get k\r\n", times))
			must(t, closeWrite(c))
			if hits := awaitStandstill(t, dial()); hits == int64(times) {
				t.Error("the server went on with a client that does not read")
			}
			c.Expect(strings.Repeat(hit("k", value)+"END\r\n", times))
			c.ExpectClosed()
		})
	}
}

func TestAnUnfinishedRequestIsDroppedAtAHalfClose(t *testing.T) {
	eachWay(t, nil, func(t *testing.T, dial func() *servertest.Conn) {
		for _, c := range []*servertest.Conn{dial(), warmUp(dial())} {
			c.Send("get k\r\nset k 0 0 5\r\nhal")
			must(t, closeWrite(c))
			c.Expect("END\r\n")
			c.ExpectClosed()
		}
		dial().Do("get k\r\n", "END\r\n")
	})
}

// More connections than io_uring has buffers and entries all send at once.
func TestManyWarmConnectionsKeepTheirOwnReplies(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		s := servertest.Start(t, backend, "-t", "1")
		conns := make([]*servertest.Conn, 400)
		for i := range conns {
			conns[i] = warmUp(s.Dial())
		}
		for round := range 12 {
			value := func(i int) string { return noise[i+round:][:(i*31+round*997)%9000] }
			for i, c := range conns {
				c.Send(set(fmt.Sprint(i), value(i)) + fmt.Sprintf("get %d\r\n", i))
			}
			for i, c := range conns {
				if i%12 != round {
					c.Expect("STORED\r\n" + hit(fmt.Sprint(i), value(i)) + "END\r\n")
					continue
				}
				c.Line()
				must(t, c.Conn.(*net.TCPConn).SetLinger(0))
				must(t, c.Close())
				conns[i] = s.Dial() // likely under the same descriptor
			}
		}
	})
}
