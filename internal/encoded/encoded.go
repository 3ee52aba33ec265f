// Package encoded is the format of a value that is not kept as the client sent it. The store and
// the snapshot share it, so it must stay readable; docs/snapshot-format.md specifies it.
package encoded

import "encoding/binary"

// A compressed value is the number of its dictionary, the length that clients see, and s2 blocks,
// which may be coded:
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

	maxLength = 1 << 30
)

// A value on flash leaves a stub. What lies there is the plain value, or a compressed one as above.
//
//	plain       | 0xff               | length, a uvarint | location 6 |
//	compressed  | 0x80 + dictionary  | length, a uvarint | location 6 | compressed length, a uvarint |
const (
	onFlash      = 0x80
	plainOnFlash = 0xff
	locationLen  = 6

	// MaxDescriptor is the most bytes that Parse needs.
	MaxDescriptor = 1 + locationLen + 2*binary.MaxVarintLen32
)

// A Descriptor is what the first bytes of an encoded value say.
type Descriptor struct {
	Length     int // that clients see
	Dictionary uint8

	// Of a stub.
	OnFlash, Plain bool
	Location       uint64
	Stored         int // the bytes there
}

// Parse reads the start of an encoded value, and returns where its blocks begin or a stub ends.
func Parse(b []byte) (d Descriptor, blocksAt int, ok bool) {
	if len(b) < 2 {
		return d, 0, false
	}
	length, n := binary.Uvarint(b[1:])
	if n <= 0 || length == 0 || length > maxLength || b[0] == MaxDictionary+1 {
		return d, 0, false
	}
	if b[0] >= onFlash {
		return parseStub(b, int(length), 1+n)
	}
	d = Descriptor{Length: int(length), Dictionary: b[0]}
	if d.OneBlock() {
		n = 0 // the length is the start of the block
	}
	return d, 1 + n, true
}

func parseStub(b []byte, length, at int) (d Descriptor, end int, ok bool) {
	end = at + locationLen
	if len(b) < end {
		return d, 0, false
	}
	d = Descriptor{Length: length, OnFlash: true, Plain: b[0] == plainOnFlash, Stored: length}
	// At least two bytes come before the location, so one load of eight can end with it.
	d.Location = binary.LittleEndian.Uint64(b[end-8:]) >> (64 - 8*locationLen)
	if d.Plain {
		return d, end, true
	}
	stored, n := binary.Uvarint(b[end:])
	d.Dictionary = b[0] - onFlash
	d.Stored = int(stored)
	return d, end + n, n > 0 && stored > 0 && stored <= uint64(length)
}

// BeginsUncoded reports whether the first bytes of a compressed value show a block without codes.
func BeginsUncoded(b []byte) bool {
	d, at, ok := Parse(b)
	if !d.OneBlock() {
		at += BlockPrefix
	}
	if !ok || d.OnFlash || at >= len(b) {
		return false
	}
	_, n := binary.Uvarint(b[at:])
	return n > 0 && at+n < len(b) && b[at+n] != codedMark
}

// OneBlock reports whether the value has the short form.
func (d Descriptor) OneBlock() bool { return d.Length < BlockSize }

func (d Descriptor) appendStub(dst []byte) []byte {
	first := onFlash + d.Dictionary
	if d.Plain {
		first = plainOnFlash
	}
	var location [8]byte
	binary.LittleEndian.PutUint64(location[:], d.Location)
	dst = append(dst, first)
	dst = binary.AppendUvarint(dst, uint64(d.Length))
	dst = append(dst, location[:locationLen]...)
	if d.Plain {
		return dst
	}
	return binary.AppendUvarint(dst, uint64(d.Stored))
}

// Append appends a stub, or what comes before the blocks.
func (d Descriptor) Append(dst []byte) []byte {
	if d.OnFlash {
		return d.appendStub(dst)
	}
	dst = append(dst, d.Dictionary)
	if d.OneBlock() {
		return dst
	}
	return binary.AppendUvarint(dst, uint64(d.Length))
}
