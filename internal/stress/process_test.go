package stress

import (
	"bytes"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/servertest"
)

// A process is the built server. It is killed when its test ends.
type process struct {
	t        *testing.T
	cmd      *exec.Cmd
	portFile string
	addr     string
	exited   chan struct{}
	control  *servertest.Conn

	mu     sync.Mutex
	output bytes.Buffer
}

// start returns once the server listens.
func start(t *testing.T, args ...string) *process {
	t.Helper()
	return startThrough(t, nil, args...)
}

// startThrough has another command, which must end in exec, start the server.
func startThrough(t *testing.T, wrapper []string, args ...string) *process {
	t.Helper()
	p := launchThrough(t, wrapper, args...)
	eventually(t, "the server listens", func() bool {
		if p.hasExited() {
			t.Fatal("the server did not start")
		}
		ports, _ := os.ReadFile(p.portFile)
		port, found := strings.CutPrefix(string(ports), "TCP INET: ")
		p.addr = "127.0.0.1:" + strings.TrimSpace(port)
		return found && strings.HasSuffix(port, "\n")
	})
	return p
}

func launch(t *testing.T, args ...string) *process {
	t.Helper()
	return launchThrough(t, nil, args...)
}

func launchThrough(t *testing.T, wrapper []string, args ...string) *process {
	t.Helper()
	p := &process{t: t, portFile: filepath.Join(t.TempDir(), "ports"), exited: make(chan struct{})}
	line := slices.Concat(wrapper, []string{*binary, "-l", "127.0.0.1", "-p", "-1"}, args)
	p.cmd = exec.Command(line[0], line[1:]...)
	p.cmd.Env = append(os.Environ(), "MEMCACHED_PORT_FILENAME="+p.portFile, "GORACE=atexit_sleep_ms=0")
	p.cmd.Stderr, p.cmd.SysProcAttr = p, endWithParent()
	must(t, p.cmd.Start())
	go func() {
		_ = p.cmd.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.stop(syscall.SIGKILL)
		for _, sign := range []string{"DATA RACE", "panic", "fatal error"} {
			if strings.Contains(p.log(), sign) {
				t.Errorf("the server's log says %q", sign)
			}
		}
		if t.Failed() {
			t.Logf("log of %v:\n%.4000s", p.cmd.Args, p.log())
		}
	})
	return p
}

func (p *process) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(b)
}

func (p *process) log() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

func (p *process) awaitLog(text string) {
	p.t.Helper()
	eventually(p.t, "the log says "+text, func() bool { return strings.Contains(p.log(), text) })
}

func (p *process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

func (p *process) signal(signal syscall.Signal) { _ = p.cmd.Process.Signal(signal) }

// stop returns the exit code.
func (p *process) stop(signal syscall.Signal) int {
	p.t.Helper()
	p.signal(signal)
	return p.wait()
}

func (p *process) wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.t.Fatal("the server does not exit")
	}
	return p.cmd.ProcessState.ExitCode()
}

func (p *process) stopCleanly(signal syscall.Signal) {
	p.t.Helper()
	if code := p.stop(signal); code != 0 {
		p.t.Fatalf("exit code %d after %v", code, signal)
	}
}

func (p *process) dial() *client {
	p.t.Helper()
	c, err := dial(p.addr)
	must(p.t, err)
	p.t.Cleanup(func() { _ = c.Close() })
	return c
}

// admin is a connection that stays open, for the test's own goroutine.
func (p *process) admin() *servertest.Conn {
	p.t.Helper()
	if p.control == nil {
		conn, err := net.Dial("tcp", p.addr)
		must(p.t, err)
		p.control = servertest.Wrap(p.t, conn)
	}
	return p.control
}

func (p *process) stat(name string) int64 {
	p.t.Helper()
	return p.admin().Stat(name)
}

func (p *process) cpuTime() (total time.Duration) {
	p.t.Helper()
	stats := p.admin().Stats("")
	for _, name := range []string{"rusage_user", "rusage_system"} {
		seconds, err := strconv.ParseFloat(stats[name], 64)
		must(p.t, err)
		total += time.Duration(seconds * float64(time.Second))
	}
	return total
}

func (p *process) expectPeakWithin(limit int64) {
	p.t.Helper()
	if peak, known := p.memory("VmHWM"); known {
		p.t.Logf("peak RSS %.1f of %.1f MiB", float64(peak)/mib, float64(limit)/mib)
		if peak > limit {
			p.t.Error("RSS went past its bound")
		}
	}
}
