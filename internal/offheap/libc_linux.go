//go:build cgo

package offheap

import (
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	arenaLimit  = "MALLOC_ARENA_MAX"
	threadStack = 1 << 20 // only name lookups run on it
)

// LibcMemory is about what the C library adds to the resident size of the process.
const LibcMemory = 2 << 20

// SpareAddressSpace starts the program again if its address space is limited and it was linked
// with the C library, as a plain go build does. glibc reserves 64 MiB for each thread's malloc
// and 8 MiB for its stack, and can be told otherwise only before a program starts.
// Call it first in main. If it fails, the program goes on as it is.
func SpareAddressSpace() {
	var space, stack unix.Rlimit
	if os.Getenv(arenaLimit) != "" || unix.Getrlimit(unix.RLIMIT_AS, &space) != nil || space.Cur == unix.RLIM_INFINITY {
		return
	}
	path, err := ownPath()
	if err != nil {
		return
	}
	if unix.Getrlimit(unix.RLIMIT_STACK, &stack) == nil && stack.Cur > threadStack {
		stack.Cur = threadStack
		_ = unix.Setrlimit(unix.RLIMIT_STACK, &stack)
	}
	if os.Setenv(arenaLimit, "1") == nil {
		_ = syscall.Exec(path, os.Args, os.Environ())
	}
}

// ownPath prefers the link that the program was started by, since that names the process.
func ownPath() (string, error) {
	if path, err := exec.LookPath(os.Args[0]); err == nil {
		named, _ := os.Stat(path)
		if running, _ := os.Stat("/proc/self/exe"); os.SameFile(named, running) {
			return path, nil
		}
	}
	return os.Executable()
}
