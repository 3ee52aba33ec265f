package disk

import "golang.org/x/sys/unix"

// freeBytes counts in f_frsize. f_bsize is only the best size for a transfer, and is 256 times
// as large on virtiofs and some FUSE mounts.
func freeBytes(info *unix.Statfs_t) int64 {
	unit := info.Frsize
	if unit == 0 {
		unit = info.Bsize
	}
	return int64(info.Bavail * uint64(unit))
}

func isRAMDisk(info *unix.Statfs_t) bool {
	switch uint32(info.Type) {
	case unix.TMPFS_MAGIC, unix.RAMFS_MAGIC, unix.HUGETLBFS_MAGIC:
		return true
	}
	return false
}
