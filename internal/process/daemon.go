// Package process does what a Unix server does to its own process: detaching, pid file,
// identity and resource limits. All of it is process-wide, so only a main package should call it.
package process

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/disk"
)

// Go cannot fork, so the daemon is a second run of the program. It finds daemonVariable set
// and a pipe at reportFD, on which it writes readyReport or an error message.
const (
	daemonVariable = "WARMSHELF_DAEMON_CHILD"
	reportFD       = 3
	readyReport    = "\x00"
)

// StartDaemon runs this program again, with the same arguments, in a new session.
// It returns when that process has called Ready, or with its error if it fails first.
func StartDaemon() error {
	path, err := ownPath()
	if err != nil {
		return fmt.Errorf("-d: %w", err)
	}
	reports, reporter, err := os.Pipe()
	if err != nil {
		return fmt.Errorf("-d: %w", err)
	}
	defer reports.Close()
	child, err := os.StartProcess(path, os.Args, &os.ProcAttr{
		Env:   append(os.Environ(), daemonVariable+"=1"),
		Files: []*os.File{os.Stdin, os.Stdout, os.Stderr, reportFD: reporter},
		Sys:   &syscall.SysProcAttr{Setsid: true},
	})
	reporter.Close()
	if err != nil {
		return fmt.Errorf("-d: %w", err)
	}
	report, err := io.ReadAll(reports)
	if err != nil {
		return fmt.Errorf("-d: %w", err)
	}
	if string(report) == readyReport {
		return child.Release()
	}
	state, err := child.Wait()
	switch {
	case len(report) > 0:
		return errors.New(string(report))
	case err != nil:
		return fmt.Errorf("-d: %w", err)
	}
	return fmt.Errorf("-d: the server ended while starting: %s", state)
}

// ownPath prefers the name that the program was started by. Behind a link named memcached
// the daemon then keeps that name, by which init scripts look for it.
func ownPath() (string, error) {
	resolved, err := os.Executable()
	if err != nil {
		return "", err
	}
	if named, err := exec.LookPath(os.Args[0]); err == nil && disk.SameFile(named, resolved) {
		return named, nil
	}
	return resolved, nil
}

// A Daemon is the background process's line to the one that started it.
// A nil Daemon stands for a foreground process.
type Daemon struct{ reporter *os.File }

// AsDaemon returns nil unless StartDaemon started this process. Call it once, early.
func AsDaemon() *Daemon {
	if os.Getenv(daemonVariable) == "" {
		return nil
	}
	os.Unsetenv(daemonVariable)
	var stat unix.Stat_t
	if unix.Fstat(reportFD, &stat) != nil || stat.Mode&unix.S_IFMT != unix.S_IFIFO {
		return nil
	}
	unix.CloseOnExec(reportFD)
	return &Daemon{reporter: os.NewFile(reportFD, "daemon report")}
}

// Detach says what a daemon keeps of the place it was started from.
type Detach struct {
	KeepStdio     bool // for -v; otherwise they become /dev/null
	KeepDirectory bool // for -r and relative paths; otherwise it becomes /
}

// Ready detaches and lets StartDaemon return. In the foreground it does nothing.
func (d *Daemon) Ready(detach Detach) error {
	if d == nil || d.reporter == nil {
		return nil
	}
	if !detach.KeepDirectory {
		if err := os.Chdir("/"); err != nil {
			return fmt.Errorf("-d: %w", err)
		}
	}
	if !detach.KeepStdio {
		if err := silenceStdio(); err != nil {
			return fmt.Errorf("-d: %w", err)
		}
	}
	d.report(readyReport) // if the starter was interrupted, the server still runs
	return nil
}

// Fail hands err to StartDaemon; the caller must then exit. It returns false if nobody is
// waiting (in the foreground, or after Ready), and then the caller should print err itself.
func (d *Daemon) Fail(err error) bool {
	return d != nil && d.reporter != nil && d.report(err.Error())
}

func (d *Daemon) report(message string) (delivered bool) {
	_, err := d.reporter.WriteString(message)
	d.reporter.Close()
	d.reporter = nil
	return err == nil
}

func silenceStdio() error {
	null, err := os.OpenFile(os.DevNull, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer null.Close()
	for _, fd := range []int{unix.Stdin, unix.Stdout, unix.Stderr} {
		if err := unix.Dup2(int(null.Fd()), fd); err != nil {
			return err
		}
	}
	return nil
}
