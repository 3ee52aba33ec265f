// Package ctl_test runs the warmshelfctl binary against real memcached: the one
// on the PATH, or $MEMCACHED_BIN.
package ctl_test

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "warmshelfctl-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "warmshelfctl")
	build := exec.Command("go", "build", "-o", binary, "./cmd/warmshelfctl")
	if build.Dir, err = harness.RepositoryRoot(); err != nil {
		panic(err)
	}
	if output, err := build.CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v\n%s", err, output))
	}
	harness.Main(m)
}

func memcachedCommand(t *testing.T, args ...string) harness.Command {
	return harness.Command{Path: harness.Tool(t, cmp.Or(os.Getenv("MEMCACHED_BIN"), "memcached")), Args: append(harness.StayRoot(), args...)}
}

func memcached(t *testing.T, args ...string) string {
	return harness.StartCommand(t, memcachedCommand(t, args...)).Addr
}

// ctl checks the exit code and returns standard output, or the messages of a failure.
func ctl(t *testing.T, code int, args ...string) string {
	t.Helper()
	var messages strings.Builder
	command := exec.CommandContext(t.Context(), binary, args...)
	command.Env, command.Stderr = []string{"TMPDIR=" + os.TempDir()}, &messages
	output, err := command.Output()
	if command.ProcessState.ExitCode() != code {
		t.Fatalf("%.300q: want exit %d, got %v\n%s%s", args, code, err, output, &messages)
	}
	return string(output) + messages.String()
}

func expect(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got %.300q, want %.300q", got, want)
	}
}

func expectPart(t *testing.T, got, part string) {
	t.Helper()
	if !strings.Contains(got, part) {
		t.Errorf("%.300q lacks %q", got, part)
	}
}

func encodeKey(key string) string { return base64.StdEncoding.EncodeToString([]byte(key)) }

func secondsLeft(t *testing.T, conn *harness.Conn, key string) int {
	t.Helper()
	conn.Send("mg " + key + " t u\r\n")
	seconds, err := strconv.Atoi(strings.TrimPrefix(conn.Line(), "HD t"))
	if err != nil {
		t.Fatal(err)
	}
	return seconds
}

func TestEveryWayIn(t *testing.T) {
	password := []string{"--user", harness.User, "--password-file", harness.File(t, "password", harness.Password+"\n")}
	wrong := []string{"--user", harness.User, "--password-file", harness.File(t, "password", "wrong")}
	use := func(t *testing.T, flags ...string) {
		with := func(code int, args ...string) string { return ctl(t, code, append(args, flags...)...) }
		for _, key := range []string{"plain", "a b\x1b", "noreply"} {
			with(0, "set", key, "v\r\n", "--flags", "9", "--ttl", "2400h")
			expectPart(t, with(0, "get", key, "--json"), `"value":"v\r\n","flags":9`)
			with(1, "set", "--add", key, "other")
			with(0, "delete", key)
			with(1, "get", key)
		}
		expectPart(t, with(0, "stats", "settings", "--json"), `"maxbytes":67108864`)
		expectPart(t, with(0, "top", "-n", "1", "-i", "100ms"), ", up ")
	}
	t.Run("TCP", func(t *testing.T) { use(t, "-s", memcached(t)) })
	t.Run("Unix socket", func(t *testing.T) {
		path := filepath.Join(harness.Dir(t), "socket")
		use(t, "-s", harness.Launch(t, memcachedCommand(t, "-s", path), path).Addr)
	})
	t.Run("TLS", func(t *testing.T) {
		c := harness.NewCertificate(t)
		s := memcached(t, append(c.ServerArgs(), "-o", "ssl_verify_mode=2,ssl_ca_cert="+c.CertFile)...)
		flags := []string{"-s", s, "--tls-ca", c.CertFile, "--tls-cert", c.CertFile, "--tls-key", c.KeyFile}
		use(t, flags...)
		ctl(t, 0, append(flags, "set", "k", "v")...)
		expect(t, ctl(t, 0, append(flags, "keys")...), "k\n")
		ctl(t, 3, "stats", "-s", s, "--tls-ca", c.CertFile)
		expectPart(t, ctl(t, 3, "stats", "-s", s, "--tls"), "certificate")
		expectPart(t, ctl(t, 3, "stats", "-s", s), "TLS")
	})
	t.Run("text login", func(t *testing.T) {
		s := memcached(t, "-Y", harness.AuthFile(t))
		use(t, append(password, "-s", s)...)
		ctl(t, 4, "get", "k", "-s", s)
		ctl(t, 4, "set", "k", "v", "-s", s)
		ctl(t, 4, append(wrong, "stats", "-s", s)...)
	})
	t.Run("SASL", func(t *testing.T) {
		command := memcachedCommand(t, "-S")
		command.Env = harness.SASLEnv(t)
		// Debian's build cannot read a plain password file, so warmshelf stands in for it.
		if program, err := os.ReadFile(command.Path); err != nil {
			t.Fatal(err)
		} else if !bytes.Contains(program, []byte("MEMCACHED_SASL_PWDB")) {
			command.Path = harness.Binary(t)
		}
		s, source := harness.StartCommand(t, command).Addr, memcached(t)
		use(t, append(password, "-s", s, "--sasl")...)
		ctl(t, 4, append(wrong, "stats", "-s", s, "--sasl")...)
		ctl(t, 0, "set", "k", "v", "-s", source)
		expectPart(t, ctl(t, 0, append(password, "copy", "--from", source, "--to", s, "--to-sasl")...), "copied 1,")
		expect(t, ctl(t, 0, append(password, "get", "k", "-s", s, "--sasl")...), "v")
	})
}

func TestKeysAndDeletePrefix(t *testing.T) {
	s := memcached(t)
	for _, key := range []string{"p:+%20", `p:\x00\x0a\xff`, "p:" + strings.Repeat(`\x20`, 248)} {
		ctl(t, 0, "-s", s, "set", "-e", key, "v")
		ctl(t, 0, "-s", s, "set", "other", "v")
		expect(t, ctl(t, 0, "-s", s, "keys", "--prefix", "p:"), key+"\n")
		expect(t, ctl(t, 0, "-s", s, "delete", "--prefix", "p:"), s+": deleted 1 key\n")
		expect(t, ctl(t, 0, "-s", s, "keys"), "other\n")
	}
	expectPart(t, ctl(t, 5, "-s", memcached(t, "-X"), "keys"), "not allowed")
}

func TestCopyAndDumpKeepMeaningAndLeaveTheSourceAlone(t *testing.T) {
	source, copied, restored := memcached(t), memcached(t), memcached(t)
	from := harness.Dial(t, source)
	from.Expect("set stale 0 0 1\r\nv\r\nmd stale I\r\nmg pending N1000\r\nset hour 5 3600 1\r\nv\r\n", "STORED\r\nHD\r\nHD W\r\nSTORED\r\n")
	long := strings.Repeat("a ", 125)
	ctl(t, 0, "-s", source, "set", "year", "v", "--ttl", "8760h")
	ctl(t, 0, "-s", source, "set", long, "v", "--ttl", "1h", "--flags", "6")
	left := map[string]int{"hour": secondsLeft(t, from, "hour"), "year": secondsLeft(t, from, "year")}

	file := filepath.Join(t.TempDir(), "dump")
	expect(t, ctl(t, 0, "copy", "--from", source, "--to", copied), "copied 3, skipped 0, vanished 0, stale 2, failed 0\n")
	expect(t, ctl(t, 0, "-s", source, "dump", file), "dumped 3, skipped 0, vanished 0, stale 2, failed 0\n")
	expect(t, ctl(t, 0, "-s", restored, "restore", file), "restored 3, skipped 0, vanished 0, stale 0, failed 0\n")

	from.Expect("mg hour h\r\nmg stale\r\n", "HD h0\r\nHD X W\r\n")
	for _, target := range []string{copied, restored} {
		to := harness.Dial(t, target)
		to.Expect("get stale pending hour\r\n", "VALUE hour 5 1\r\nv\r\nEND\r\n")
		for key, most := range left {
			if got := secondsLeft(t, to, key); got > most || got < most-60 {
				t.Errorf("%s has %d seconds left, and had %d", key, got, most)
			}
		}
		expectPart(t, ctl(t, 0, "-s", target, "get", "--json", long), `"value":"v","flags":6`)
		if listed := ctl(t, 0, "-s", target, "keys", "--json", "--prefix", "a "); listed == "" || strings.Contains(listed, `"expires_at":0`) {
			t.Errorf("the long key lost its expiry: %s", listed)
		}
	}
}

func TestRefusedValueLeavesTheTargetsOwn(t *testing.T) {
	source, target := memcached(t, "-I", "4m"), memcached(t)
	large := harness.File(t, "large", strings.Repeat("x", 2<<20))
	keys := []string{"plain", "a b", strings.Repeat("a ", 125)}
	for _, key := range keys {
		ctl(t, 0, "-s", source, "set", key, "--file", large)
		ctl(t, 0, "-s", target, "set", key, "own")
	}
	expectPart(t, ctl(t, 6, "copy", "--from", source, "--to", target), "copied 0, skipped 1, vanished 0, stale 0, failed 2\n")
	for _, key := range keys {
		expect(t, ctl(t, 0, "-s", target, "get", key), "own")
	}
}

func TestEvictedItemsAreCounted(t *testing.T) {
	const items = 3000
	source, file := memcached(t), filepath.Join(t.TempDir(), "dump")
	from := harness.Dial(t, source)
	for i := range items {
		from.Expect(fmt.Sprintf("set n%d 0 0 8000\r\n%8000d\r\n", i, i), "STORED\r\n")
	}
	ctl(t, 0, "-s", source, "dump", file)
	for _, args := range [][]string{{"copy", "--from", source, "--to"}, {"restore", file, "-s"}} {
		target := memcached(t, "-m", "8")
		report := ctl(t, 6, append(args, target)...)
		var stored, failed, evicted int
		_, counts, _ := strings.Cut(report, " ")
		// A full memcached refuses a store now and then.
		if _, err := fmt.Sscanf(counts, "%d, skipped 0, vanished 0, stale 0, failed %d, evicted %d\n", &stored, &failed, &evicted); err != nil {
			t.Fatalf("%q: %v", report, err)
		}
		if kept := strings.Count(ctl(t, 0, "-s", target, "keys"), "\n"); stored+failed != items || stored-evicted != kept {
			t.Errorf("%q, but the target has %d items", report, kept)
		}
	}
}
