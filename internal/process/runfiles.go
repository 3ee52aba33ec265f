package process

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"golang.org/x/sys/unix"
)

// WritePIDFile writes this process's ID to path. A reader never sees it half-written.
func WritePIDFile(path string) error { return pidFile.write(path, pidLine()) }

// RemovePIDFile removes path, unless a successor has already put its own ID there.
func RemovePIDFile(path string) error {
	content, err := os.ReadFile(path)
	if err == nil && string(content) == pidLine() {
		err = os.Remove(path)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("-P: %w", err)
	}
	return nil
}

func pidLine() string { return fmt.Sprintln(os.Getpid()) }

// WritePortFile lists the bound ports in the form of memcached's MEMCACHED_PORT_FILENAME,
// from which test harnesses learn what -p -1 chose.
func WritePortFile(path string, bound []net.Addr) error {
	var lines strings.Builder
	add := func(network string, ip net.IP, port int) {
		family := "INET"
		if ip.To4() == nil {
			family = "INET6"
		}
		fmt.Fprintf(&lines, "%s %s: %d\n", network, family, port)
	}
	for _, address := range bound {
		switch a := address.(type) {
		case *net.TCPAddr:
			add("TCP", a.IP, a.Port)
		case *net.UDPAddr:
			add("UDP", a.IP, a.Port)
		}
	}
	return portFile.write(path, lines.String())
}

// A runFile is a kind of file that tells other programs about the running server.
type runFile struct {
	option string
	// leftover matches what an earlier server may have left, even after a power failure.
	leftover *regexp.Regexp
}

var (
	pidFile  = runFile{"-P", regexp.MustCompile(`^[\d\s\x00]*$`)}
	portFile = runFile{"MEMCACHED_PORT_FILENAME", regexp.MustCompile(`^((TCP|UDP) INET6?: \d+|[\s\x00])*$`)}
)

// CheckPIDFile fails if WritePIDFile would. It changes nothing.
func CheckPIDFile(path string) error { return pidFile.check(path) }

// CheckPortFile fails if WritePortFile would. It changes nothing.
func CheckPortFile(path string) error { return portFile.check(path) }

func (f runFile) check(path string) error {
	err := f.checkReplaceable(path)
	if err == nil {
		err = unix.Access(filepath.Dir(path), unix.W_OK|unix.X_OK)
	}
	return f.explain(path, err)
}

func (f runFile) write(path, content string) error {
	err := f.checkReplaceable(path)
	if err == nil {
		err = replaceFile(path, content)
	}
	return f.explain(path, err)
}

func (f runFile) explain(path string, err error) error {
	if err != nil {
		return fmt.Errorf("%s %q: %w", f.option, path, err)
	}
	return nil
}

// checkReplaceable keeps a rename from destroying a device, a link to one, or a file of another kind.
func (f runFile) checkReplaceable(path string) error {
	const maxLeftover, maxPIDLine = 64 << 10, 16
	info, err := os.Lstat(path)
	if err != nil {
		return nil //nolint:nilerr // there is nothing to destroy, and the write reports any other fault
	}
	if !info.Mode().IsRegular() {
		return errors.New("not a regular file")
	}
	errOtherData := errors.New("it holds other data, and is left as it is; name another file, or remove this one")
	if info.Size() > maxLeftover {
		return errOtherData
	}
	content, err := os.ReadFile(path)
	// A server that ran as another user may have left a file that this one can replace but not read.
	isUnreadableLeftover := err != nil && info.Size() <= maxPIDLine
	switch {
	case isUnreadableLeftover:
		return nil
	case err != nil:
		return errors.Unwrap(err)
	case !f.leftover.Match(content):
		return errOtherData
	}
	return nil
}

func replaceFile(path, content string) error {
	temp, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	_, err = temp.WriteString(content)
	if err = errors.Join(err, temp.Chmod(0o644), temp.Close()); err == nil {
		err = os.Rename(temp.Name(), path)
	}
	if err != nil {
		os.Remove(temp.Name())
	}
	return err
}
