package flash

import "golang.org/x/sys/unix"

// lock takes a kind of lock that memcached sees too.
func (f *file) lock() error {
	return unix.FcntlFlock(uintptr(f.fd), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK})
}

// bypassCache reports whether O_DIRECT is set by the end.
func (f *file) bypassCache(on bool) bool {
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
func (f *file) uncache(at, length int64, dirty bool) {
	if f.direct {
		return
	}
	if dirty {
		_ = unix.SyncFileRange(f.fd, at, length, unix.SYNC_FILE_RANGE_WRITE_AND_WAIT)
	}
	_ = unix.Fadvise(f.fd, at, length, unix.FADV_DONTNEED)
}
