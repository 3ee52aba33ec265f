package ctl

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/client"
	"github.com/warmshelf/warmshelf/internal/client/clienttest"
	"github.com/warmshelf/warmshelf/internal/snapshot"
	"github.com/warmshelf/warmshelf/warmshelftest"
)

func TestEvictedItemsAreCounted(t *testing.T) {
	const items = 2500
	source, path := startServer(t), filepath.Join(t.TempDir(), "dump")
	var sets strings.Builder
	for i := range items {
		fmt.Fprintf(&sets, "set n%d 0 0 8000\r\n%8000d\r\n", i, i)
	}
	say(t, source, sets.String(), strings.Repeat("STORED\r\n", items))
	run(t, "-s", source, "dump", path).expect(t, 0, "dumped 2500, skipped 0, vanished 0, stale 0, failed 0\n", "")
	kept := func(target string) int { return strings.Count(run(t, "-s", target, "keys", "--prefix", "n").out, "\n") }

	target := warmshelftest.Start(t, "-m", "8", "-o", "no_compression").Addr()
	run(t, "-s", target, "set", "own", strings.Repeat("x", 500_000)).expect(t, 0, "", "") // its eviction must not count
	r := run(t, "copy", "--from", source, "--to", target)
	lost := items - kept(target)
	r.expect(t, exitPartial, fmt.Sprintf("copied 2500, skipped 0, vanished 0, stale 0, failed 0, evicted %d\n", lost),
		fmt.Sprintf("the target evicted %d of the 2500 items copied", lost))

	target = warmshelftest.Start(t, "-m", "8", "-o", "no_compression").Addr()
	r = run(t, "-s", target, "restore", path, "--json")
	var report struct{ Restored, Evicted int }
	if err := json.Unmarshal([]byte(r.out), &report); err != nil || r.code != exitPartial || report.Restored != items || report.Evicted != items-kept(target) {
		t.Errorf("got %+v, and the target has %d items", r, kept(target))
	}
}

func TestEvictionCheckOfEachKindOfTarget(t *testing.T) {
	path := filepath.Join(t.TempDir(), "dump")
	if err := snapshot.WriteFile(path, snapshot.Header{SavedAt: time.Now()}, func(w *snapshot.Writer) error {
		return w.Write(&snapshot.Record{Key: []byte("k")}, []byte("v"))
	}); err != nil {
		t.Fatal(err)
	}
	const (
		restored      = "restored 1, skipped 0, vanished 0, stale 0, failed 0"
		one, two, ask = "STAT evictions 1\r\nEND\r\n", "STAT evictions 2\r\nEND\r\n", "mg k u f t c\r\n"
		look          = "me k\r\n"
		proxy         = "STAT proxy_conn_requests 1\r\n" + one
	)
	for name, c := range map[string]struct {
		before, after string
		check         []string
		code          int
		out, message  string
	}{
		"no evictions":          {one, one, nil, 0, restored, ""},
		"only its own evicted":  {one, two, []string{look, "ME k exp=-1\r\n"}, 0, restored, ""},
		"statistics reset":      {two, one, []string{look, "EN\r\n"}, exitPartial, restored + ", evicted 1", "evicted 1 of"},
		"memcached's own proxy": {proxy, proxy, []string{ask, "EN\r\n"}, exitPartial, restored + ", evicted 1", "evicted 1 of"},
		"a proxy without meta": {clienttest.HangUp, clienttest.HangUp, []string{ask, clienttest.HangUp, "get k\r\n", "END\r\n"},
			exitPartial, restored + ", evicted 1", "evicted 1 of"},
		"a failed check": {one, two, []string{look, "SERVER_ERROR no\r\n", ask, clienttest.HangUp, "get k\r\n", clienttest.HangUp},
			exitPartial, restored, "checking them for evictions failed: refused: SERVER_ERROR no"},
	} {
		t.Run(name, func(t *testing.T) {
			steps := []string{"get warmshelfctl:ping\r\n", "END\r\n", askStats, c.before, "add k 0 0 1\r\nv\r\n", "STORED\r\n", askStats, c.after}
			run(t, "-s", clienttest.Script(t, append(steps, c.check...)...), "restore", path).expect(t, c.code, c.out+"\n", c.message)
		})
	}
}

func TestExpiredItemsDoNotCountAsEvicted(t *testing.T) {
	empty := server{client.Node{Address: startServer(t)}, client.Options{Timeout: time.Minute}}
	check := (&app{Environment: Environment{Getenv: func(string) string { return "" }}}).newTransfer(0).startEvictionCheck(t.Context(), empty)
	defer check.stored.close()
	for _, end := range []time.Time{{}, time.Now().Add(time.Hour), time.Now().Add(time.Second)} {
		check.remember(&client.Item{Key: "k", ExpiresAt: end})
	}
	if got, err := check.countAbsent(t.Context(), (*client.Conn).Absent); got != 2 || err != nil {
		t.Errorf("got %d (%v), want 2", got, err)
	}
}
