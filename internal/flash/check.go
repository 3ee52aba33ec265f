package flash

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/disk"
)

// Check gives, for each file, why Open would leave it out, or nil, and logs Open's warnings.
// It only reads, and so sees no lock.
func Check(files []File, log *slog.Logger) []error {
	faults := make([]error, len(files))
	var total int64
	for i, spec := range files {
		faults[i] = checkFile(spec, files[:i], 1<<LocationBits-total, log)
		if faults[i] == nil {
			total += spec.Size
		}
	}
	return faults
}

func checkFile(spec File, earlier []File, maxSize int64, log *slog.Logger) error {
	if err := checkSize(spec.Size, maxSize); err != nil {
		return err
	}
	if slices.ContainsFunc(earlier, func(other File) bool { return disk.SameFile(other.Path, spec.Path) }) {
		return errors.New("it is named twice")
	}
	kind, err := kindAt(spec.Path)
	if err != nil {
		return err
	}
	if kind == absentFile {
		dir := filepath.Dir(disk.FollowLinks(spec.Path))
		if err := unix.Access(dir, unix.W_OK|unix.X_OK); err != nil {
			return err
		}
		warnOfPlace(spec, dir, 0, log)
		return nil
	}
	if err := unix.Access(spec.Path, unix.R_OK|unix.W_OK); err != nil {
		return err
	}
	handle, err := os.OpenFile(spec.Path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return errors.Unwrap(err)
	}
	defer handle.Close()
	_, err = inspect(handle, spec, log)
	if err != nil && kind == blockDevice && isClaimed(spec.Path) {
		return errDeviceInUse // and nobody should be told how to erase it
	}
	return err
}

// isClaimed claims the device for a moment, so it is only for one that a running server cannot have.
func isClaimed(device string) bool {
	handle, err := os.OpenFile(device, os.O_RDONLY|os.O_EXCL, 0)
	if err == nil {
		handle.Close()
	}
	return errors.Is(err, unix.EBUSY)
}

func checkSize(size, maxSize int64) error {
	if size < minFileSize || size > maxSize {
		return fmt.Errorf("its size must be from %d to %d MiB", minFileSize>>20, maxSize>>20)
	}
	return nil
}

// A kind is what lies at the path of a File.
type kind int

const (
	absentFile kind = iota
	regularFile
	blockDevice
)

func kindAt(path string) (kind, error) {
	info, err := os.Stat(path)
	switch {
	case err == nil:
		return kindOf(info.Mode())
	case !errors.Is(err, fs.ErrNotExist):
		return 0, errors.Unwrap(err)
	case namesDevice(path):
		return 0, errors.New("there is no such device") // and a file in its place would fill the memory
	}
	return absentFile, nil
}

func namesDevice(path string) bool {
	path = filepath.Clean(path)
	return strings.HasPrefix(path, "/dev/") && !strings.HasPrefix(path, "/dev/shm/")
}

func kindOf(mode fs.FileMode) (kind, error) {
	switch {
	case mode.IsRegular():
		return regularFile, nil
	case mode.Type() == fs.ModeDevice:
		return blockDevice, nil
	case mode.IsDir():
		return 0, unix.EISDIR
	}
	return 0, errors.New("it is neither a file nor a block device")
}

// inspect fails unless an open file may be overwritten, and returns how much of it can be used.
func inspect(handle *os.File, spec File, log *slog.Logger) (size int64, err error) {
	info, err := handle.Stat()
	if err != nil {
		return 0, err
	}
	kind, err := kindOf(info.Mode())
	if err != nil {
		return 0, err
	}
	length, err := handle.Seek(0, io.SeekEnd) // the size that Stat gives a device is zero
	if err != nil {
		return 0, err
	}
	found := &content{source: handle, length: length}
	if kind == blockDevice {
		return inspectDevice(found, spec, log)
	}
	if offset, err := handle.Seek(0, unix.SEEK_DATA); err == nil {
		found.firstData = offset
	}
	isSpare := found.isSpareFile()
	if !isSpare && found.isFiller(spec.Size) {
		log.Warn("the file of ext_path has random bytes, which are taken for filler and overwritten", "file", spec.Path)
		isSpare = true
	}
	if found.err != nil {
		return 0, found.err
	}
	if !isSpare {
		return 0, errors.New("it holds other data, and is left as it is; name another file, or remove this one")
	}
	const blockLen = 512
	warnOfPlace(spec, spec.Path, info.Sys().(*syscall.Stat_t).Blocks*blockLen, log)
	return spec.Size, nil
}

func inspectDevice(found *content, spec File, log *slog.Logger) (size int64, err error) {
	isSpare := found.isSpareDevice()
	switch {
	case found.err != nil:
		return 0, found.err
	case !isSpare:
		return 0, fmt.Errorf("the device is not blank, and is left as it is; to erase all that it holds, run: blkdiscard -f -z %s", spec.Path)
	case found.length < minFileSize:
		return 0, fmt.Errorf("the device is smaller than %d MiB", minFileSize>>20)
	case found.length < spec.Size:
		log.Warn("the device of ext_path is smaller than the size given, so only its own size is used",
			"file", spec.Path, "size_mb", spec.Size>>20, "device_mb", found.length>>20)
	}
	return min(spec.Size, found.length), nil
}

// warnOfPlace looks at the file system of place, of which the file has taken some bytes already.
func warnOfPlace(spec File, place string, taken int64, log *slog.Logger) {
	if disk.InMemory(spec.Path) {
		log.Warn("the file of ext_path is on a RAM disk, so it takes memory beside -m; use a disk, or raise -m instead",
			"file", spec.Path, "size_mb", spec.Size>>20)
	}
	if free, err := disk.FreeBytes(place); err == nil && free+taken < spec.Size {
		log.Warn("the disk has no room for all of the file of ext_path",
			"file", spec.Path, "size_mb", spec.Size>>20, "room_mb", (free+taken)>>20)
	}
}
