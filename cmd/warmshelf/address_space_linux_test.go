//go:build !race

// The race detector alone reserves more than any limit worth testing.

package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/internal/servertest"
)

func TestItServesInTwoGiBOfAddressSpace(t *testing.T) {
	cmd := command(t, "-l", "127.0.0.1", "-p", "-1", "-m", "64", "-t", "16", "--log-format", "json")
	cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", `ulimit -v 2097152 && exec "$@"`, "sh"}, cmd.Args...)
	log, err := cmd.StderrPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = cmd.Process.Kill(), cmd.Wait() }()
	var line struct{ Msg, On string }
	for lines := bufio.NewScanner(log); line.Msg != "listening"; {
		if !lines.Scan() || json.Unmarshal(lines.Bytes(), &line) != nil {
			t.Fatalf("the log ended with %q", lines.Text())
		}
	}
	value := strings.Repeat("v", 500_000)
	for i := range 200 { // more than fits, through every thread
		conn, err := net.Dial("tcp", strings.TrimPrefix(line.On, "tcp:"))
		if err != nil {
			t.Fatal(err)
		}
		servertest.Wrap(t, conn).Do(fmt.Sprintf("ms k%d %d\r\n%s\r\nmg k%[1]d s\r\n", i, len(value), value), "HD\r\nHD s500000\r\n")
	}
}
