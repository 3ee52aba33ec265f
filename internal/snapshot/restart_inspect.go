package snapshot

import (
	"errors"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// An Inspection is what a start would find at the path of a restart file.
type Inspection struct {
	Rejected error // why the file would not be loaded, as far as its header tells
	Room     int64 // bytes for a save, once the file is gone
}

// Inspect fails if Open would, a lock aside. It changes and locks nothing.
func Inspect(path string, now time.Time, maxAge time.Duration) (found Inspection, err error) {
	if path, err = resolve(path); err != nil {
		return found, err
	}
	if err := errors.Join(checkDirectory(path), checkLockFile(path+lockSuffix)); err != nil {
		return found, explainWrite(path, err)
	}
	if err := checkLockContent(path); err != nil {
		return found, err
	}
	found.Room, _ = freeSpace(path)
	file, err := os.Open(path)
	if err != nil {
		if !errors.Is(err, fs.ErrNotExist) {
			found.Rejected = err
		}
		return found, nil
	}
	defer file.Close()
	if info, err := file.Stat(); err == nil {
		found.Room += info.Size()
	}
	var r *Reader
	if r, found.Rejected = NewReader(file); found.Rejected == nil {
		found.Rejected = checkAge(now.Sub(endOfSave(path, r.header)), maxAge)
	}
	return found, nil
}

func checkLockFile(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		err = errors.New("not a regular file")
	default:
		err = unix.Access(path, unix.R_OK|unix.W_OK)
	}
	if err != nil {
		return &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return nil
}
