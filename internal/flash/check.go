package flash

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// Check gives, for each file, why Open would leave it out, or nil. It opens none, and so sees no lock.
func Check(files []File) []error {
	faults := make([]error, len(files))
	var total int64
	for i, spec := range files {
		switch faults[i] = checkSize(spec.Size, 1<<LocationBits-total); {
		case faults[i] != nil:
		case slices.ContainsFunc(files[:i], func(earlier File) bool { return filepath.Clean(earlier.Path) == filepath.Clean(spec.Path) }):
			faults[i] = errors.New("it is named twice")
		default:
			faults[i] = checkAccess(spec.Path)
		}
		if faults[i] == nil {
			total += spec.Size
		}
	}
	return faults
}

func checkSize(size, maxSize int64) error {
	if size < minFileSize || size > maxSize {
		return fmt.Errorf("its size must be from %d to %d MiB", minFileSize>>20, maxSize>>20)
	}
	return nil
}

func checkKind(mode fs.FileMode) error {
	if !mode.IsRegular() && mode.Type() != fs.ModeDevice {
		return errors.New("it is neither a file nor a block device")
	}
	return nil
}

func checkAccess(path string) error {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return unix.Access(filepath.Dir(path), unix.W_OK|unix.X_OK)
	case err != nil:
		return errors.Unwrap(err)
	}
	if err := checkKind(info.Mode()); err != nil {
		return err
	}
	return unix.Access(path, unix.R_OK|unix.W_OK)
}

// Files is the number of files that Open could use. The device may be nil.
func (d *Device) Files() int {
	if d == nil {
		return 0
	}
	return len(d.files)
}
