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
		switch maxSize := 1<<LocationBits - total; {
		case spec.Size < minFileSize || spec.Size > maxSize:
			faults[i] = fmt.Errorf("its size must be from %d to %d MiB", minFileSize>>20, maxSize>>20)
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

func checkAccess(path string) error {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return unix.Access(filepath.Dir(path), unix.W_OK|unix.X_OK)
	case err != nil:
		return errors.Unwrap(err)
	case !info.Mode().IsRegular() && info.Mode().Type() != os.ModeDevice:
		return errors.New("it is neither a file nor a block device")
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
