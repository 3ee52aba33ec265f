package wire

import (
	"bytes"
	"crypto/subtle"
	"encoding/binary"
	"math/bits"
	"slices"
)

// A value says which version it is, and every other byte follows from that:
//
//	0      8                           64
//	stamp  words computed from stamp   blocks of 4 KiB
//
// The stamp is the size and the version, scrambled and masked by the item's number. Computing
// every word would make the client slower than the servers, so a block is the
// exclusive or of two pads, each read from a place that the stamp picks. The pads
// stay in the CPU's cache, yet there are 2^30 blocks, so a dictionary of some values
// is of no use for compressing others.
const (
	// MinValueSize is the shortest value that a Request may have: a stamp, and a word that confirms it.
	MinValueSize = 16
	// MaxValueSize is the longest, except in a classic get or set that states its size.
	MaxValueSize = 1 << 20

	stampSize = 8
	headSize  = 64
	blockSize = 4 << 10
	padPlaces = 1 << 15
	wordStep  = 0x9e3779b97f4a7c15
	// inverseStep undoes a multiplication by wordStep.
	inverseStep = 0xf1de83e19937733d
)

var pads = [2][]byte{appendWords(nil, 1, padPlaces+blockSize), appendWords(nil, 2, padPlaces+blockSize)}

func stampMask(item uint64) uint64 { return Scramble(item ^ wordStep) }

// word turns a counter into eight incompressible bytes.
func word(state uint64) uint64 {
	high, low := bits.Mul64(state, state^0xe7037ed1a0b428db)
	return high ^ low
}

func appendWords(out []byte, seed uint64, size int) []byte {
	start := len(out)
	// The last word may overhang.
	out = slices.Grow(out, size+7)
	state := Scramble(seed)
	for rest := out[start : start+size+7]; len(rest) >= 8; rest = rest[8:] {
		binary.LittleEndian.PutUint64(rest, word(state))
		state += wordStep
	}
	return out[:start+size]
}

func areWords(in []byte, seed uint64) bool {
	state := Scramble(seed)
	var difference uint64
	for ; len(in) >= 8; in = in[8:] {
		difference |= binary.LittleEndian.Uint64(in) ^ word(state)
		state += wordStep
	}
	last := word(state)
	for _, b := range in {
		difference |= uint64(b ^ byte(last))
		last >>= 8
	}
	return difference == 0
}

// fillBlock writes a value's bytes from an offset past its head, until out or
// the block ends, and returns how many.
func fillBlock(out []byte, stamp uint64, offset int) int {
	block, within := (offset-headSize)/blockSize, (offset-headSize)%blockSize
	places, n := Scramble(stamp-wordStep*uint64(block+1)), min(len(out), blockSize-within)
	return subtle.XORBytes(out, pads[0][places%padPlaces:][within:within+n], pads[1][places>>32%padPlaces:][within:within+n])
}

// AppendValue appends the value that the item has at r.Version and r.Size.
func (r *Request) AppendValue(out []byte) []byte {
	if r.Corpus != nil {
		return append(out, r.Corpus.items[r.Item].value...)
	}
	start, size := len(out), int(r.Size)
	stamp := (uint64(size)<<32|uint64(r.Version))*wordStep ^ stampMask(r.Item)
	out = binary.LittleEndian.AppendUint64(slices.Grow(out, size+7), stamp)
	out = appendWords(out, stamp, min(size, headSize)-stampSize)[:start+size]
	for at := headSize; at < size; {
		at += fillBlock(out[start+at:], stamp, at)
	}
	return out
}

// Checker checks replies. It is scratch space, for one goroutine at a time.
type Checker struct {
	block [blockSize]byte
}

// IsValue reports whether in is a whole value of the item, and sets r.Version to its version.
// An item of a corpus has one value, and so no version.
func (c *Checker) IsValue(in []byte, r *Request) bool {
	if r.Corpus != nil {
		return string(in) == r.Corpus.items[r.Item].value
	}
	return c.startsValue(in, len(in), r)
}

// startsValue is IsValue for the start of a value of the given size. in must include the head.
func (c *Checker) startsValue(in []byte, size int, r *Request) bool {
	if len(in) < MinValueSize {
		return false
	}
	r.stamp = binary.LittleEndian.Uint64(in)
	fields, head := (r.stamp^stampMask(r.Item))*inverseStep, min(len(in), headSize)
	r.Version = uint32(fields)
	return fields>>32 == uint64(size) && areWords(in[stampSize:head], r.stamp) &&
		(len(in) == head || c.continuesValue(in[head:], head, r))
}

// continuesValue reports whether in is what follows offset in the value that startsValue accepted.
func (c *Checker) continuesValue(in []byte, offset int, r *Request) bool {
	for len(in) > 0 {
		n := fillBlock(c.block[:min(len(in), blockSize)], r.stamp, offset)
		if !bytes.Equal(in[:n], c.block[:n]) {
			return false
		}
		in, offset = in[n:], offset+n
	}
	return true
}
