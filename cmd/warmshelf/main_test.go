package main

import (
	"bufio"
	"context"
	"encoding/json"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/warmshelf/warmshelf/internal/servertest"
)

const beServer = "WARMSHELF_TEST_BE_SERVER"

func TestMain(m *testing.M) {
	if os.Getenv(beServer) != "" {
		main()
		return
	}
	m.Run()
}

func command(t *testing.T, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(t.Context(), servertest.Patience)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, os.Args[0], args...)
	cmd.Env = append(os.Environ(), beServer+"=1", "MEMCACHED_SASL_PWDB=/no/such")
	return cmd
}

func TestAFailedStartIsOneLineThatNamesTheCause(t *testing.T) {
	_, busy, _ := net.SplitHostPort(servertest.Start(t).Addr())
	for args, want := range map[string]string{
		"-p " + busy:              "cannot listen on tcp 127.0.0.1:" + busy + ": address already in use",
		"-p -1 -m lots":           `-m "lots"`,
		"-p -1 -I 100m":           "more than half of -m",
		"-p -1 --bogus":           "--bogus",
		"-p -1 -S":                "MEMCACHED_SASL_PWDB",
		"-p -1 -Y /no/such":       "/no/such",
		"-p -1 -o proxy_config=x": "proxy_config",
	} {
		out, err := command(t, strings.Fields("-l 127.0.0.1 "+args)...).CombinedOutput()
		if err == nil || strings.Count(string(out), "\n") != 1 || !strings.Contains(string(out), want) {
			t.Errorf("%s: %v, %q; want one line with %q", args, err, out, want)
		}
	}
}

func TestAWarningComesBeforeTheErrorThatFollowsFromIt(t *testing.T) {
	code, out := runToEnd(t, "-l 127.0.0.1 -p -1 -m 4G -I 5m")
	warning, failure, _ := strings.Cut(out, "\n")
	if code != exitUsage || !strings.Contains(warning, "write -m 4096") || !strings.Contains(failure, "more than half of -m 4") {
		t.Errorf("exit %d, %q", code, out)
	}
}

func TestItSaysWhereItListensAndStopsCleanly(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		cmd := command(t, "-l", "127.0.0.1", "-p", "-1", "--log-format", "json")
		log, err := cmd.StderrPipe()
		if err != nil {
			t.Fatal(err)
		}
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		var line struct{ Msg, On string }
		warnedOfRoot := false
		for lines := bufio.NewScanner(log); line.Msg != "listening"; {
			if !lines.Scan() || json.Unmarshal(lines.Bytes(), &line) != nil {
				t.Fatalf("the log ended with %q", lines.Text())
			}
			warnedOfRoot = warnedOfRoot || strings.HasPrefix(line.Msg, "running as root")
		}
		if warnedOfRoot != (os.Geteuid() == 0) {
			t.Errorf("warned of root: %v", warnedOfRoot)
		}
		conn, err := net.Dial("tcp", strings.TrimPrefix(line.On, "tcp:"))
		if err != nil {
			t.Fatal(err)
		}
		client := servertest.Wrap(t, conn)
		client.Do("version\r\n", "VERSION 1.6.45\r\n")
		if err := cmd.Process.Signal(signal); err != nil {
			t.Fatal(err)
		}
		client.ExpectClosed()
		if err := cmd.Wait(); err != nil {
			t.Fatalf("after %v: %v", signal, err)
		}
	}
}

func TestUnderMemcachedsNameItIntroducesItselfAsMemcachedDoes(t *testing.T) {
	const memcached = "memcached 1.6.45\n"
	for _, option := range []string{"-h", "--help", "-V", "--version", "-i", "--license"} {
		for name, want := range map[string]bool{"memcached": true, "/usr/bin/memcached-1.6": true, "/opt/memcached/warmshelf": false} {
			cmd := command(t, option)
			cmd.Args[0] = name
			out, err := cmd.Output()
			rest, isMemcached := strings.CutPrefix(string(out), memcached)
			// memcached's version stands alone. Everything else says what this program is.
			standsAlone := want && (option == "-V" || option == "--version")
			if err != nil || isMemcached != want || standsAlone && rest != "" || !standsAlone && !strings.Contains(rest, "warmshelf") {
				t.Errorf("%s %s: %v, %.100q", name, option, err, out)
			}
		}
	}
}
