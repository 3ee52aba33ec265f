package flash

import (
	"errors"

	"golang.org/x/sys/unix"
)

// lock takes a kind of lock that memcached sees too.
func (f *systemFile) lock() error {
	return unix.FcntlFlock(uintptr(f.fd), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK})
}

// bypassCache reports whether O_DIRECT is set by the end.
func (f *systemFile) bypassCache(on bool) bool {
	if on {
		if _, err := unix.FcntlInt(uintptr(f.fd), unix.F_SETFL, unix.O_DIRECT); err == nil {
			return true
		}
	}
	_, _ = unix.FcntlInt(uintptr(f.fd), unix.F_SETFL, 0)
	_ = unix.Fadvise(f.fd, 0, 0, unix.FADV_RANDOM)
	return false
}

// uncache keeps the page cache from growing, which a container is charged for.
func (f *systemFile) uncache(at, length int64, dirty bool) {
	if f.direct.Load() {
		return
	}
	if dirty {
		_ = unix.SyncFileRange(f.fd, at, length, unix.SYNC_FILE_RANGE_WRITE_AND_WAIT)
	}
	_ = unix.Fadvise(f.fd, at, length, unix.FADV_DONTNEED)
}

func (f *systemFile) Allocate(at, size int64) error {
	if !f.regular {
		return nil
	}
	for {
		err := unix.Fallocate(f.fd, 0, at, size)
		switch {
		case errors.Is(err, unix.EINTR):
		case err == nil, errors.Is(err, unix.ENOSPC), errors.Is(err, unix.EDQUOT):
			return err
		default:
			return errors.ErrUnsupported // if the disk is at fault, the write will say so
		}
	}
}
