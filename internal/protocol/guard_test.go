package protocol

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/auth"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/store"
	"github.com/warmshelf/warmshelf/internal/store/counts"
)

func guardedClient(t *testing.T, args ...string) *client {
	path := filepath.Join(t.TempDir(), "users")
	if err := os.WriteFile(path, []byte("ann:two words\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	users, err := auth.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	return newClient(t, users, args...)
}

func (c *client) expect(t *testing.T, request, want string) {
	t.Helper()
	if got := string(c.send(t, []byte(request), 0)); got != want {
		t.Fatalf("%.80q: got %.200q, want %.200q", request, got, want)
	}
}

func (c *client) expectUntouched(t *testing.T) {
	t.Helper()
	if c.svc.Stats.Store().Counts != (counts.ClassCounts{}) || c.svc.Stats.Total(stats.Flushes) != 0 {
		t.Fatal("the store was used before login")
	}
}

func TestNothingWorksBeforeATextLogin(t *testing.T) {
	c := guardedClient(t, "-Y", "users")
	for _, line := range []string{"get k", "mg k N5", "flush_all", "stats", "version", "watch", "add k 0 0 1\r\nx", "lru_crawler metadump all", ""} {
		c.expect(t, line+"\r\n", "CLIENT_ERROR unauthenticated\r\n")
	}
	c.expect(t, "set k 0 0 7\r\nann two\r\nget k\r\n", "CLIENT_ERROR authentication failure\r\nCLIENT_ERROR unauthenticated\r\n")
	c.expect(t, "set k 0 0 3\r\nann\r\n", "CLIENT_ERROR bad authentication token format\r\n")
	c.expectUntouched(t)
	c.expect(t, "set k 0 0 13\r\nann two words\r\nget k\r\n", "STORED\r\nEND\r\n")
}

func TestBytesBeforeLoginAreLimited(t *testing.T) {
	for name, request := range map[string]string{
		"a long token":   "set k 0 0 5000\r\n",
		"a long value":   "add k 0 0 100000\r\n",
		"quit":           "quit\r\n",
		"a long get":     "get " + strings.Repeat("k ", 2000),
		"endless trying": strings.Repeat("set k 0 0 5\r\nann x\r\n", 5000),
	} {
		c := guardedClient(t, "-Y", "users")
		c.send(t, []byte(request), 0)
		if !c.closed {
			t.Errorf("%s left the connection open", name)
		}
	}
}

func TestNothingWorksBeforeASASLLogin(t *testing.T) {
	statusOf := func(c *client, request string) status { return status(be.Uint16(c.send(t, []byte(request), 0)[6:])) }
	for code, op := range opcodes {
		if op.operation == opSASL || op.operation == opVersion {
			continue
		}
		c, key := guardedClient(t, "-S", "-m", "2"), ""
		if op.key != absent {
			key = "k"
		}
		if got := statusOf(c, binaryRequest(byte(code), strings.Repeat("\x00", int(op.extras)), key, "")); got != statusAuthError || !c.closed {
			t.Fatalf("opcode %#x: status %#x", code, got)
		}
		c.expectUntouched(t)
	}
	c := guardedClient(t, "-S")
	good, bad := binaryRequest(opSASLAuth, "", "PLAIN", "\x00ann\x00two words"), binaryRequest(opSASLAuth, "", "PLAIN", "\x00ann\x00x")
	step := binaryRequest(0x22, "", "PLAIN", "\x00ann\x00two words")
	if statusOf(c, step) != statusAuthError || statusOf(c, binaryRequest(opSASLAuth, "", "PLAIN", "")) != statusAuthContinue || statusOf(c, step) != statusOK {
		t.Fatal("a step must work after a challenge, and only then")
	}
	if statusOf(c, bad) != statusAuthError || statusOf(c, good) != statusOK || statusOf(c, binaryRequest(0, "", "k", "")) != statusNotFound {
		t.Fatal("a wrong password must fail, and the right one open the cache")
	}
	// A failed login ends the earlier one, also for what is pipelined behind it.
	c.send(t, []byte(bad+binaryRequest(0x01, strings.Repeat("\x00", 8), "k", "v")), 0)
	if !c.closed || c.svc.Stats.Store().Counts.Total(counts.Items) != 0 {
		t.Fatal("a request behind a failed login was carried out")
	}
}

type panickingSampler struct{}

func (panickingSampler) Sample(string, []byte, time.Duration) { panic("for the test") }

func TestAPanicOutsideTheStoreClosesOnlyItsConnection(t *testing.T) {
	c := newClient(t, nil)
	c.svc.Sampler = panickingSampler{}
	if _, _, next := c.Feed(&c.session, []byte("set k 0 0 1\r\na\r\n"), make([]byte, 0, 4096)); next.Action != Close {
		t.Fatal("the connection stays open")
	}
	c.svc.Sampler = nil
	c.svc.Stats.Reset() // the count of panics
	c.svc.Open(&c.session, &stats.Conn{}, 0)
	c.expect(t, "get k\r\n", "VALUE k 0 1\r\na\r\nEND\r\n")
}

func TestAPanicInsideTheStoreIsNotRecovered(t *testing.T) {
	c := newClient(t, nil, "-m", "2")
	c.svc.store.OnEviction(func(*store.Item) { panic("for the test") })
	defer func() {
		if recover() == nil {
			t.Fatal("a store that may be damaged goes on serving")
		}
	}()
	for _, key := range "abcdef" {
		c.Feed(&c.session, []byte("set "+string(key)+" 0 0 900000\r\n"+strings.Repeat("v", 900_000)+"\r\n"), make([]byte, 0, 4096))
	}
}

func TestLongRequestsLetOthersHaveATurn(t *testing.T) {
	for _, input := range []string{"get" + strings.Repeat(" a", 100_000) + "\r\n", strings.Repeat("stats items\r\n", 100)} {
		c := newClient(t, nil)
		if consumed, _, next := c.Feed(&c.session, []byte(input), make([]byte, 0, 64<<10)); next.Action != Yield || consumed > len(input)/10 {
			t.Errorf("%.20q: one turn took %d of %d bytes", input, consumed, len(input))
		}
	}
}

func TestTheDebugLogHasNoValueOrPassword(t *testing.T) {
	c := guardedClient(t, "-Y", "users", "-vv")
	var log strings.Builder
	c.svc.Log = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	c.send(t, []byte("words\r\nset k 0 0 13\r\nann two words\r\nset \x1b 0 0 5\r\n98765\r\nget \x1b\r\nincr \x1b 0\r\n98765\r\nflush_all\r\n"), 0)
	text := log.String()
	if strings.Contains(text, "words") || strings.Contains(text, "98765") || strings.Contains(text, "\x1b") ||
		!strings.Contains(text, `command=flush_all key="" reply=OK`) {
		t.Fatal(text)
	}
}

func TestNothingStreamsOverUDP(t *testing.T) {
	c := newClient(t, nil)
	c.session.conn.Endpoint.Network = "udp"
	c.expect(t, "lru_crawler metadump all\r\nwatch\r\n", "ERROR metadump not allowed\r\nCLIENT_ERROR watch commands not allowed\r\n")
}

func TestPrefixStatisticsAreBounded(t *testing.T) {
	c := newClient(t, nil, "-D", ":")
	for i := range 5000 {
		c.send(t, fmt.Appendf(nil, "get %0200d:k\r\n", i), 0)
	}
	if n := len(c.send(t, []byte("stats detail dump\r\n"), 0)); n < 32<<10 || n > 128<<10 {
		t.Fatalf("the dump has %d bytes", n)
	}
}
