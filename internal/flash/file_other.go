//go:build !linux

package flash

import (
	"errors"

	"golang.org/x/sys/unix"
)

func (f *systemFile) lock() error { return unix.Flock(f.fd, unix.LOCK_EX|unix.LOCK_NB) }

// Other systems keep the file in their page cache as they see fit.

func (*systemFile) bypassCache(bool) bool { return false }

func (*systemFile) uncache(int64, int64, bool) {}

func (f *systemFile) Allocate(_, _ int64) error { return errors.ErrUnsupported }
