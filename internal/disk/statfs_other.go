//go:build !linux

package disk

import "golang.org/x/sys/unix"

func freeBytes(info *unix.Statfs_t) int64 { return int64(info.Bavail) * int64(info.Bsize) }

func isRAMDisk(info *unix.Statfs_t) bool {
	return unix.ByteSliceToString(info.Fstypename[:]) == "tmpfs"
}
