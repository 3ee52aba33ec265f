// Package process starts servers on loopback and reads what the kernel knows
// about them.
package process

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// patience bounds a start or a stop, either of which may move a large file.
const patience = 2 * time.Minute

// Server is a running child process that speaks the memcached protocol.
type Server struct {
	Port int
	// StartTime is the time from its launch to its first answer.
	StartTime time.Duration

	tls     *tls.Config
	command *exec.Cmd
	log     *os.File
	exited  chan struct{}
}

// Start launches a server on a free port and waits for its first answer. The
// caller must Close it. client is how to reach a server that args give TLS, and otherwise nil.
func Start(path string, args []string, cpus []int, client *tls.Config) (*Server, error) {
	port, err := freePort()
	if err != nil {
		return nil, err
	}
	logFD, err := unix.MemfdCreate("server log", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("creating a log: %w", err)
	}
	common := []string{"-l", "127.0.0.1", "-p", strconv.Itoa(port)}
	if os.Geteuid() == 0 {
		common = append(common, "-u", "root")
	}
	s := &Server{
		Port:    port,
		tls:     client,
		command: exec.Command(path, append(common, args...)...),
		log:     os.NewFile(uintptr(logFD), "server log"),
		exited:  make(chan struct{}),
	}
	s.command.Stdout, s.command.Stderr = s.log, s.log
	s.command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	launched := time.Now()
	if err := startOn(s.command, cpus); err != nil {
		s.log.Close()
		return nil, err
	}
	go func() {
		_ = s.command.Wait() // ProcessState keeps the result
		close(s.exited)
	}()
	for {
		_, err := s.ask("get ready\r\n")
		if err == nil {
			s.StartTime = time.Since(launched)
			return s, nil
		}
		if s.exitsWithin(time.Millisecond) || time.Since(launched) > patience {
			defer s.Close()
			return nil, s.Explain(fmt.Errorf("the server did not start: %w", err))
		}
	}
}

func freePort() (int, error) {
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	return listener.Addr().(*net.TCPAddr).Port, nil
}

// ask sends a request on a new connection and returns the lines before END.
func (s *Server) ask(request string) ([]string, error) {
	conn, err := net.Dial("tcp4", "127.0.0.1:"+strconv.Itoa(s.Port))
	if err != nil {
		return nil, err
	}
	if s.tls != nil {
		conn = tls.Client(conn, s.tls)
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(patience)); err != nil {
		return nil, err
	}
	if _, err := io.WriteString(conn, request); err != nil {
		return nil, err
	}
	var lines []string
	for replies := bufio.NewReader(conn); ; {
		line, err := replies.ReadString('\n')
		switch {
		case err != nil:
			return nil, err
		case line == "END\r\n":
			return lines, nil
		case !strings.HasPrefix(line, "STAT "):
			return nil, fmt.Errorf("the reply to %q was %.120q", request, line)
		}
		lines = append(lines, strings.TrimSpace(line))
	}
}

// Stats returns the reply to `stats` by name.
func (s *Server) Stats() (map[string]string, error) {
	lines, err := s.ask("stats\r\n")
	stats := map[string]string{}
	for _, line := range lines {
		name, value, _ := strings.Cut(strings.TrimPrefix(line, "STAT "), " ")
		stats[name] = value
	}
	return stats, err
}

// PID is the server's process ID.
func (s *Server) PID() int { return s.command.Process.Pid }

// CPUTime is the user and system time of all the server's threads so far. It
// comes from the scheduler's nanosecond clock, not from sampled ticks.
func (s *Server) CPUTime() (time.Duration, error) {
	// The kernel's encoding of a process's clock, as in clock_getcpuclockid(3).
	const schedulerClock = 2
	var now unix.Timespec
	if err := unix.ClockGettime(int32(^s.command.Process.Pid<<3|schedulerClock), &now); err != nil {
		return 0, fmt.Errorf("reading the server's CPU clock: %w", err)
	}
	return time.Duration(now.Nano()), nil
}

// RSS is the server's resident bytes, counted from its page tables.
func (s *Server) RSS() (int64, error) { return s.memoryField("smaps_rollup", "Rss") }

// PeakRSS is the most bytes that the server has had resident.
func (s *Server) PeakRSS() (int64, error) { return s.memoryField("status", "VmHWM") }

func (s *Server) memoryField(file, name string) (int64, error) {
	text, err := Field(fmt.Sprintf("/proc/%d/%s", s.command.Process.Pid, file), name)
	if err != nil {
		return 0, err
	}
	kib, err := strconv.ParseInt(strings.TrimSuffix(text, " kB"), 10, 64)
	return kib << 10, err
}

// Field returns the value of the first "name: value" line in a file.
func Field(path, name string) (string, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	for line := range strings.Lines(string(text)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value), nil
		}
	}
	return "", fmt.Errorf("%s has no %s", path, name)
}

// Terminate sends SIGTERM and requires a clean exit. It returns how long that
// took and the peak RSS of the server's whole life.
func (s *Server) Terminate() (took time.Duration, peakRSS int64, err error) {
	start := time.Now()
	if err := s.command.Process.Signal(syscall.SIGTERM); err != nil {
		return 0, 0, err
	}
	if !s.exitsWithin(patience) || !s.command.ProcessState.Success() {
		return 0, 0, errors.New("no clean exit after SIGTERM")
	}
	return time.Since(start), s.command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss << 10, nil
}

func (s *Server) exitsWithin(limit time.Duration) bool {
	select {
	case <-s.exited:
		return true
	case <-time.After(limit):
		return false
	}
}

// Explain adds the server's command line, state and output to an error.
func (s *Server) Explain(err error) error {
	if err == nil {
		return nil
	}
	state := "still running"
	if s.exitsWithin(200 * time.Millisecond) {
		state = s.command.ProcessState.String()
	}
	output, readErr := io.ReadAll(io.NewSectionReader(s.log, 0, 8<<10))
	return errors.Join(fmt.Errorf("%w\n%s (%s)\n%s", err, s.command, state, bytes.TrimSpace(output)), readErr)
}

// Close kills the server if it still runs.
func (s *Server) Close() {
	_ = s.command.Process.Kill() // fails only if it has exited
	<-s.exited
	s.log.Close()
}
