package flash

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"

	"golang.org/x/sys/unix"
)

const (
	minFileSize = leastRegions * minRegion
	maxPieces   = 1024 // of one system call
)

// A file begins with a header of one Alignment, which is part of its first region.
type file struct {
	path    string
	wanted  int64 // the size that was asked for
	usable  int64 // less than wanted on a small device
	handle  *os.File
	fd      int
	direct  bool // it bypasses the page cache
	regular bool // and not a block device

	// Its part of the device's layout.
	size                 int64
	firstRegion, regions int
}

func openFile(spec File, maxSize int64, log *slog.Logger) (*file, error) {
	if err := checkSize(spec.Size, maxSize); err != nil {
		return nil, err
	}
	kind, err := kindAt(spec.Path)
	if err != nil {
		return nil, err
	}
	// Mounts, swap, RAID and volume managers claim a device as O_EXCL does, so none of them can
	// have it now or get it later.
	how := os.O_CREATE
	if kind == blockDevice {
		how = os.O_EXCL
	}
	// Without O_NONBLOCK a pipe that has just appeared at that path could hold up the start.
	handle, err := os.OpenFile(spec.Path, os.O_RDWR|unix.O_NONBLOCK|how, 0o600)
	if errors.Is(err, unix.EBUSY) {
		return nil, errors.New("the device is mounted or otherwise in use, and is left as it is")
	}
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	f := &file{path: spec.Path, wanted: spec.Size, handle: handle, fd: int(handle.Fd()), regular: kind != blockDevice}
	if err := f.takeOver(log); err != nil {
		f.close()
		return nil, err
	}
	return f, nil
}

func (f *file) takeOver(log *slog.Logger) error {
	err := f.lock()
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
		return errors.New("it is locked by another server, or is named twice")
	}
	if err != nil {
		return err
	}
	f.usable, err = inspect(f.handle, File{f.path, f.wanted}, log)
	if err != nil {
		return err
	}
	if f.regular {
		f.makePrivate(log)
	}
	f.direct = f.bypassCache(true)
	return unix.SetNonblock(f.fd, false)
}

// makePrivate may fail: a file can be writable through its group, or lie on a mount with fixed modes.
func (f *file) makePrivate(log *slog.Logger) {
	const sharedAccess, sharedReading = 0o077, 0o044
	if f.permissions()&sharedAccess != 0 {
		_ = f.handle.Chmod(0o600) // some mounts report a success and change nothing, so look again
	}
	if mode := f.permissions(); mode&sharedReading != 0 {
		log.Warn("other users can read the values in the file of ext_path, and its mode cannot be changed",
			"file", f.path, "mode", fmt.Sprintf("%04o", mode))
	}
}

// permissions assumes the worst if they cannot be read.
func (f *file) permissions() fs.FileMode {
	info, err := f.handle.Stat()
	if err != nil {
		return fs.ModePerm
	}
	return info.Mode().Perm()
}

func (f *file) close() { _ = f.handle.Close() } // what had to be on disk was synced

// read fills all pieces, and changes their list.
func (f *file) read(pieces [][]byte, at int64) error {
	for start := at; ; {
		n, err := unix.Preadv(f.fd, pieces[:min(len(pieces), maxPieces)], at)
		switch {
		case errors.Is(err, unix.EINTR):
			continue
		case err != nil:
			return err
		case n == 0 || n%Alignment != 0:
			return io.ErrUnexpectedEOF
		}
		for at += int64(n); n > 0 && n >= len(pieces[0]); pieces = pieces[1:] {
			n -= len(pieces[0])
		}
		if len(pieces) == 0 {
			f.uncache(start, at-start, false)
			return nil
		}
		pieces[0] = pieces[0][n:]
	}
}

func (f *file) write(b []byte, at int64) error {
	for rest := b; len(rest) > 0; {
		n, err := unix.Pwrite(f.fd, rest, at+int64(len(b)-len(rest)))
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return err
		case n == 0 || n%Alignment != 0:
			return unix.ENOSPC // a second try would be refused for its alignment, and hide the cause
		default:
			rest = rest[n:]
		}
	}
	f.uncache(at, int64(len(b)), true)
	return nil
}
