// Package encoded is the format of a value that is not kept as the client sent it. The store and
// the snapshot share it, so it must stay readable; docs/snapshot-format.md specifies it.
package encoded

import "encoding/binary"

// A compressed value is the number of its dictionary, the length that clients see, and s2 blocks:
//
//	shorter than BlockSize  | dictionary 1 | one block, which begins with that length |
//	any other               | dictionary 1 | length, a uvarint | size 2 | block | size 2 | block | ...
//
// Each block but the last holds BlockSize bytes. It refers to the dictionary and to no other
// block, so a value of any length is decoded in small steps.
const (
	BlockSize = 16 << 10
	// MaxBlock is the most that one block takes.
	MaxBlock = BlockSize + 64
	// BlockPrefix is the length of a block's size, which is little-endian.
	BlockPrefix = 2

	// NoDictionary is the number in a value that was compressed without one.
	NoDictionary = 0
	// MaxDictionary is the highest number.
	MaxDictionary = 126

	// MaxDescriptor is the most bytes that Parse needs.
	MaxDescriptor = 1 + binary.MaxVarintLen32

	maxLength = 1 << 30
)

// A Descriptor is what the first bytes of an encoded value say.
type Descriptor struct {
	Length     int // that clients see
	Dictionary uint8
}

// Parse reads the start of an encoded value, and returns where its blocks begin.
func Parse(b []byte) (d Descriptor, blocksAt int, ok bool) {
	if len(b) < 2 {
		return d, 0, false
	}
	length, n := binary.Uvarint(b[1:])
	if n <= 0 || length == 0 || length > maxLength || b[0] > MaxDictionary {
		return d, 0, false
	}
	if d = (Descriptor{Length: int(length), Dictionary: b[0]}); d.OneBlock() {
		n = 0
	}
	return d, 1 + n, true
}

// OneBlock reports whether the value has the short form.
func (d Descriptor) OneBlock() bool { return d.Length < BlockSize }

// Append appends what comes before the blocks.
func (d Descriptor) Append(dst []byte) []byte {
	if dst = append(dst, d.Dictionary); d.OneBlock() {
		return dst
	}
	return binary.AppendUvarint(dst, uint64(d.Length))
}
