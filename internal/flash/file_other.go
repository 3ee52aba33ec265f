//go:build !linux

package flash

import "golang.org/x/sys/unix"

func (f *file) lock() error { return unix.Flock(f.fd, unix.LOCK_EX|unix.LOCK_NB) }

// Other systems keep the file in their page cache as they see fit.

func (*file) bypassCache(bool) bool { return false }

func (*file) uncache(int64, int64, bool) {}
