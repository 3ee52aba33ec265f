package transport

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/warmshelf/warmshelf/internal/transport/kernel"
)

const ownSocketTable = "/proc/self/net/unix"

// isListedByKernel looks for a socket that is bound to a file that we may not connect to.
// Each network namespace has its own sockets. The kernel tells the files of those in ours, if
// netlink is allowed. For the namespaces of other visible processes there are only names.
func isListedByKernel(file fs.FileInfo) (bool, error) {
	bound, err := isBoundInOwnNamespace(file)
	if err != nil {
		bound, err = tableMayList(ownSocketTable, file)
	}
	if bound || err != nil {
		return bound, err
	}
	own, _ := os.Stat(ownSocketTable)
	seen := []fs.FileInfo{own}
	tables, _ := filepath.Glob("/proc/[0-9]*/net/unix")
	for _, table := range tables {
		info, err := os.Stat(table)
		if err != nil || slices.ContainsFunc(seen, func(other fs.FileInfo) bool { return os.SameFile(info, other) }) {
			continue
		}
		if listed, err := tableMayList(table, file); listed {
			return true, nil
		} else if err == nil { // or else the process has ended
			seen = append(seen, info)
		}
	}
	return false, nil
}

func isBoundInOwnNamespace(file fs.FileInfo) (bool, error) {
	stat := file.Sys().(*syscall.Stat_t)
	files, err := kernel.SocketFiles()
	return slices.ContainsFunc(files, func(f kernel.SocketFile) bool {
		// On btrfs and overlayfs, stat reports another device.
		return f.Inode == uint32(stat.Ino) && (f.Device == stat.Dev || filepath.Base(f.Name) == file.Name())
	}), err
}

// tableMayList errs towards yes: a name is as its owner gave it, from another working directory
// or root, so it counts unless it clearly leads to another socket.
func tableMayList(table string, file fs.FileInfo) (bool, error) {
	const fieldsBeforeName = 7
	content, err := os.ReadFile(table)
	for line := range bytes.Lines(content) {
		name := strings.TrimSuffix(string(line), "\n")
		for range fieldsBeforeName {
			_, name, _ = strings.Cut(strings.TrimLeft(name, " "), " ")
		}
		if filepath.Base(name) != file.Name() {
			continue
		}
		if other := socketFileAt(name); !filepath.IsAbs(name) || other == nil || os.SameFile(other, file) {
			return true, nil
		}
	}
	return false, err
}
