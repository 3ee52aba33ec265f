package main

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/internal/certs/certstest"
	"github.com/warmshelf/warmshelf/internal/servertest"
)

func runToEnd(t *testing.T, args string) (code int, out string) {
	cmd := command(t, strings.Fields(args)...)
	printed, _ := cmd.CombinedOutput()
	return cmd.ProcessState.ExitCode(), string(printed)
}

func write(t *testing.T, path, content string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// describe changes when a file in dir is made, removed or written.
func describe(t *testing.T, dir string) (state string) {
	paths, _ := filepath.Glob(dir + "/*")
	for _, path := range append(paths, dir) {
		info, err := os.Stat(path)
		if err != nil {
			t.Fatal(err)
		}
		state += fmt.Sprintln(path, info.Size(), info.Mode(), info.ModTime())
	}
	return state
}

func TestCheckFailsAsAStartDoes(t *testing.T) {
	dir, tls := t.TempDir(), certstest.New(t)
	file := write(t, dir+"/file", "no colon\n")
	const port = "-l 127.0.0.1 -p -1 "
	for args, want := range map[string]string{
		port + "-m lots":             `-m "lots"`,
		port + "-Y " + file:          "line 1 is not user:password",
		port + "-e " + dir:           "is a directory",
		port + "-e " + dir + "/no/a": "no such file",
		port + "--cluster-nodes a:b": "--cluster-nodes",
		port + "-Z -o ssl_chain_cert=" + tls.ServerCert + ",ssl_key=" + tls.ClientKey:                   "does not match",
		port + "-Z -o ssl_verify_mode=2,ssl_chain_cert=" + tls.ServerCert + ",ssl_key=" + tls.ServerKey: "ssl_ca_cert",
		"-s " + file:          "address already in use",
		"-s " + dir + "/no/s": "no such file",
	} {
		checked, said := runToEnd(t, "--check "+args)
		started, _ := runToEnd(t, args)
		if checked == 0 || checked != started || !strings.Contains(said, want) {
			t.Errorf("%s: the check gave %d and %q, and the start %d", args, checked, said, started)
		}
	}
}

func TestCheckLogsWhatAStartSurvivesAndChangesNothing(t *testing.T) {
	dir := t.TempDir()
	file := write(t, dir+"/file", "a:b:c:d e\n")
	before := describe(t, dir)
	for args, want := range map[string]string{
		"-d -e DIR/cache -P DIR/pid -s DIR/s -o ext_path=DIR/flash:64m": "",
		"-o ext_path=DIR/file:64m":                                      "holds other data",
		"-o ext_path=DIR/flash:0g":                                      "more than 0",
		"-o ext_path=DIR/flash:200t":                                    "the disk has no room",
		"-P DIR/file":                                                   "holds other data",
		"-o ext_path=DIR/no/a:64m":                                      "cannot use the file of ext_path",
		"-o ext_path=DIR/a:99p":                                         "its size must be",
		"-e " + file:                                                    "would start empty",
		"--cluster-file " + file:                                        "without a list of members",
		"--cluster-file DIR/missing":                                    "without a list of members",
		"-m 32 -t 64":                                                   "too small for the buffers",
		"-P DIR/no/pid":                                                 `-P \"`,
	} {
		code, out := runToEnd(t, "--check -l 127.0.0.1 -u root "+strings.ReplaceAll(args, "DIR", dir))
		if code != 0 || !strings.Contains(out, want) || want == "" && strings.Count(out, "\n") != 1 {
			t.Errorf("%s: exit %d, %q", args, code, out)
		}
	}
	if after := describe(t, dir); after != before {
		t.Errorf("the files were\n%s\nand are\n%s", before, after)
	}
}

func TestCheckPassesBesideTheRunningServer(t *testing.T) {
	dir := t.TempDir()
	files := "-e " + dir + "/cache -o ext_path=" + dir + "/flash:64m"
	running := servertest.Start(t, append(strings.Fields(files), "--http", "127.0.0.1:0")...)
	_, port, _ := net.SplitHostPort(running.Addr())
	code, out := runToEnd(t, fmt.Sprintf("--check -u root -l 127.0.0.1 -p %s --http %s %s", port, running.HTTPAddr(), files))
	if code != 0 || strings.Count(out, "\n") != 1 || running.Dial().Stat("total_connections") != 1 {
		t.Errorf("exit %d, %q", code, out)
	}
}
