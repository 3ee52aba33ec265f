package main

import (
	"bufio"
	"encoding/json"
	"net"
	"strings"
	"syscall"
	"testing"

	"github.com/warmshelf/warmshelf/internal/servertest"
)

type logLine struct {
	Level, Msg, On, Backend string
	Threads                 int
	BackendReason           string `json:"backend_reason"`
	ExitCode                int    `json:"exit_code"`
}

// startLogged runs a server until the test ends. await reads its log up to a message that begins so.
func startLogged(t *testing.T, args ...string) (hangUp func(), await func(message string) logLine) {
	cmd := command(t, append(args, "-l", "127.0.0.1", "-p", "-1", "--log-format", "json")...)
	log, err := cmd.StderrPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() }) // the end of the test's context kills it
	lines := bufio.NewScanner(log)
	return func() { _ = cmd.Process.Signal(syscall.SIGHUP) }, func(message string) (line logLine) {
		for !strings.HasPrefix(line.Msg, message) {
			if !lines.Scan() || json.Unmarshal(lines.Bytes(), &line) != nil {
				t.Fatalf("the log ended with %q, before %q", lines.Text(), message)
			}
		}
		return line
	}
}

func TestFatalErrorsAreJSONToo(t *testing.T) {
	for args, want := range map[string]int{
		"--bogus -m lots --log-format json": exitUsage,
		"--log-format=json -I 100m":         exitUsage,
		"--log-format json -Y /no/such":     exitOSErr,
		"--log-format json -d -Y /no/such":  exitOSErr,
	} {
		var line logLine
		code, out := runToEnd(t, "-l 127.0.0.1 -p -1 "+args)
		if err := json.Unmarshal([]byte(out), &line); err != nil || code != want || line.ExitCode != want || line.Level != "ERROR" || line.Msg == "" {
			t.Errorf("%s: exit %d, %q", args, code, out)
		}
	}
}

func TestTheStartSaysWhatReallyRuns(t *testing.T) {
	_, await := startLogged(t, "-m", "32", "-t", "64", "-o", "io_backend=portable")
	if got := await("listening"); got.Threads != 9 || got.Backend != "portable" || got.BackendReason != "chosen by -o io_backend" {
		t.Errorf("got %+v", got)
	}
	_, await = startLogged(t)
	if got := await("listening"); got.Backend == "" || (got.Backend == "io_uring") != (got.BackendReason == "") {
		t.Errorf("got %+v", got)
	}
}

func TestHangUpReadsThePasswordsAgain(t *testing.T) {
	path := write(t, t.TempDir()+"/passwords", "a:1\n")
	hangUp, await := startLogged(t, "-Y", path)
	address := strings.TrimPrefix(await("listening").On, "tcp:")
	logIn := func(login, want string) *servertest.Conn {
		t.Helper()
		socket, err := net.Dial("tcp", address)
		if err != nil {
			t.Fatal(err)
		}
		conn := servertest.Wrap(t, socket)
		conn.Do("set x 0 0 3\r\n"+login+"\r\n", want)
		return conn
	}
	open := logIn("a 1", "STORED\r\n")

	write(t, path, "c:3\nno colon\n")
	hangUp()
	await("keeping the old users")
	logIn("c 3", "CLIENT_ERROR authentication failure\r\n")
	logIn("a 1", "STORED\r\n")

	write(t, path, "b:2\n")
	hangUp()
	await("reloaded the passwords")
	logIn("a 1", "CLIENT_ERROR authentication failure\r\n")
	logIn("b 2", "STORED\r\n")
	open.Do("get x\r\n", "END\r\n")
}
