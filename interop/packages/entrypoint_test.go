package packages

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func TestContainerEntrypoint(t *testing.T) {
	bin := t.TempDir()
	write(t, bin+"/memcached", "#!/bin/sh\nprintf '[%s]' memcached \"$@\"\n")
	env := []string{"PATH=" + bin + ":" + os.Getenv("PATH")}
	for want, args := range map[string][]string{
		"[memcached]":                nil,
		"[memcached][-m 8192][-v]":   {"-m 8192", "-v"},
		"[memcached][--port=1]":      {"--port=1"},
		"[memcached][-I][1M]":        {"memcached", "-I", "1M"},
		"[memcached][-S] from shell": {"sh", "-euc", "memcached -S; echo ' from shell'"},
	} {
		if got := strings.TrimSpace(run(t, bin, env, checkout(t)+"/deploy/docker-entrypoint.sh", args...)); got != want {
			t.Errorf("%q: got %s, want %s", args, got, want)
		}
	}
}

// Zulip's container writes a password file into its home, and then becomes memcached.
func TestContainerThatWritesItsOwnPasswords(t *testing.T) {
	bin, home, port := harness.Dir(t), harness.Dir(t), harness.FreePort(t)
	run(t, bin, nil, "install", harness.Binary(t), "memcached")
	run(t, bin, nil, "install", checkout(t)+"/deploy/docker-entrypoint.sh", ".")
	run(t, bin, nil, "ln", "-s", "docker-entrypoint.sh", "entrypoint.sh")
	const script = `echo mech_list: plain >"$SASL_CONF_PATH"
		printf 'zulip@%s:secret\n' "$(hostname)" localhost >"$MEMCACHED_SASL_PWDB"
		exec memcached -S -l 127.0.0.1 -p "$0"`
	server := harness.Launch(t, harness.Command{
		Path: bin + "/entrypoint.sh", Args: []string{"sh", "-euc", script, port},
		Env: []string{
			"PATH=" + bin + ":" + os.Getenv("PATH"),
			"SASL_CONF_PATH=" + home + "/memcached.conf", "MEMCACHED_SASL_PWDB=" + home + "/memcached-sasl-db",
		},
		User: &syscall.Credential{Uid: 11211, Gid: 11211},
	}, harness.Loopback(port))
	stats := run(t, bin, nil, "memcstat", "--binary", "--servers="+server.Addr, "--username=zulip@localhost", "--password=secret")
	expectIn(t, stats, "auth_errors: 0\n", "warmshelf_version: ")
}
