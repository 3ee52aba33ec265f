package ctl

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/snapshot"
)

func sortedLines(r result) result {
	lines := strings.SplitAfter(r.out, "\n")
	slices.Sort(lines)
	r.out = strings.Join(lines, "")
	return r
}

func expectTTL(t *testing.T, address, key string, most int64) {
	t.Helper()
	var item struct{ TTL int64 }
	r := run(t, "-s", address, "get", "--json", key)
	if err := json.Unmarshal([]byte(r.out), &item); err != nil || item.TTL > most || item.TTL < most-60 {
		t.Errorf("%s: got %+v, want at most %d seconds", key, r, most)
	}
}

func TestSetGetDelete(t *testing.T) {
	s := startServer(t)
	value := "\x00\x1b[2J\r\nEND\r\n\xff"
	runWith(t, value, nil, "-s", s, "set", "k", "--flags", "7", "--ttl", "1h").expect(t, 0, "", "")
	say(t, s, "get k\r\n", fmt.Sprintf("VALUE k 7 %d\r\n%s\r\nEND\r\n", len(value), value))
	runWith(t, "", map[string]string{serverVariable: s}, "get", "k").expect(t, 0, value, "")
	expectTTL(t, s, "k", 3600)
	run(t, "-s", s, "set", "late", "v", "--ttl", "500000h").expect(t, 0, "", "will expire at 2038-01-19T03:14:07Z")
	run(t, "-s", s, "set", "--add", "k", "other").expect(t, exitNoMatch, "", "already exists")
	run(t, "-s", s, "delete", "--json", "absent", "k").expect(t, exitNoMatch,
		`{"key":"absent","deleted":false}`+"\n"+`{"key":"k","deleted":true}`+"\n", "absent: key not found")
	run(t, "-s", s, "get", "k").expect(t, exitNoMatch, "", "key not found")
}

func TestListedKeysCanBeGivenBack(t *testing.T) {
	s := startServer(t)
	run(t, "-s", s, "set", "a b\\\r\nflush_all\x1b\xff", "v").expect(t, 0, "", "")
	const printed = `a\x20b\x5c\x0d\x0aflush_all\x1b\xff`
	run(t, "-s", s, "keys").expect(t, 0, printed+"\n", "")
	run(t, "-s", s, "get", "-e", printed).expect(t, 0, "v", "")
	run(t, "-s", s, "delete", "-e", "--prefix", `a\x20`).expect(t, 0, s+": deleted 1 key\n", "")
	run(t, "-s", s, "keys").expect(t, 0, "", "")
}

func TestDeletePrefixOnSeveralNodes(t *testing.T) {
	a, b, down := startServer(t), startServer(t), t.TempDir()+"/down"
	say(t, a, "set p:1 0 0 1\r\nv\r\nset q:p: 0 0 1\r\nv\r\n", "STORED\r\nSTORED\r\n")
	say(t, b, "set p:2 0 0 1\r\nv\r\n", "STORED\r\n")
	run(t, "-s", a+","+b, "delete", "--prefix", "p:", "--dry-run").expect(t, 0, a+" p:1\n"+b+" p:2\n", "would delete 2 keys")
	run(t, "-s", a+","+down, "-s", b, "-s", a, "delete", "--prefix", "p:").expect(t, exitPartial,
		a+": deleted 1 key\n"+b+": deleted 1 key\n", down+": connection failed")
	run(t, "-s", a+","+b, "keys").expect(t, 0, a+" q:p:\n", "")
}

// startSource returns a server with 2,504 ordinary items, a stale one and a placeholder.
func startSource(t *testing.T) (address, large string) {
	s := startServer(t)
	var sets strings.Builder
	for i := range 2500 {
		fmt.Fprintf(&sets, "set n%d 0 0 1\r\nv\r\n", i)
	}
	say(t, s, sets.String(), strings.Repeat("STORED\r\n", 2500))
	large = strings.Repeat("0123456789", 70_000)
	say(t, s, "set large 0 0 700000\r\n"+large+"\r\nset timed 4294967295 1000 0\r\n\r\nms YSBi 1 b F3\r\nx\r\nset both 0 0 3\r\nold\r\n",
		"STORED\r\nSTORED\r\nHD\r\nSTORED\r\n")
	say(t, s, "set stale 0 0 1\r\nv\r\nmd stale I\r\nmg pending N1000\r\n", "STORED\r\nHD\r\nHD W\r\n")
	return s, large
}

func expectMoved(t *testing.T, source, target, large string) {
	t.Helper()
	say(t, target, "get both\r\nget stale\r\nget pending\r\nmg YSBi b f v\r\nmg timed f\r\nmg n2499 t\r\n",
		"VALUE both 0 3\r\nnew\r\nEND\r\nEND\r\nEND\r\nVA 1 f3\r\nx\r\nHD f4294967295\r\nHD t-1\r\n")
	run(t, "-s", target, "get", "large").expect(t, 0, large, "")
	expectTTL(t, target, "timed", 999)
	say(t, source, "mg stale\r\n", "HD X W\r\n") // the win token is still on offer
}

func TestCopy(t *testing.T) {
	source, large := startSource(t)
	target := startServer(t)
	say(t, target, "set both 0 0 3\r\nnew\r\n", "STORED\r\n")
	run(t, "copy", "--from", source, "--to", target).expect(t, 0, "copied 2503, skipped 1, vanished 0, stale 2, failed 0\n", "")
	expectMoved(t, source, target, large)
	run(t, "copy", "--from", source, "--to", target, "--json", "--prefix", "n24", "--rate", "5000").expect(t, 0,
		`{"copied":0,"evicted":0,"failed":0,"skipped":111,"stale":0,"vanished":0}`+"\n", "")
}

func TestDumpAndRestore(t *testing.T) {
	source, large := startSource(t)
	target, path := startServer(t), filepath.Join(t.TempDir(), "dump")
	say(t, target, "set both 0 0 3\r\nnew\r\n", "STORED\r\n")
	run(t, "-s", source, "dump", path).expect(t, 0, "dumped 2504, skipped 0, vanished 0, stale 2, failed 0\n", "")

	whole, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path+".cut", whole[:len(whole)-1], 0o600); err != nil {
		t.Fatal(err)
	}
	run(t, "-s", target, "restore", path+".cut").expect(t, exitFile, "", "snapshot is truncated")
	run(t, "-s", target, "keys").expect(t, 0, "both\n", "")

	run(t, "-s", target, "restore", path).expect(t, 0, "restored 2503, skipped 1, vanished 0, stale 0, failed 0\n", "")
	expectMoved(t, source, target, large)
	run(t, "-s", target, "restore", path, "--overwrite", "--prefix", "bo").expect(t, 0, "restored 1, skipped 0, vanished 0, stale 0, failed 0\n", "")
	run(t, "-s", target, "get", "both").expect(t, 0, "old", "")
}

func TestRestoreOfARestartFile(t *testing.T) {
	s, path, now := startServer(t), filepath.Join(t.TempDir(), "saved"), time.Now()
	header := snapshot.Header{SavedAt: time.Unix(1_700_000_000, 0), FlushAt: now.Add(time.Hour)}
	if err := snapshot.WriteFile(path, header, func(w *snapshot.Writer) error {
		for key, record := range map[string]snapshot.Record{
			"forever": {}, "soon": {ExpiresAt: now.Add(10 * time.Minute).UnixMilli()}, "gone": {ExpiresAt: now.UnixMilli()},
			"held": {State: snapshot.Held}, "stale": {State: snapshot.Stale}, "pending": {State: snapshot.WinSent},
		} {
			record.Key = []byte(key)
			if err := w.Write(&record); err != nil {
				return err
			}
		}
		return w.Write(&snapshot.Record{Key: []byte("refreshing"), State: snapshot.WinSent | snapshot.Fetched}, []byte("valid"))
	}); err != nil {
		t.Fatal(err)
	}
	run(t, "restore", "--check", path).expect(t, 0, path+" is sound: 7 items, saved 2023-11-14T22:13:20Z\n", "")
	run(t, "-s", s, "restore", path).expect(t, 0, "restored 3, skipped 0, vanished 1, stale 3, failed 0\n", "")
	sortedLines(run(t, "-s", s, "keys")).expect(t, 0, "forever\nrefreshing\nsoon\n", "")
	expectTTL(t, s, "forever", 3599)
	expectTTL(t, s, "soon", 599)
}
