package flash

import (
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

const (
	minFileSize = leastRegions * minRegion
	maxPieces   = 1024 // of one system call
)

// A file begins with a header of one Alignment, which is part of its first region.
type file struct {
	path                 string
	size                 int64
	handle               *os.File
	fd                   int
	direct               bool // it bypasses the page cache
	regular              bool // and not a block device
	firstRegion, regions int
}

func openFile(spec File, maxSize int64) (*file, error) {
	if err := checkSize(spec.Size, maxSize); err != nil {
		return nil, err
	}
	// Without O_NONBLOCK a pipe at that path could hold up the start.
	handle, err := os.OpenFile(spec.Path, os.O_RDWR|os.O_CREATE|unix.O_NONBLOCK, 0o600)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	f := &file{path: spec.Path, size: spec.Size, handle: handle, fd: int(handle.Fd())}
	if err := f.takeOver(); err != nil {
		f.close()
		return nil, err
	}
	return f, nil
}

func (f *file) takeOver() error {
	info, err := f.handle.Stat()
	if err != nil {
		return err
	}
	if err := checkKind(info.Mode()); err != nil {
		return err
	}
	f.regular = info.Mode().IsRegular()
	if err := f.lock(); errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
		return errors.New("it is locked by another server, or is named twice")
	} else if err != nil {
		return err
	}
	if f.regular && info.Mode().Perm()&0o077 != 0 {
		if err := f.handle.Chmod(0o600); err != nil {
			return fmt.Errorf("other users can read it: %w", err)
		}
	}
	f.direct = f.bypassCache(true)
	return unix.SetNonblock(f.fd, false)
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
