//go:build !linux

package transport

import "io/fs"

// Only Linux has a table of sockets that every user can read.
func isListedByKernel(fs.FileInfo) (bool, error) { return false, fs.ErrPermission }
