package encoded

import (
	"encoding/binary"
	"slices"

	"github.com/klauspost/compress/s2"
)

// The lengths that a dictionary can have.
const (
	MinDictionarySize = 64
	MaxDictionarySize = s2.MaxDictSize
)

// A Dictionary is text that blocks refer to, and perhaps codes for their bytes. It never changes,
// and lives on the Go heap, so that whoever holds it can decode with it. Nil is none.
type Dictionary struct {
	text  []byte
	codes *Codes
}

// NewDictionary copies text. It returns nil if that has an impossible length.
func NewDictionary(text []byte) *Dictionary {
	if len(text) < MinDictionarySize || len(text) > MaxDictionarySize {
		return nil
	}
	return &Dictionary{text: slices.Clone(text)}
}

// Text returns the dictionary's own bytes, which the caller must not change.
func (d *Dictionary) Text() []byte { return d.text }

// WithCodes returns a dictionary with the same text, which also decodes the blocks that codes has written.
func (d *Dictionary) WithCodes(codes *Codes) *Dictionary {
	return &Dictionary{text: d.text, codes: codes}
}

// Codes is nil for a dictionary that has none, as those of snapshot version 2.
func (d *Dictionary) Codes() *Codes {
	if d == nil {
		return nil
	}
	return d.codes
}

// AppendBlock decodes a block of n bytes to the end of dst. It fails if the block is damaged.
func (d *Dictionary) AppendBlock(dst, block []byte, n int) (_ []byte, ok bool) {
	length, head := binary.Uvarint(block)
	if head <= 0 || length != uint64(n) {
		return dst, false
	}
	dst = slices.Grow(dst, n)
	room := dst[len(dst):][:n:n]
	switch elements := block[head:]; {
	case len(elements) > 0 && elements[0] == codedMark:
		ok = d.Codes() != nil && d.codes.decode(room, elements[1:], d.text)
	case d == nil:
		_, err := s2.Decode(room, block)
		ok = err == nil
	default:
		ok = decodeElements(room, elements, d.text)
	}
	return dst[:len(dst)+n], ok
}

// AppendValue decodes a whole compressed value to the end of dst.
func (d *Dictionary) AppendValue(dst, value []byte) (_ []byte, ok bool) {
	descriptor, blocksAt, ok := Parse(value)
	if !ok || descriptor.OnFlash {
		return dst, false
	}
	rest := value[blocksAt:]
	if descriptor.OneBlock() {
		return d.AppendBlock(dst, rest, descriptor.Length)
	}
	for left := descriptor.Length; ok && left > 0; left -= BlockSize {
		if len(rest) < BlockPrefix {
			return dst, false
		}
		end := min(len(rest), BlockPrefix+int(binary.LittleEndian.Uint16(rest)))
		dst, ok = d.AppendBlock(dst, rest[BlockPrefix:end], min(left, BlockSize))
		rest = rest[end:]
	}
	return dst, ok && len(rest) == 0
}
