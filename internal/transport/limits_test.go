package transport_test

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/server"
	"github.com/warmshelf/warmshelf/internal/servertest"
)

func TestConnectionLimit(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		s := servertest.Start(t, backend, "-c", "2")
		admin, second := warmUp(s.Dial()), warmUp(s.Dial())
		refused := s.Dial()
		refused.Expect("ERROR Too many open connections\r\n")
		refused.ExpectClosed()
		s.Dial().Do("get k\r\n", "ERROR Too many open connections\r\n")
		if n := admin.Stat("rejected_connections"); n != 2 {
			t.Errorf("%d were rejected", n)
		}
		must(t, second.Close())
		servertest.Eventually(t, "there is room", func() bool { return admin.Stat("curr_connections") == 1 })
		s.Dial().Do("get k\r\n", "END\r\n")
	})
}

func TestConnectionsBeyondTheLimitCanWait(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		s := servertest.Start(t, backend, "-c", "2", "-o", "no_maxconns_fast")
		admin, leaving := warmUp(s.Dial()), warmUp(s.Dial())
		waiting := []*servertest.Conn{s.Dial(), s.Dial()}
		for _, c := range waiting {
			c.Send("get k\r\n")
		}
		servertest.Eventually(t, "accepting has paused", func() bool { return admin.Stat("accepting_conns") == 0 })
		if gets := admin.Stat("cmd_get"); gets != 0 || admin.Stats("settings")["maxconns_fast"] != "no" {
			t.Errorf("%d gets were served beyond the limit, or the setting is not shown", gets)
		}
		for _, c := range waiting {
			must(t, leaving.Close())
			c.Expect("END\r\n")
			leaving = c
		}
		must(t, leaving.Close())
		servertest.Eventually(t, "accepting goes on", func() bool { return admin.Stat("accepting_conns") == 1 })
		if n := admin.Stat("rejected_connections"); n != 0 {
			t.Errorf("%d were rejected", n)
		}
	})
}

// Were their whole lengths kept for them, the others could go on only after a refusal.
func TestPausedUploadsHoldNobodyUpAndAreAllStored(t *testing.T) {
	eachWay(t, []string{"-m", "16"}, func(t *testing.T, dial func() *servertest.Conn) {
		admin, request := dial(), set("k", noise[:1_000_000])
		paused := make([]*servertest.Conn, 12)
		for i := range paused {
			paused[i] = dial()
			sendAndAwaitRead(t, admin, paused[i], request[:100_000])
		}
		dial().Do(request, "STORED\r\n")
		for _, c := range paused {
			c.Do(request[100_000:]+"get k\r\n", "STORED\r\n"+hit("k", noise[:1_000_000])+"END\r\n")
		}
		if kicks := admin.Stat("stall_kicks"); kicks != 0 {
			t.Errorf("%d were refused", kicks)
		}
	})
}

func TestIdleTimeout(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		s := servertest.Start(t, backend, "-o", "idle_timeout=3600")
		busy, watcher := s.Dial(), s.Dial()
		watcher.Do("watch deletions\r\n", "OK\r\n")
		// awaitKicks moves the clock in steps, between which busy makes a request.
		awaitKicks := func(before, want int64, begun time.Time) {
			var skipped time.Duration
			servertest.Eventually(t, "the idle ones are closed", func() bool {
				kicks := busy.Stat("idle_kicks")
				if kicks > before && skipped+time.Since(begun) < time.Hour {
					t.Fatal("one was closed early")
				}
				s.Clock.Advance(30 * time.Second)
				skipped += 30 * time.Second
				return kicks == want
			})
		}
		begun := time.Now()
		silent, warm, midValue, notReading := s.Dial(), warmUp(s.Dial()), s.Dial(), s.Dial()
		sendAndAwaitRead(t, busy, midValue, "set half 0 0 100000\r\nhalf")
		notReading.Do(set("k", noise[:1_000_000])+strings.Repeat("get k\r\n", 100), "STORED\r\n")
		awaitFullSockets(t, busy)
		awaitKicks(0, 2, begun)
		for _, c := range []*servertest.Conn{silent, warm} {
			c.ExpectClosed()
		}
		// As in memcached, the timeout is for the time between requests. A new idle connection
		// for each thread shows that it has passed once more for those in the middle of one.
		begun = time.Now()
		s.Dial()
		s.Dial()
		awaitKicks(2, 4, begun)
		midValue.Do(noise[:100_000-len("half")]+"\r\n", "STORED\r\n")
		for range 100 {
			notReading.Expect(hit("k", noise[:1_000_000]) + "END\r\n")
		}
		busy = s.Dial()
		busy.Do("delete k\r\n", "DELETED\r\n")
		if line := watcher.Line(); !strings.Contains(line, " key=k ") {
			t.Errorf("the watcher got %q", line)
		}
	})
}

// No request follows the jump, so the server has to notice it by itself.
func TestAJumpOfTheClockClosesIdleConnectionsButNoUpload(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		s, request := servertest.Start(t, backend, "-t", "1", "-o", "idle_timeout=3600"), set("k", noise[:100_000])
		silent, uploading := s.Dial(), s.Dial()
		sendAndAwaitRead(t, s.Dial(), uploading, request[:50_000])
		s.Clock.Advance(5 * time.Hour)
		silent.ExpectClosed()
		uploading.Do(request[50_000:], "STORED\r\n")
	})
}

func TestRequestsPerTurn(t *testing.T) {
	eachWay(t, []string{"-R", "5"}, func(t *testing.T, dial func() *servertest.Conn) {
		c := warmUp(dial())
		c.Do(strings.Repeat("get k\r\n", 100), strings.Repeat("END\r\n", 100))
		if yields := c.Stat("conn_yields"); yields < 19 || yields > 20 {
			t.Errorf("100 requests at 5 a turn took %d turns", yields)
		}
	})
}

func TestLineLimits(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		dial, key := servertest.Start(t, backend).Dial, " "+strings.Repeat("k", 249)
		dial().Do("get"+strings.Repeat(key, protocol.MaxGetLine/len(key)-1)+"\r\n", "END\r\n")
		for _, endless := range []string{strings.Repeat("x", protocol.MaxLine+1), "get" + strings.Repeat(key, protocol.MaxGetLine/len(key)+1)} {
			c := dial()
			c.Do("mn\r\n"+endless, "MN\r\nCLIENT_ERROR line too long\r\n")
			c.ExpectClosed()
		}
	})
}

func TestALineBeyondTheWholeBudgetIsRefusedAtOnce(t *testing.T) {
	eachWay(t, []string{"-o", "read_buf_mem_limit=3"}, func(t *testing.T, dial func() *servertest.Conn) {
		c := dial()
		c.Do("get"+strings.Repeat(" key", 1<<20), "SERVER_ERROR out of memory reading request\r\n")
	})
}

// Were the socket closed while the client still sends, the reset would destroy the unsent replies.
func TestInputAfterQuitCostsNoReply(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		t.Parallel()
		value := noise[:1_000_000]
		c := servertest.Start(t, backend).Dial()
		c.Do(set("k", value), "STORED\r\n")
		c.Send("get k\r\nquit\r\n")
		for last, begun := time.Now(), time.Now(); time.Since(begun) < 300*time.Millisecond; last = time.Now() {
			time.Sleep(time.Millisecond)
			_, err := io.WriteString(c, "more\r\n")
			if time.Since(last) > 80*time.Millisecond {
				t.Skip("the machine paused for so long that the server may rightly have closed")
			}
			must(t, err)
		}
		c.Expect(hit("k", value) + "END\r\n")
		c.ExpectClosed()
	})
}

func TestAStalledUploadYieldsOnlyWhenOthersWait(t *testing.T) {
	eachWayWithClock(t, []string{"-m", "2", "-I", "512k"}, func(t *testing.T, clk *clock.Manual, dial func() *servertest.Conn) {
		value := noise[:500_000] // two of them are the uploads' share of a full cache
		for _, key := range []string{"a", "b", "c"} {
			dial().Do(set(key, value), "STORED\r\n")
		}
		admin, stalled := dial(), []*servertest.Conn{dial(), warmUp(dial())}
		request := set("stalled", value)
		sent := 100_000
		for _, c := range stalled {
			sendAndAwaitRead(t, admin, c, request[:sent])
		}
		// One byte is no progress, but it makes the server look at the connection.
		for range 3 {
			clk.Advance(time.Minute) // more than any patience
			for _, c := range stalled {
				sendAndAwaitRead(t, admin, c, request[sent:sent+1])
			}
			sent++
		}
		if kicks := admin.Stat("stall_kicks"); kicks != 0 {
			t.Fatalf("%d were refused while nobody waited", kicks)
		}
		dial().Do(set("k", value)+"get k\r\n", "STORED\r\n"+hit("k", value)+"END\r\n")

		refused := int64(0)
		for _, c := range stalled {
			c.Send(request[sent:])
			if line := c.Line(); line == "SERVER_ERROR out of memory storing object\r\n" {
				refused++
			} else if line != "STORED\r\n" {
				t.Fatalf("got %q", line)
			}
			c.Do("mn\r\n", "MN\r\n") // the rest of the value was not taken for commands
		}
		if kicks := admin.Stat("stall_kicks"); refused == 0 || refused != kicks {
			t.Errorf("%d were refused, and stall_kicks is %d", refused, kicks)
		}
	})
}

// Were all let in at once, their first parts would leave no room for any whole value.
func TestUploadsCannotBlockEachOther(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		s, request := servertest.Start(t, backend, "-m", "4", "-o", "read_buf_mem_limit=3"), set("k", noise[:1_000_000])
		conns, sent := make([]*servertest.Conn, 60), make(chan error)
		for i := range conns {
			conns[i] = s.Dial()
		}
		for _, c := range conns {
			go func() {
				_, err := io.WriteString(c, request)
				sent <- err
			}()
		}
		for _, c := range conns {
			c.Expect("STORED\r\n")
			must(t, <-sent)
		}
	})
}

func TestCloseEndsConnectionsInEveryState(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		s := servertest.Start(t, backend, "-o", "read_buf_mem_limit=3")
		admin, watcher := warmUp(s.Dial()), s.Dial()
		watcher.Do("watch evictions\r\n", "OK\r\n")
		admin.Do(set("k", noise[:1_000_000]), "STORED\r\n")
		conns := []*servertest.Conn{admin, watcher, s.Dial()}
		for range 4 {
			reader, writer := warmUp(s.Dial()), warmUp(s.Dial())
			reader.Send(strings.Repeat("get k\r\n", 100))
			writer.Send("set half 0 0 1000000\r\nhalf")
			conns = append(conns, reader, writer)
		}
		awaitStandstill(t, admin)
		must(t, s.Close())
		for _, c := range conns {
			_ = c.SetDeadline(time.Now().Add(servertest.Patience))
			if _, err := io.Copy(io.Discard, c.Reader); err != nil && !isReset(err) {
				t.Error(err)
			}
		}
	})
}

func TestAPanicClosesOnlyItsConnection(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		s := servertest.StartWith(t, server.Options{SetVerbosity: func(int) { panic("on purpose") }}, backend, "-t", "1")
		bystander := warmUp(s.Dial())
		for _, c := range []*servertest.Conn{s.Dial(), warmUp(s.Dial())} {
			c.Do(set("k", "v"), "STORED\r\n")
			c.Send("verbosity 0\r\ndelete k\r\n")
			c.ExpectClosed()
			bystander.Do("get k\r\n", hit("k", "v")+"END\r\n")
		}
		if n := bystander.Stat("connection_panics"); n != 2 {
			t.Errorf("%d panics were counted", n)
		}
	})
}

func TestBytesBeforeLogin(t *testing.T) {
	users := filepath.Join(t.TempDir(), "users")
	must(t, os.WriteFile(users, []byte("ann:secret\n"), 0o600))
	eachWay(t, []string{"-Y", users}, func(t *testing.T, dial func() *servertest.Conn) {
		const lines = 64
		line := "get " + strings.Repeat("k", protocol.MaxBeforeLogin/lines-len("get \r\n")) + "\r\n"
		c := dial()
		c.Do(strings.Repeat(line, lines+1), strings.Repeat("CLIENT_ERROR unauthenticated\r\n", lines))
		c.ExpectClosed()
		c = dial()
		c.Do("set login 0 0 1000000\r\n", "CLIENT_ERROR auth token too long\r\n")
		c.ExpectClosed()
		dial().Do(set("login", "ann secret")+set("k", noise[:1_000_000]), "STORED\r\nSTORED\r\n")
	})
}
