//go:build !linux

package process

import "errors"

// LockMemory works only on Linux.
func LockMemory(string) error {
	return errors.New("-k: memory is not locked: supported only on Linux")
}

// Only Linux has a per-process switch for core dumps.
func allowDumps() error { return nil }

// LimitHugePages does nothing outside Linux.
func LimitHugePages() error { return nil }
