package flash

import (
	"errors"
	"io"

	"golang.org/x/sys/unix"
)

// A Disk is the bytes of one file. Offsets and lengths are multiples of Alignment. It must be
// safe for concurrent use.
type Disk interface {
	// ReadAt fills all pieces, and may change their list.
	ReadAt(pieces [][]byte, at int64) error
	WriteAt(b []byte, at int64) error
	// Allocate has the file system find blocks for a range now, if it can do that ahead of a write.
	Allocate(at, size int64) error
	Sync() error
	// Reset makes all size bytes zero, and gives their blocks back, if that is cheap.
	Reset(size int64) (wasReset bool, err error)
	Close()
}

const maxPieces = 1024 // of one system call

func (f *systemFile) Close() { _ = f.handle.Close() } // what had to be on disk was synced

func (f *systemFile) Sync() error { return f.handle.Sync() }

func (f *systemFile) Reset(size int64) (bool, error) {
	if !f.regular {
		return false, nil
	}
	// Writes within a file's length are faster than those that extend it, and it takes no blocks.
	return true, errors.Join(f.handle.Truncate(0), f.handle.Truncate(size))
}

func (f *systemFile) ReadAt(pieces [][]byte, at int64) error {
	for start := at; ; {
		n, err := unix.Preadv(f.fd, pieces[:min(len(pieces), maxPieces)], at)
		switch {
		case f.shouldRetry(err):
			continue
		case err != nil:
			return err
		case n == 0 || n%Alignment != 0:
			return io.ErrUnexpectedEOF
		}
		at += int64(n)
		for n > 0 && n >= len(pieces[0]) {
			n -= len(pieces[0])
			pieces = pieces[1:]
		}
		if len(pieces) == 0 {
			f.uncache(start, at-start, false)
			return nil
		}
		pieces[0] = pieces[0][n:]
	}
}

func (f *systemFile) WriteAt(b []byte, at int64) error {
	for rest := b; len(rest) > 0; {
		n, err := unix.Pwrite(f.fd, rest, at+int64(len(b)-len(rest)))
		switch {
		case f.shouldRetry(err):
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

// shouldRetry falls back to the page cache on a file system that takes O_DIRECT, and yet refuses
// our alignment. The first read or write shows that, before any other is under way.
func (f *systemFile) shouldRetry(err error) bool {
	if errors.Is(err, unix.EINVAL) && f.direct.Load() {
		f.direct.Store(f.bypassCache(false))
		return true
	}
	return errors.Is(err, unix.EINTR)
}
