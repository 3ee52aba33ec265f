//go:build !linux || !cgo

package offheap

// SpareAddressSpace does nothing: only glibc reserves address space for each thread.
func SpareAddressSpace() {}
