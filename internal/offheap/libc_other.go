//go:build !linux || !cgo

package offheap

// LibcMemory is zero without the C library.
const LibcMemory = 0

// SpareAddressSpace does nothing: only glibc reserves address space for each thread.
func SpareAddressSpace() {}
