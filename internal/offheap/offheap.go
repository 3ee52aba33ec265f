// Package offheap hands out memory that the collector neither scans nor counts, and
// the processor instructions that Go has no spelling for.
package offheap

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Alloc returns size zero bytes, which take no RAM until they are touched. The caller
// owns them until it calls Free. Race builds get heap memory, which the detector can see.
func Alloc(size int) ([]byte, error) {
	if Race {
		return make([]byte, size), nil
	}
	return mapZeroes(size)
}

// Free returns exactly what Alloc gave.
func Free(b []byte) {
	if !Race {
		unmap(b)
	}
}

// Release gives b's RAM back to the system and keeps its addresses. The content is lost.
func Release(b []byte) {
	if !Race {
		release(b)
	}
}

// Reserve maps n zero values of a large type of which little is ever touched. T must hold
// no pointer that has to keep a Go object alive.
func Reserve[T any](n int) (values []T, free func(), err error) {
	var zero *T
	b, err := mapZeroes(n * int(unsafe.Sizeof(*zero)))
	if err != nil {
		return nil, nil, err
	}
	AdviseHugePages(b, false)
	return unsafe.Slice((*T)(unsafe.Pointer(&b[0])), n), func() { unmap(b) }, nil
}

// CanMap reports whether the system would grant so much more address space.
func CanMap(size int) bool {
	b, err := mapZeroes(size)
	if err == nil {
		unmap(b)
	}
	return err == nil
}

// SizeOf is the number of bytes in a T.
func SizeOf[T any]() int {
	var zero *T
	return int(unsafe.Sizeof(*zero))
}

// FirstByte is the address of a value in the form that Prefetch takes.
func FirstByte[T any](p *T) *byte { return (*byte)(unsafe.Pointer(p)) }

// Add is the address n bytes after p, in the same allocation. Indexing would do the same, but the
// compiler's check for nil reads p, which can be a cache miss.
func Add(p *byte, n uintptr) *byte { return (*byte)(unsafe.Add(unsafe.Pointer(p), n)) }

// At reads the memory at p as a T, which must fit there and hold no pointers.
func At[T any](p *byte) *T { return (*T)(unsafe.Pointer(p)) }

// View reads b as a T, which must hold no pointers.
func View[T any](b []byte) *T {
	var zero *T
	return (*T)(unsafe.Pointer(&b[:unsafe.Sizeof(*zero)][0]))
}

// MmapPtr, unlike Mmap, keeps no table of mappings on the Go heap.
func mapZeroes(size int) ([]byte, error) {
	p, err := unix.MmapPtr(-1, 0, nil, uintptr(size), unix.PROT_READ|unix.PROT_WRITE,
		unix.MAP_ANON|unix.MAP_PRIVATE|unix.MAP_NORESERVE)
	if err != nil {
		return nil, fmt.Errorf("map %d bytes: %w", size, err)
	}
	return unsafe.Slice((*byte)(p), size), nil
}

func unmap(b []byte) {
	if err := unix.MunmapPtr(unsafe.Pointer(unsafe.SliceData(b)), uintptr(cap(b))); err != nil {
		// Unmapping can split a mapping and so hit the kernel's limit on their number.
		release(b[:cap(b)])
	}
}
