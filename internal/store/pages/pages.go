// Package pages owns the cache's memory: pages of one size, off the Go heap, under one limit.
//
// A page is part of a log, an index table, or part of a chain. A Pool holds the unused ones,
// and each thread keeps a few at hand in a FreeList.
package pages

const (
	offsetBits = 14
	// Size is the length of a page.
	Size = 1 << offsetBits

	// AddressBits is the width of an Address, which the index stores in five bytes.
	AddressBits = 40

	maxChunks  = 1 << 14
	chunkBytes = chunkPages * Size
	hugePage   = (2 << 20) / Size

	// Overhead is the bytes that a pool keeps for each page.
	Overhead = 8 + 24 + 12

	// MaxPages is the most that a pool can hold: 1 TiB.
	MaxPages = maxChunks * chunkPages
)

// An ID numbers a page. Zero is none.
type ID uint32

// An Address is a byte's place: page, then offset.
type Address uint64

// At is the address of one of the page's bytes.
func (id ID) At(offset int) Address { return Address(id)<<offsetBits | Address(offset) }

// Page is the page that holds the byte.
func (a Address) Page() ID { return ID(a >> offsetBits) }

// Offset is the byte's place in its page.
func (a Address) Offset() int { return int(a & (Size - 1)) }
