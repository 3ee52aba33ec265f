package ctl

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/internal/client/clienttest"
)

const (
	askList  = "lru_crawler metadump hash\r\n"
	askStats = "stats\r\n"
	timeStat = "STAT time 1700000000\r\nEND\r\n"
)

func TestUsageErrorsTouchNoServer(t *testing.T) {
	absent := t.TempDir() + "/absent"
	for want, args := range map[string][]string{
		"Did you mean this?":      {"stat"},
		"unknown flag":            {"keys", "--nope"},
		"usage: warmshelfctl get": {"get"},
		"1 to 250 bytes":          {"get", strings.Repeat("k", 251)},
		`must begin \xNN`:         {"get", "-e", `a\x1`},
		"whole number":            {"set", "k", "v", "--ttl", "500ms"},
		"not both":                {"set", "k", "v", "--file", "f"},
		"every key":               {"delete", "--prefix", ""},
		"either keys or":          {"delete", "k", "--prefix", "p"},
		"needs --prefix":          {"delete", "k", "--dry-run"},
		"--server is empty":       {"delete", "--prefix", "p", "--server", ""},
		"--discover needs":        {"delete", "--prefix", "p", "--discover", ""},
		"takes one value":         {"delete", "--prefix", "p", "--prefix", "q"},
		"given another":           {"stats", "--discover", absent + "1", "--discover", absent + "2"},
		"server is empty":         {"keys", "-s", absent, "-s", ""},
		"lists no member":         {"keys", "-s", "# none\n"},
		"is UTF-16":               {"keys", "-s", "\xff\xfe" + absent},
		"--file is empty":         {"set", "k", "--file", ""},
		"one server, not 2":       {"copy", "--from", absent + "1\n" + absent + "2", "--to", absent},
		"takes one --server":      {"get", "k", "-s", absent + "1," + absent + "2"},
		"invalid argument":        {"stats", "reset"},
		"needs a password":        {"stats", "--user", "ann"},
		"--to needs":              {"copy", "--from", absent},
		"the same server":         {"copy", "--from", absent, "--to", absent},
		"needs a regular file":    {"dump", "-"},
		"at least 100ms":          {"top", "-i", "0"},
	} {
		run(t, args...).expect(t, exitUsage, "", want)
	}
}

func TestDeletePrefixAsksTheServerFirst(t *testing.T) {
	s := clienttest.Script(t, "delete_prefix p\r\n", "DELETED 42\r\n")
	run(t, "-s", s, "delete", "--prefix", "p", "--json").expect(t, 0, `{"deleted":42,"nodes":[{"node":"`+s+`","deleted":42}]}`+"\n", "")

	// The refusal is the operator's choice, so deleting key by key is no way round it.
	s = clienttest.Script(t, "delete_prefix p\r\n", "CLIENT_ERROR not allowed\r\n")
	run(t, "-s", s, "delete", "--prefix", "p").expect(t, exitRefused, "", "CLIENT_ERROR not allowed")

	s = clienttest.Script(t, "delete_prefix p\r\n", "ERROR\r\n", askList, "key=p1\nkey=q\nkey=p2\nEND\r\n",
		"delete p1\r\ndelete p2\r\n", "DELETED\r\nNOT_FOUND\r\n")
	run(t, "-s", s, "delete", "--prefix", "p").expect(t, 0, s+": deleted 1 key\n", "")
}

func TestStatsOfDiscoveredNodes(t *testing.T) {
	a := clienttest.Script(t, askStats, "STAT version 1.6\r\nSTAT curr_items 18446744073709551000\r\nEND\r\n")
	b := clienttest.Script(t, askStats, "STAT curr_items 5\r\nEND\r\n")
	c := clienttest.Script(t, askStats, "SERVER_ERROR no\r\n")
	config := "1\n" + strings.ReplaceAll(fmt.Sprintf("a|%s b|%s c|%s\n", a, b, c), ":", "|")
	endpoint := clienttest.Script(t, "config get cluster\r\n", fmt.Sprintf("CONFIG cluster 0 %d\r\n%s\r\nEND\r\n", len(config), config))
	run(t, "--discover", endpoint, "stats", "--json").expect(t, exitPartial, fmt.Sprintf(
		`{"nodes":[{"node":%q,"stats":{"curr_items":18446744073709551000,"version":"1.6"}},{"node":%q,"stats":{"curr_items":5}},`+
			`{"node":%q,"error":"refused: SERVER_ERROR no"}],"total":{"curr_items":18446744073709551005}}`+"\n", a, b, c), c+": refused")

	run(t, "--discover", clienttest.Script(t, "config get cluster\r\n", "ERROR\r\n"), "keys").expect(t, exitRefused, "", "not a discovery endpoint")
}

func TestServerTextIsEscaped(t *testing.T) {
	run(t, "-s", clienttest.Script(t, askStats, "STAT a\x07 \x1b[2J\xc2\x9b\r\nEND\r\n"), "stats").expect(t, 0, `a\x07  \x1b[2J\xc2\x9b`+"\n", "")
	run(t, "-s", clienttest.Script(t, askStats, "SERVER_ERROR \x1b[2J\r\n"), "stats").expect(t, exitRefused, "", `SERVER_ERROR \x1b[2J`)
	run(t, "-s", clienttest.Script(t, "mg \xff u f t c v\r\n", "VA 7 f1 t-1 c2\r\n\x1b\x7f\xc2\x9b\u202e\r\n"), "get", "--json", "\xff").expect(t, 0,
		`{"key_base64":"/w==","value":"\u001b\u007f\u009b\u202e","flags":1,"ttl":-1,"cas":2}`+"\n", "")
}

func TestGetThroughAProxyWithoutMetaCommands(t *testing.T) {
	s := clienttest.Script(t, "mg k u f t c v\r\n", clienttest.HangUp, "get k\r\n", "VALUE k 0 1\r\nv\r\nEND\r\n")
	run(t, "-s", s, "get", "k").expect(t, 0, "v", "")
}

func TestFailedDumpLeavesTheEarlierFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "dump")
	if err := os.WriteFile(path, []byte("earlier"), 0o600); err != nil {
		t.Fatal(err)
	}
	for reply, code := range map[string]int{clienttest.HangUp: exitConnection, "SERVER_ERROR out of memory\r\n": exitRefused} {
		s := clienttest.Script(t, askList, "key=k\nEND\r\n", askStats, timeStat, "mg k u f t c v Luncounted\r\n", reply)
		run(t, "-s", s, "dump", "--force", path).expect(t, code, "", "cannot write")
		content, _ := os.ReadFile(path)
		if files, _ := os.ReadDir(filepath.Dir(path)); string(content) != "earlier" || len(files) != 1 {
			t.Errorf("left %q and %v", content, files)
		}
	}
}

func TestCopyCountsVanishedAndFailedItemsAndLogsInPerSide(t *testing.T) {
	source := clienttest.Script(t, askList, "key=a\nkey=b\nkey=c\nEND\r\n", askStats, timeStat,
		"mg a u f t c v Luncounted\r\nmg b u f t c v Luncounted\r\nmg c u f t c v Luncounted\r\n", "EN\r\nVA 1 f0 t1 c1\r\nv\r\nVA 1 f0 t-1 c2\r\nv\r\n")
	const ask, demand, login = "get warmshelfctl:ping\r\n", "CLIENT_ERROR unauthenticated\r\n", "set login 0 0 6\r\nann pw\r\n"
	target := clienttest.Script(t, ask, demand, login, "STORED\r\n", ask, "END\r\n",
		ask, demand, login, "STORED\r\n", askStats, timeStat,
		ask, demand, login, "STORED\r\n", "add c 0 0 1\r\nv\r\n", "SERVER_ERROR object too large for cache\r\n")
	runWith(t, "", map[string]string{passwordVariable: "pw"}, "copy", "--from", source, "--to", target, "--to-user", "ann").expect(t, exitPartial,
		"copied 0, skipped 0, vanished 2, stale 0, failed 1\n", "c: refused: SERVER_ERROR object too large")
}

func TestSASLSaysWhatItCannotDo(t *testing.T) {
	s := clienttest.Script(t)
	for _, args := range [][]string{{"keys"}, {"delete", "--prefix", "p"}, {"dump", t.TempDir() + "/dump"}} {
		run(t, append(args, "-s", s, "--sasl")...).expect(t, exitRefused, "", "binary protocol, which cannot list keys")
	}
}

func TestManualsCoverEveryCommandAndExitCode(t *testing.T) {
	page := run(t, "man").out
	doc, err := os.ReadFile("../../docs/warmshelfctl.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, command := range new(app).rootCommand().Commands() {
		if !command.Hidden && (!strings.Contains(page, `.SS "`+command.Name()) || !strings.Contains(string(doc), "| `"+command.Name())) {
			t.Errorf("%s is not documented", command.Name())
		}
	}
	for _, exit := range exitMeanings {
		if !strings.Contains(strings.ReplaceAll(string(doc), "`", ""), fmt.Sprintf("| %d | %s |", exit.code, exit.meaning)) {
			t.Errorf("exit code %d is not documented", exit.code)
		}
	}
}
