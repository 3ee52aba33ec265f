package process

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// WritePIDFile writes this process's ID to path. A reader never sees it half-written.
func WritePIDFile(path string) error {
	if err := replaceFile(path, pidLine()); err != nil {
		return fmt.Errorf("-P %q: %w", path, err)
	}
	return nil
}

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
	if err := replaceFile(path, lines.String()); err != nil {
		return fmt.Errorf("MEMCACHED_PORT_FILENAME %q: %w", path, err)
	}
	return nil
}

// CheckRunFile fails if the pid or port file, which option names, could not be written. It changes nothing.
func CheckRunFile(option, path string) error {
	err := checkReplaceable(path)
	if err == nil {
		err = unix.Access(filepath.Dir(path), unix.W_OK|unix.X_OK)
	}
	if err != nil {
		return fmt.Errorf("%s %q: %w", option, path, err)
	}
	return nil
}

// checkReplaceable keeps a rename from destroying a device or a link to one.
func checkReplaceable(path string) error {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return errors.New("not a regular file")
	}
	return nil
}

func replaceFile(path, content string) error {
	if err := checkReplaceable(path); err != nil {
		return err
	}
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
