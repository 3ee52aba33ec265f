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

// A Dictionary is text that blocks refer to. It never changes, and lives on the Go heap, so that
// whoever holds it can decode with it. Nil is none.
type Dictionary struct {
	text    []byte
	decoder *s2.Dict
}

// NewDictionary copies text. It returns nil if that has an impossible length.
func NewDictionary(text []byte) *Dictionary {
	const overread = 16 // without this room s2 makes a copy of its own
	if len(text) < MinDictionarySize || len(text) > MaxDictionarySize {
		return nil
	}
	d := &Dictionary{text: append(make([]byte, 0, len(text)+overread), text...)}
	d.decoder = s2.MakeDictManual(d.text, 0)
	return d
}

// Text returns the dictionary's own bytes, which the caller must not change.
func (d *Dictionary) Text() []byte { return d.text }

// AppendBlock decodes a block of n bytes to the end of dst. It fails if the block is damaged.
func (d *Dictionary) AppendBlock(dst, block []byte, n int) (_ []byte, ok bool) {
	if length, err := s2.DecodedLen(block); err != nil || length != n {
		return dst, false
	}
	dst = slices.Grow(dst, n)
	var err error
	room := dst[len(dst):][:n:n]
	if d == nil {
		_, err = s2.Decode(room, block)
	} else {
		_, err = d.decoder.Decode(room, block)
	}
	return dst[:len(dst)+n], err == nil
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
