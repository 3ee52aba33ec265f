package offheap

import "encoding/binary"

// MatchPortable is Match without vector instructions.
func MatchPortable(a, b *[16]byte, tag byte) uint32 {
	tags := uint64(tag) * 0x0101010101010101
	return equalBytes(a[:8], tags) | equalBytes(a[8:], tags)<<8 |
		equalBytes(b[:8], tags)<<16 | equalBytes(b[8:], tags)<<24
}

// The caller ignores the bytes that other threads may be writing.
//
//go:norace
func equalBytes(eight []byte, tags uint64) uint32 {
	const low7 = 0x7f7f7f7f7f7f7f7f
	x := binary.LittleEndian.Uint64(eight) ^ tags
	zeroes := ^((x&low7 + low7) | x | low7) // the top bit of each zero byte
	return uint32((zeroes >> 7) * 0x0102040810204080 >> 56)
}
