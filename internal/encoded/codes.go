package encoded

import (
	"cmp"
	"math/bits"
	"slices"
)

// A coded block is an s2 block whose bytes are replaced by Huffman codes, which belong to its
// dictionary. Each byte has a role in its element, and each role has codes of its own:
//
//	| length, a uvarint | codedMark | the codes of the elements' bytes, from the lowest bit up |
//
// That makes real values a fifth smaller. docs/design.md compares it with zstd.
const (
	// No s2 encoder begins a block with this tag, which is for literals of over 16 MiB.
	codedMark = 63 << 2

	maxCodeBits = 11
	symbols     = 256
	// CodeLengthsSize is the length of what Codes.Lengths returns.
	CodeLengthsSize = int(roles) * symbols
	// CodesMemory is what Codes take.
	CodesMemory = int(roles) * (2<<maxCodeBits + 3*symbols)
)

type role uint8

const (
	tagAfterCopy role = iota // or at the start
	tagAfterLiteral
	literalByte
	offsetLow  // the first byte of an offset of two or four
	offsetHigh // and the second
	otherByte  // the rest of an element's head

	roles
)

// Codes are a canonical Huffman code for each role, in which every byte has a code. They never change.
type Codes struct {
	lengths  [roles][symbols]uint8
	words    [roles][symbols]uint16 // with the first bit lowest
	decoding [roles]decodingTable
}

// A decodingTable gives the next bits' byte, and below that the length of its code.
type decodingTable [1 << maxCodeBits]uint16

// NewCodes takes what Lengths has returned. It returns nil unless those make a complete code for each role.
func NewCodes(lengths []byte) *Codes {
	if len(lengths) != CodeLengthsSize {
		return nil
	}
	c := new(Codes)
	for r := range roles {
		copy(c.lengths[r][:], lengths[int(r)*symbols:])
		if !isComplete(&c.lengths[r]) {
			return nil
		}
		c.assignWords(r)
	}
	return c
}

func isComplete(lengths *[symbols]uint8) bool {
	taken := 0
	for _, length := range lengths {
		if length == 0 || length > maxCodeBits {
			return false
		}
		taken += 1 << (maxCodeBits - length)
	}
	return taken == 1<<maxCodeBits
}

// assignWords counts up, by length and then by byte.
func (c *Codes) assignWords(r role) {
	var next uint16
	for length := uint8(1); length <= maxCodeBits; length++ {
		for symbol := range symbols {
			if c.lengths[r][symbol] != length {
				continue
			}
			word := bits.Reverse16(next) >> (16 - length)
			next++
			c.words[r][symbol] = word
			for place := int(word); place < 1<<maxCodeBits; place += 1 << length {
				c.decoding[r][place] = uint16(symbol)<<8 | uint16(length)
			}
		}
		next <<= 1
	}
}

// Lengths is the bits of each byte's code, role by role.
func (c *Codes) Lengths() (lengths []byte) {
	for r := range c.lengths {
		lengths = append(lengths, c.lengths[r][:]...)
	}
	return lengths
}

// A Histogram counts the bytes of s2 blocks by role. The zero value is empty.
type Histogram [roles][symbols]uint32

// Add needs a sound s2 block.
func (h *Histogram) Add(block []byte) {
	_, elements := cutLength(block)
	for tagRole := tagAfterCopy; len(elements) > 0; {
		headRoles, literals := describeElement(elements)
		h[tagRole][elements[0]]++
		for i, r := range headRoles {
			h[r][elements[1+i]]++
		}
		elements = elements[1+len(headRoles):]
		for _, b := range elements[:literals] {
			h[literalByte][b]++
		}
		elements, tagRole = elements[literals:], roleOfNextTag(literals)
	}
}

// Codes are the best ones for what was counted, which they make so many bytes long.
func (h *Histogram) Codes() (c *Codes, bytes int) {
	var lengths []byte
	for r := range h {
		for symbol, length := range codeLengths(&h[r]) {
			lengths = append(lengths, length)
			bytes += int(length) * int(h[r][symbol])
		}
	}
	return NewCodes(lengths), bytes / 8
}

// codeLengths counts rare bytes as more and more common, until no code is too long.
func codeLengths(counts *[symbols]uint32) [symbols]uint8 {
	total := 0
	for _, n := range counts {
		total += int(n)
	}
	for least := max(1, total>>(maxCodeBits+1)); ; least += least/2 + 1 {
		lengths := huffmanLengths(counts, least)
		if slices.Max(lengths[:]) <= maxCodeBits {
			return lengths
		}
	}
}

// huffmanLengths joins the two lightest trees until one is left. The joined ones come about in the
// order of their weights, so two sorted lists do for a heap.
func huffmanLengths(counts *[symbols]uint32, least int) (lengths [symbols]uint8) {
	type node struct{ weight, symbol, parent int }
	nodes := make([]node, 0, 2*symbols-1)
	for symbol, n := range counts {
		nodes = append(nodes, node{weight: max(int(n), least), symbol: symbol})
	}
	slices.SortStableFunc(nodes, func(a, b node) int { return cmp.Compare(a.weight, b.weight) })
	leaf, joined := 0, symbols
	takeLightest := func() (weight int) {
		next := &joined
		if leaf < symbols && (joined == len(nodes) || nodes[leaf].weight <= nodes[joined].weight) {
			next = &leaf
		}
		taken := &nodes[*next]
		*next++
		taken.parent = len(nodes)
		return taken.weight
	}
	for len(nodes) < cap(nodes) {
		weight := takeLightest() + takeLightest()
		nodes = append(nodes, node{weight: weight})
	}
	for _, n := range nodes[:symbols] {
		for at := n.parent; at != 0; at = nodes[at].parent {
			lengths[n.symbol]++
		}
	}
	return lengths
}
