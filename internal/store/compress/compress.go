// Package compress learns dictionaries from the values that it is shown, and compresses with them.
// It holds no item, and so is told when a dictionary is no longer needed.
package compress

import (
	"bytes"
	"encoding/binary"
	"math/bits"

	"github.com/klauspost/compress/s2"

	"github.com/warmshelf/warmshelf/internal/encoded"
)

// MinValue is the length of the shortest value that is worth an attempt.
const MinValue = 48

// LooksRandom reports whether a value's bytes are as varied as compressed or encrypted ones. It
// looks twice, since a hash or an id may lie where it looks first.
func LooksRandom(value []byte) bool {
	const samples = 48
	if len(value) < samples {
		return false
	}
	margin := min(len(value)/4, (len(value)-samples)/2)
	return samplesLookRandom(value) && samplesLookRandom(value[margin:len(value)-margin*2/3])
}

// samplesLookRandom takes 16 bytes each from the start, the middle and the end.
func samplesLookRandom(value []byte) bool {
	const runs, runLength = 3, 16
	// Of 48 random bytes about 44 are distinct, and half have the high bit. Text has far fewer.
	var seen [4]uint64
	for run := range runs {
		for _, b := range value[(len(value)-runLength)*run/(runs-1):][:runLength] {
			seen[b>>6] |= 1 << (b & 63)
		}
	}
	high := bits.OnesCount64(seen[2]) + bits.OnesCount64(seen[3])
	return high >= 10 && high+bits.OnesCount64(seen[0])+bits.OnesCount64(seen[1]) >= 38
}

// Pays reports whether a value has shrunk enough to be worth decoding at each read.
func Pays(length, compressed int) bool { return compressed <= length-max(length/8, 12) }

// An Encoder compresses with one dictionary, or with none. It is safe for concurrent use.
type Encoder struct {
	Number     uint8
	Dictionary *encoded.Dictionary

	grams *gramSet
	index *textIndex
}

func newEncoder(d *encoded.Dictionary) *Encoder {
	return &Encoder{Dictionary: d, grams: newGramSet(d.Text()), index: newTextIndex(d.Text())}
}

// Buffers are what one thread needs to compress.
type Buffers struct {
	// Tight takes about three times as long, for less memory. The format is the same.
	Tight bool
	// Uncoded leaves out the dictionary's codes, which makes a block quicker to write and to read.
	Uncoded bool

	block      [encoded.MaxBlock]byte
	decoded    [encoded.MaxBlock]byte // or the block of a trial
	coded      [encoded.CodingRoom]byte
	uncodedLen int // of the last block
	recent     recentPlaces
	probed     int // bytes of decoded that Probe has gathered
}

// Probe reports, once it has been shown a block's worth of values, whether they shrink together.
// It needs no Library, so a cache of values that do not compress never pays for one.
func (b *Buffers) Probe(value []byte) (promising bool) {
	gathered := b.decoded[:encoded.BlockSize]
	b.probed += copy(gathered[b.probed:], value)
	if b.probed < len(gathered) {
		return false
	}
	b.probed = 0
	return Pays(len(gathered), len(s2.Encode(b.block[:], gathered)))
}

func (e *Encoder) encode(b *Buffers, dst, block []byte) []byte {
	head := binary.AppendUvarint(dst[:0], uint64(len(block)))
	var compressed []byte
	switch {
	case b.Tight:
		compressed = appendTight(head, block, e.index, &b.recent)
	case e.index != nil:
		compressed = appendFast(head, block, e.index, &b.recent)
	default:
		return s2.Encode(dst, block)
	}
	if len(compressed) > encoded.MaxBlock {
		return appendLiteral(head, block)
	}
	return compressed
}

// code returns the coded form of an s2 block if that is shorter, and otherwise the block.
func (e *Encoder) code(b *Buffers, block []byte) []byte {
	if codes := e.Dictionary.Codes(); codes != nil {
		if coded := codes.Encode(&b.coded, block); len(coded) < len(block) {
			return coded
		}
	}
	return block
}

// Block compresses up to encoded.BlockSize bytes into b. It decodes them again, and returns nil
// if they do not come back: that adds a third to the time, and rules a wrong value out.
func (e *Encoder) Block(b *Buffers, block []byte) []byte {
	compressed := e.encode(b, b.block[:], block)
	b.uncodedLen = len(compressed)
	if !b.Uncoded {
		compressed = e.code(b, compressed)
	}
	if decoded, ok := e.Dictionary.AppendBlock(b.decoded[:0], compressed, len(block)); !ok || !bytes.Equal(decoded, block) {
		return nil
	}
	return compressed
}
