package process

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// DiskBytes is how much the server has made the kernel read from and write to storage, directly or through the page cache.
func (s *Server) DiskBytes() (read, written int64, err error) {
	field := func(name string) (int64, error) {
		text, err := Field(fmt.Sprintf("/proc/%d/io", s.PID()), name)
		if err != nil {
			return 0, err
		}
		return strconv.ParseInt(text, 10, 64)
	}
	read, readErr := field("read_bytes")
	written, writeErr := field("write_bytes")
	return read, written, errors.Join(readErr, writeErr)
}

// DropFromPageCache makes the next reads of a file go to the disk. A missing file has nothing to drop.
func DropFromPageCache(path string) error {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	// The kernel keeps dirty pages whatever it is advised.
	if err := file.Sync(); err != nil {
		return err
	}
	return unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
}

// IsInMemory reports whether a directory's file system has no disk behind it.
func IsInMemory(directory string) (bool, error) {
	var info unix.Statfs_t
	err := unix.Statfs(directory, &info)
	return info.Type == unix.TMPFS_MAGIC || info.Type == unix.RAMFS_MAGIC, err
}
