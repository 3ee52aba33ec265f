package process

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	hugePageSettings = "/sys/kernel/mm/transparent_hugepage"
	// secondRunVariable is set for the run that LimitHugePages starts.
	secondRunVariable = "WARMSHELF_HUGE_PAGES_LIMITED"
)

// LimitHugePages leaves transparent huge pages to the memory that asks for them. Where the kernel
// gives them unasked, each of the Go runtime's sparsely used mappings takes 2 MiB or more.
//
// The runtime has touched those before main begins, so the program replaces itself with a second
// run, which starts with huge pages off. Call this first, and on the main thread, since other
// threads lack the signal that a parent may have asked to be sent at its death.
func LimitHugePages() error { return limitHugePages(hugePageSettings) }

func limitHugePages(settings string) (err error) {
	if os.Getenv(secondRunVariable) != "" {
		os.Unsetenv(secondRunVariable)
		err = allowAdvisedHugePages()
	} else if hugePagesComeUnasked(settings) {
		err = rerunWithoutHugePages()
	}
	if err != nil {
		return fmt.Errorf("cannot limit transparent huge pages to the cache's items: %w", err)
	}
	return nil
}

func hugePagesComeUnasked(settings string) bool {
	if off, err := unix.PrctlRetInt(unix.PR_GET_THP_DISABLE, 0, 0, 0, 0); err != nil || off != 0 {
		return false
	}
	bySize, _ := filepath.Glob(settings + "/hugepages-*/enabled")
	return slices.ContainsFunc(append(bySize, settings+"/enabled"), func(path string) bool {
		setting, err := os.ReadFile(path)
		return err != nil || strings.Contains(string(setting), "[always]") // a sandbox may hide the setting
	})
}

// rerunWithoutHugePages returns only if it fails. Huge pages may then stay off altogether.
func rerunWithoutHugePages() error {
	if err := unix.Prctl(unix.PR_SET_THP_DISABLE, 1, 0, 0, 0); err != nil {
		return err
	}
	path, err := ownPath()
	if err != nil {
		return err
	}
	shrinkThreadStacks()
	// This covers what the heap maps later. The runtime reads it only from the environment.
	godebug := strings.TrimSuffix("GODEBUG=disablethp=1,"+os.Getenv("GODEBUG"), ",")
	others := slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "GODEBUG=") })
	return syscall.Exec(path, os.Args, append(others, godebug, secondRunVariable+"=1"))
}

// shrinkThreadStacks makes the stacks that the C library maps for threads too small for a huge
// page, which they can get before Linux 6.7. Their size is the limit that a program starts with.
// A build without cgo has no such stacks.
func shrinkThreadStacks() {
	const belowHugePage = 2<<20 - 64<<10
	build, ok := debug.ReadBuildInfo()
	if !ok || !slices.Contains(build.Settings, debug.BuildSetting{Key: "CGO_ENABLED", Value: "1"}) {
		return
	}
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_STACK, &limit) == nil && limit.Cur > belowHugePage {
		_ = unix.Setrlimit(unix.RLIMIT_STACK, &unix.Rlimit{Cur: belowHugePage, Max: limit.Max}) // failing costs only memory
	}
}

// allowAdvisedHugePages turns huge pages on again, but for the mappings that exist by now.
// Linux has a switch for "only where advised", but not before 6.18.
func allowAdvisedHugePages() error {
	maps, err := os.ReadFile("/proc/self/maps")
	if err != nil {
		return err
	}
	for line := range strings.Lines(string(maps)) {
		var start, end uintptr
		var access string
		if _, err := fmt.Sscanf(line, "%x-%x %s", &start, &end, &access); err == nil && access == "rw-p" {
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_NOHUGEPAGE) // fails where there are none anyway
		}
	}
	return unix.Prctl(unix.PR_SET_THP_DISABLE, 0, 0, 0, 0)
}
