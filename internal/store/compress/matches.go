package compress

import (
	"encoding/binary"
	"math/bits"
)

// The fast and the tight encoder write ordinary s2 blocks, which s2's decoder reads with the same
// dictionary. They are ours because those of s2 clear 64 to 320 KiB for each value, and keep that on
// each thread's stack. These clear a table in proportion to the value, and index every place in the
// dictionary, which makes values a sixth smaller for a little more time.

const (
	shortestMatch = 4

	maxIndexBits, maxRecentBits = 16, 13
	hashFactor                  = 0x9e3779b97f4a7c15
)

var le = binary.LittleEndian

// hashBytes hashes the first n of a word's eight bytes into 64-shift bits.
func hashBytes(word uint64, n, shift uint) uint64 {
	return word << (64 - 8*n) * hashFactor >> (shift & 63)
}

// A textIndex finds places in a dictionary by their first eight bytes, and by their first five.
type textIndex struct {
	text        []byte
	shift       uint
	long, short []uint16
}

func indexBits(textLen int) int { return min(bits.Len(uint(textLen-1)), maxIndexBits) }

func textIndexMemory(textLen int) int { return 2 * 2 << indexBits(textLen) }

func newTextIndex(text []byte) *textIndex {
	size := indexBits(len(text))
	x := &textIndex{text: text, shift: uint(64 - size), long: make([]uint16, 1<<size), short: make([]uint16, 1<<size)}
	for i := 0; i+8 <= len(text); i++ {
		word := le.Uint64(text[i:])
		x.long[hashBytes(word, 8, x.shift)] = uint16(i)
		x.short[hashBytes(word, 5, x.shift)] = uint16(i)
	}
	return x
}

// recentPlaces finds places in the block under way by their first bytes.
type recentPlaces [1 << maxRecentBits]uint16

// reset empties the part that a block needs, and returns the shift for its hashes.
func (r *recentPlaces) reset(blockLen int) (shift uint) {
	size := min(max(bits.Len(uint(blockLen)), 8), maxRecentBits)
	clear(r[:1<<size])
	return uint(64 - size)
}

// A match says that bytes of the block are the same as those offset before them. The dictionary
// counts as lying right before the block.
type match struct {
	offset, length int
	gain           int // bytes, over literals
}

func commonPrefix(a, b []byte) (n int) {
	most := min(len(a), len(b))
	for ; n+8 <= most; n += 8 {
		if differs := le.Uint64(a[n:]) ^ le.Uint64(b[n:]); differs != 0 {
			return n + bits.TrailingZeros64(differs)/8
		}
	}
	for n < most && a[n] == b[n] {
		n++
	}
	return n
}
