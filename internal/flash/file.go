package flash

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const minFileSize = leastRegions * minRegion

// A file begins with a header of one Alignment, which is part of its first region.
type file struct {
	path   string
	wanted int64 // the size that was asked for
	usable int64 // less than wanted on a small device
	disk   Disk

	// Its part of the device's layout.
	size                 int64
	firstRegion, regions int
}

// A systemFile is a Disk that is a regular file or a block device.
type systemFile struct {
	handle  *os.File
	fd      int
	direct  atomic.Bool // it bypasses the page cache
	regular bool        // and not a block device
}

func openFile(spec File, maxSize int64, log *slog.Logger) (*file, error) {
	if err := checkSize(spec.Size, maxSize); err != nil {
		return nil, err
	}
	if spec.Disk != nil {
		return &file{path: spec.Path, wanted: spec.Size, usable: spec.Size, disk: spec.Disk}, nil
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
		return nil, errDeviceInUse
	}
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	f := &systemFile{handle: handle, fd: int(handle.Fd()), regular: kind != blockDevice}
	usable, err := f.takeOver(spec, log)
	if err != nil {
		f.Close()
		return nil, err
	}
	return &file{path: spec.Path, wanted: spec.Size, usable: usable, disk: f}, nil
}

var errDeviceInUse = errors.New("the device is mounted or otherwise in use, and is left as it is")

// takeOver returns how much of the file can be used.
func (f *systemFile) takeOver(spec File, log *slog.Logger) (usable int64, err error) {
	err = f.lock()
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
		return 0, errors.New("it is locked by another server, or is named twice")
	}
	if err != nil {
		return 0, err
	}
	usable, err = inspect(f.handle, spec, log)
	if err != nil {
		return 0, err
	}
	if f.regular {
		f.makePrivate(log)
	}
	f.direct.Store(f.bypassCache(true))
	return usable, unix.SetNonblock(f.fd, false)
}

// makePrivate may fail: a file can be writable through its group, or lie on a mount with fixed modes.
func (f *systemFile) makePrivate(log *slog.Logger) {
	const sharedAccess, sharedReading = 0o077, 0o044
	if f.permissions()&sharedAccess != 0 {
		_ = f.handle.Chmod(0o600) // some mounts report a success and change nothing, so look again
	}
	if mode := f.permissions(); mode&sharedReading != 0 {
		log.Warn("other users can read the values in the file of ext_path, and its mode cannot be changed",
			"file", f.handle.Name(), "mode", fmt.Sprintf("%04o", mode))
	}
}

// permissions assumes the worst if they cannot be read.
func (f *systemFile) permissions() fs.FileMode {
	info, err := f.handle.Stat()
	if err != nil {
		return fs.ModePerm
	}
	return info.Mode().Perm()
}
