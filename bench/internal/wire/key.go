// Package wire encodes the benchmark's requests and checks each reply byte for
// byte. An item's key and value are computed from its number, so the client
// needs no table whose cache misses would slow it down. Only the items of
// a Corpus are looked up.
package wire

import (
	"encoding/binary"
	"strings"
)

const (
	// KeySize is the length of a key without its suffix.
	KeySize = 20

	keyPrefix = "key:"
)

var keySuffix = strings.Repeat(":", 255)

// Scramble maps numbers one to one onto numbers that look random.
func Scramble(x uint64) uint64 {
	x = (x + 1) * 0xd6e8feb86659fd93
	x = (x ^ x>>32) * 0xd6e8feb86659fd93
	return x ^ x>>32
}

// letters spells the eight nibbles of x with the letters a to p.
func letters(x uint32) uint64 {
	const lowNibbles = 0x0f0f0f0f
	return (uint64(x&lowNibbles) | uint64(x>>4&lowNibbles)<<32) + 0x6161616161616161
}

// KeyLength is the length of the item's key.
func (r *Request) KeyLength() int {
	if r.Corpus != nil {
		return len(r.Corpus.items[r.Item].key)
	}
	return KeySize + int(r.KeySuffix)
}

// AppendKey appends the item's key to out.
func (r *Request) AppendKey(out []byte) []byte {
	if r.Corpus != nil {
		return append(out, r.Corpus.items[r.Item].key...)
	}
	seed := Scramble(r.Item)
	out = append(out, keyPrefix...)
	out = binary.LittleEndian.AppendUint64(out, letters(uint32(seed)))
	out = binary.LittleEndian.AppendUint64(out, letters(uint32(seed>>32)))
	if r.KeySuffix > 0 {
		out = append(out, keySuffix[:r.KeySuffix]...)
	}
	return out
}

// keyStarts reports whether in starts with the item's key.
func (r *Request) keyStarts(in []byte) bool {
	if r.Corpus != nil {
		key := r.Corpus.items[r.Item].key
		return len(in) >= len(key) && string(in[:len(key)]) == key
	}
	seed := Scramble(r.Item)
	return len(in) >= r.KeyLength() && string(in[:4]) == keyPrefix &&
		binary.LittleEndian.Uint64(in[4:]) == letters(uint32(seed)) &&
		binary.LittleEndian.Uint64(in[12:]) == letters(uint32(seed>>32)) &&
		(r.KeySuffix == 0 || string(in[KeySize:r.KeyLength()]) == keySuffix[:r.KeySuffix])
}
