package offheap

import "golang.org/x/sys/unix"

func release(b []byte) {
	// The kernel would round the length up, and so wipe what follows b.
	if len(b)%unix.Getpagesize() == 0 && unix.Madvise(b, unix.MADV_DONTNEED) != nil {
		_ = unix.Madvise(b, unix.MADV_DONTNEED_LOCKED) // under -k; the RAM stays before Linux 5.18
	}
}

// Populate faults b in without changing it. Before Linux 5.14 it does nothing.
func Populate(b []byte) {
	if !Race {
		_ = unix.Madvise(b, unix.MADV_POPULATE_WRITE)
	}
}

// AdviseHugePages asks for, or against, huge pages behind b. A kernel may ignore it.
func AdviseHugePages(b []byte, use bool) {
	advice := unix.MADV_NOHUGEPAGE
	if use {
		advice = unix.MADV_HUGEPAGE
	}
	if len(b) > 0 && (!Race || !use) {
		_ = unix.Madvise(b, advice)
	}
}
