package snapshot

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/disk"
)

const partialInfix = ".partial-"

// WriteFile replaces the file at path with a snapshot whose records fill
// writes. The file appears whole and durable, with mode 0600, or not at all.
//
// It refuses the restart file of a running server, which would load the
// snapshot after a crash and so bring back old values.
func WriteFile(path string, header Header, fill func(*Writer) error) error {
	path, err := resolve(path)
	if err != nil {
		return err
	}
	if isLocked(path + lockSuffix) {
		return fmt.Errorf("%s: %w", path, ErrInUse)
	}
	return replace(path, header, fill)
}

func replace(path string, header Header, fill func(*Writer) error) error {
	removePartials(path) // first, because they may hold the space that this one needs
	partial, err := createPartial(path)
	if err != nil {
		return explainWrite(path, err)
	}
	// Closing drops the lock, so it comes last; Sync reports any failed write.
	defer partial.Close()
	err = writeAndSync(partial, header, fill)
	if err == nil {
		err = os.Rename(partial.Name(), path)
	}
	if err != nil {
		_ = os.Remove(partial.Name()) // or else the next write removes it
		return explainWrite(path, err)
	}
	return explainWrite(path, syncDir(path))
}

func writeAndSync(file *os.File, header Header, fill func(*Writer) error) error {
	w, err := NewWriter(file, header)
	if err != nil {
		return err
	}
	if err := fill(w); err != nil {
		return err
	}
	if err := w.Close(); err != nil {
		return err
	}
	return file.Sync()
}

func explainWrite(path string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.ENOSPC), errors.Is(err, unix.EDQUOT):
		return fmt.Errorf("cannot write %s: the disk is full: %w", path, err)
	}
	return fmt.Errorf("cannot write %s: %w", path, err)
}

// createPartial makes a 0600 file beside path. Its lock marks it as alive.
func createPartial(path string) (*os.File, error) {
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+partialInfix+"*")
	if err != nil {
		return nil, err
	}
	_ = tryLock(file, unix.LOCK_EX) // a file system without locks can still take a dump
	return file, nil
}

// removePartials deletes what killed writers left. Failing costs only space.
func removePartials(path string) {
	dir := filepath.Dir(path)
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		serial, ok := strings.CutPrefix(entry.Name(), filepath.Base(path)+partialInfix)
		if _, err := strconv.ParseUint(serial, 10, 64); !ok || err != nil || !entry.Type().IsRegular() {
			continue
		}
		if name := filepath.Join(dir, entry.Name()); !isLocked(name) {
			_ = os.Remove(name)
		}
	}
}

func tryLock(file *os.File, mode int) error {
	for {
		if err := unix.Flock(int(file.Fd()), mode|unix.LOCK_NB); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func isLocked(path string) bool {
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return false
	}
	defer file.Close()
	return errors.Is(tryLock(file, unix.LOCK_SH), unix.EWOULDBLOCK)
}

// syncDir makes a change to the directory entry of path durable.
func syncDir(path string) error { return disk.SyncDir(filepath.Dir(path)) }

// resolve returns the absolute name of the regular file, present or not, that
// path leads to. It follows a dangling link, because the restart file is absent
// for as long as its server runs.
func resolve(path string) (string, error) {
	if _, base := filepath.Split(path); base == "" {
		return "", fmt.Errorf("%q does not name a file", path)
	}
	path = disk.FollowLinks(path)
	dir, _ := filepath.Split(path)
	if _, err := filepath.EvalSymlinks(dir + "."); err != nil {
		return "", fmt.Errorf("directory of %s: %w", path, err)
	}
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist), err == nil && info.Mode().IsRegular():
		return filepath.Abs(path)
	case err != nil:
		return "", err
	case info.IsDir():
		return "", fmt.Errorf("%s is a directory, not a regular file", path)
	case info.Mode()&fs.ModeSymlink != 0:
		return "", fmt.Errorf("%s: %w", path, unix.ELOOP)
	}
	return "", fmt.Errorf("%s is a device, pipe or socket, not a regular file", path)
}
