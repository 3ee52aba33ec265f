package process

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

const (
	daemonScenario = "PROCESS_TEST_DAEMON"
	isolatedTest   = "PROCESS_TEST_ISOLATED"
)

func TestMain(m *testing.M) {
	if scenario := os.Getenv(daemonScenario); scenario != "" {
		if err := daemonMain(scenario); err != nil {
			fmt.Println("starter:", err)
			os.Exit(1)
		}
		os.Exit(0)
	}
	m.Run()
}

// daemonMain plays a server started with -d. The daemon describes itself on a FIFO and ends.
func daemonMain(scenario string) error {
	daemon := AsDaemon()
	if daemon == nil {
		return StartDaemon()
	}
	switch scenario {
	case "fail":
		daemon.Fail(errors.New("port is busy"))
		os.Exit(1)
	case "crash":
		os.Exit(7)
	}
	if err := daemon.Ready(Detach{KeepStdio: scenario == "keep", KeepDirectory: scenario == "keep"}); err != nil {
		return err
	}
	fmt.Println("log line")
	state := fmt.Sprintf("leader=%v dir=%s", must(unix.Getsid(0)) == os.Getpid(), must(unix.Getwd()))
	return os.WriteFile(os.Args[1], []byte(state), 0)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// inOwnProcess reruns the test in a child, where it may change the process for good.
// It returns true in the child.
func inOwnProcess(t *testing.T) bool {
	t.Helper()
	if os.Getenv(isolatedTest) != "" {
		return true
	}
	cmd := exec.Command(must(os.Executable()), "-test.v", "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), isolatedTest+"=1")
	if output, err := cmd.CombinedOutput(); !strings.Contains(string(output), "--- PASS: "+t.Name()) {
		t.Errorf("%v\n%s", err, output)
	}
	return false
}

func TestDaemonOutlivesItsStarter(t *testing.T) {
	dir := must(filepath.EvalSymlinks(t.TempDir()))
	fifo := filepath.Join(dir, "state")
	check(t, unix.Mkfifo(fifo, 0o600))
	for scenario, want := range map[string][2]string{
		"quiet": {"leader=true dir=/", ""},
		"keep":  {"leader=true dir=" + dir, "log line\n"},
	} {
		logs, logWriter, err := os.Pipe()
		check(t, err)
		starter := exec.Command(must(os.Executable()), fifo)
		starter.Dir, starter.Env, starter.Stdout = dir, append(os.Environ(), daemonScenario+"="+scenario), logWriter
		check(t, starter.Run())
		logWriter.Close()
		if got := [2]string{string(must(os.ReadFile(fifo))), string(must(io.ReadAll(logs)))}; got != want {
			t.Errorf("%s: got %q, want %q", scenario, got, want)
		}
		logs.Close()
	}
}

func TestStarterReportsTheDaemonsFailure(t *testing.T) {
	for scenario, want := range map[string]string{
		"fail":  "starter: port is busy\n",
		"crash": "starter: -d: the server ended while starting: exit status 7\n",
	} {
		starter := exec.Command(must(os.Executable()))
		starter.Env = append(os.Environ(), daemonScenario+"="+scenario)
		if output, err := starter.CombinedOutput(); err == nil || string(output) != want {
			t.Errorf("%s: got %q, %v", scenario, output, err)
		}
	}
}

func TestForegroundNeedsNoSpecialCase(t *testing.T) {
	if daemon := AsDaemon(); daemon != nil || daemon.Ready(Detach{}) != nil || daemon.Fail(io.EOF) {
		t.Error("a foreground process acts as a daemon")
	}
}

func TestPIDFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "pid")
	check(t, os.WriteFile(path, []byte("1\n"), 0o600))
	check(t, RemovePIDFile(path))
	if _, err := os.Stat(path); err != nil {
		t.Error("removed another process's file")
	}
	check(t, WritePIDFile(path))
	if got := string(must(os.ReadFile(path))); got != fmt.Sprintf("%d\n", os.Getpid()) || must(os.Stat(path)).Mode() != 0o644 {
		t.Errorf("got %q with mode %v", got, must(os.Stat(path)).Mode())
	}
	check(t, RemovePIDFile(path))
	check(t, RemovePIDFile(path))
	if left := must(os.ReadDir(dir)); len(left) != 0 {
		t.Errorf("left behind: %v", left)
	}
	check(t, unix.Mkfifo(path, 0o600))
	if WritePIDFile(path) == nil || WritePIDFile(filepath.Join(dir, "missing", "pid")) == nil {
		t.Error("a bad path was accepted")
	}
}

func TestARunFileReplacesOnlyItsOwnKind(t *testing.T) {
	writePorts := func(path string) error { return WritePortFile(path, nil) }
	for content, c := range map[string]struct{ pid, ports bool }{
		"":                                {true, true},
		"\x00\x00\x00":                    {true, true},
		"1234\n":                          {true, false},
		"TCP INET: 1\nUDP INET6: 11211\n": {false, true},
		"ann:secret\n":                    {false, false},
	} {
		for _, kind := range []struct {
			check, write func(string) error
			replaces     bool
		}{{CheckPIDFile, WritePIDFile, c.pid}, {CheckPortFile, writePorts, c.ports}} {
			path := filepath.Join(t.TempDir(), "file")
			check(t, os.WriteFile(path, []byte(content), 0o600))
			checked := kind.check(path)
			written := kind.write(path)
			isKept := string(must(os.ReadFile(path))) == content
			if (checked == nil) != kind.replaces || (written == nil) != kind.replaces || (!kind.replaces && !isKept) {
				t.Errorf("%q: the check gave %v and the write %v; kept: %v", content, checked, written, isKept)
			}
		}
	}
}

func TestPortFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "ports")
	check(t, WritePortFile(path, []net.Addr{
		&net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1}, &net.UDPAddr{IP: net.IPv6loopback, Port: 2}, &net.UnixAddr{},
	}))
	if got := string(must(os.ReadFile(path))); got != "TCP INET: 1\nUDP INET6: 2\n" {
		t.Errorf("got %q", got)
	}
}

func TestUnknownUserMattersOnlyToRoot(t *testing.T) {
	want := "<nil>"
	if os.Geteuid() == 0 {
		want = `-u "no-such-user": no such user`
	}
	if got := fmt.Sprint(DropPrivileges("no-such-user")); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func softLimit(t *testing.T, resource int) uint64 {
	t.Helper()
	var limit unix.Rlimit
	check(t, unix.Getrlimit(resource, &limit))
	return limit.Cur
}

func TestRaiseFileLimit(t *testing.T) {
	if !inOwnProcess(t) {
		return
	}
	check(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 64, Max: 200}))
	check(t, DropPrivileges("54321"))
	check(t, RaiseFileLimit(100, 20))
	check(t, RaiseFileLimit(10, 20))
	if got := softLimit(t, unix.RLIMIT_NOFILE); got != 120 {
		t.Errorf("limit is %d, want 120", got)
	}
	const want = "-c 500 needs 520 open files, but the limit stays at 200 (operation not permitted); raise ulimit -n or LimitNOFILE, or lower -c"
	if err := RaiseFileLimit(500, 20); fmt.Sprint(err) != want || softLimit(t, unix.RLIMIT_NOFILE) != 200 {
		t.Errorf("got %v", err)
	}
}
