// Package disk answers questions about paths and their file systems, which differ in more ways
// than package os shows.
package disk

import (
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// Linux follows so many symbolic links in one path.
const maxLinks = 40

// FreeBytes is what a user other than root may still write to the file system that holds path.
func FreeBytes(path string) (int64, error) {
	var info unix.Statfs_t
	if err := unix.Statfs(path, &info); err != nil {
		return 0, err
	}
	return freeBytes(&info), nil
}

// InMemory reports whether the file at path, present or not, lies on a RAM disk.
func InMemory(path string) bool {
	target := FollowLinks(path)
	if info, err := os.Stat(target); err == nil && !info.Mode().IsRegular() {
		return false // a device's name lies in memory, but not its content
	}
	var info unix.Statfs_t
	err := unix.Statfs(target, &info)
	if err != nil {
		err = unix.Statfs(filepath.Dir(target), &info)
	}
	return err == nil && isRAMDisk(&info)
}

// SyncDir makes changes to the entries of a directory durable, as far as its file system can.
func SyncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return ignoreUnsupported(dir.Sync())
}

// ignoreUnsupported passes over the errors with which SMB, some FUSE mounts and the shared
// folders of virtual machines say that they cannot sync a directory.
func ignoreUnsupported(err error) error {
	if errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}

// SameFile reports whether two paths lead to one file, or would once it is created.
func SameFile(a, b string) bool {
	a, b = FollowLinks(a), FollowLinks(b)
	if sameInode(a, b) {
		return true
	}
	return filepath.Base(a) == filepath.Base(b) && sameInode(filepath.Dir(a), filepath.Dir(b))
}

func sameInode(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// FollowLinks is the path of the file that opening path would reach or create. Unlike
// filepath.EvalSymlinks it follows a link whose target is absent.
func FollowLinks(path string) string {
	for range maxLinks {
		dir, base := filepath.Split(path)
		dir, err := filepath.EvalSymlinks(dir + ".")
		if err != nil {
			break
		}
		path = filepath.Join(dir, base)
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		path = target
		if !filepath.IsAbs(target) {
			path = dir + string(filepath.Separator) + target // Join would fold ".." across links
		}
	}
	return path
}
