package transport

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/identity"
)

// A SocketPath is where a Unix socket is going to be bound.
type SocketPath struct {
	Spec config.Listener
	dead fs.FileInfo // the socket file that a killed server left there, if any
}

// CheckSocketPath fails if a live socket is at spec's path. It changes nothing. Call it before
// dropping privileges, since root can tell for certain whether another user's socket is alive.
func CheckSocketPath(spec config.Listener) (SocketPath, error) {
	p := SocketPath{Spec: spec}
	info := socketFileAt(spec.Path)
	if info == nil {
		return p, nil
	}
	if alive, err := isAlive(spec.Path, info); err != nil {
		return p, bindError(spec, fmt.Errorf("cannot tell whether the socket there is in use; remove it if it is not: %w", err))
	} else if alive {
		return p, bindError(spec, unix.EADDRINUSE)
	}
	p.dead = info
	return p, nil
}

// isAlive reports whether any socket is bound to the file. It connects a datagram socket, which a
// stream socket turns down for its type even while it does not listen or its backlog is full.
func isAlive(path string, file fs.FileInfo) (bool, error) {
	fd, err := newSocket(unix.AF_UNIX, unix.SOCK_DGRAM)
	if err != nil {
		return false, err
	}
	defer unix.Close(fd)
	_, err = identity.Either(func() (any, error) { return nil, unix.Connect(fd, &unix.SockaddrUnix{Name: path}) })
	switch {
	case err == nil, errors.Is(err, unix.EPROTOTYPE), errors.Is(err, unix.EPERM): // EPERM: it is connected to another
		return true, nil
	case errors.Is(err, unix.ECONNREFUSED), errors.Is(err, unix.ENOENT):
		return false, nil
	case errors.Is(err, unix.EACCES):
		return isListedByKernel(file)
	default:
		return false, err
	}
}

// Bind replaces a dead socket and binds a new one, whose file gets the given mode.
func (p SocketPath) Bind(mode fs.FileMode) (*Listener, error) {
	if isUnchanged(p.Spec.Path, p.dead) {
		if err := unix.Unlink(p.Spec.Path); err != nil && !errors.Is(err, unix.ENOENT) {
			return nil, bindError(p.Spec, fmt.Errorf("cannot remove the dead socket there: %w", err))
		}
	}
	fd, err := newSocket(unix.AF_UNIX, unix.SOCK_STREAM)
	if err != nil {
		return nil, bindError(p.Spec, err)
	}
	l := newListener(p.Spec, &net.UnixAddr{Net: "unix", Name: p.Spec.Path})
	l.bound = os.NewFile(uintptr(fd), l.String())
	// Nobody can connect before the socket listens, so it is never more open than asked.
	if err = unix.Bind(fd, &unix.SockaddrUnix{Name: p.Spec.Path}); err == nil {
		l.socketFile = socketFileAt(p.Spec.Path)
		if l.socketFile != nil {
			err = os.Chmod(p.Spec.Path, mode)
		}
	}
	if err != nil {
		_ = l.Close()
		return nil, bindError(p.Spec, err)
	}
	return l, nil
}

// removeSocketFile spares a socket that another program has put in the place of ours.
func (l *Listener) removeSocketFile() {
	if l.socketFile != nil && os.SameFile(l.socketFile, socketFileAt(l.endpoint.Address)) {
		_ = unix.Unlink(l.endpoint.Address)
	}
	l.socketFile = nil
}

// socketFileAt is nil if path is an abstract name or holds no socket.
func socketFileAt(path string) fs.FileInfo {
	info, err := identity.Either(func() (fs.FileInfo, error) { return os.Lstat(path) })
	if err == nil && info.Mode()&fs.ModeSocket != 0 && !strings.HasPrefix(path, "@") {
		return info
	}
	return nil
}

// isUnchanged also compares times, because a new file can get a dead one's inode number.
func isUnchanged(path string, earlier fs.FileInfo) bool {
	now := socketFileAt(path)
	return os.SameFile(earlier, now) && earlier.ModTime().Equal(now.ModTime())
}
