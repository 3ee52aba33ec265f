package record

// This file is what a walk over a page needs. The walk holds no key's lock, so what it learns
// of a live record is a hint, to be checked under that lock.

// Kill marks a record that has left the index.
func (r Record) Kill() { r[stateAt] = byte(dead) }

// FillGap makes b something that a walk steps across.
func FillGap(b []byte) {
	if len(b) >= minLongGap {
		b[stateAt] = byte(longGap)
		le.PutUint16(b[gapLenAt:], uint16(len(b)))
		return
	}
	for i := range b {
		b[i] = byte(oneByteGap)
	}
}

// PeekStride is the distance to the next record, and whether this one seems to be live.
//
//go:norace
func (r Record) PeekStride() (stride int, live bool) {
	switch state := State(r[stateAt]); state {
	case oneByteGap:
		return 1, false
	case longGap:
		return int(le.Uint16(r[gapLenAt:])), false
	default:
		return r.Footprint().InLog(), state != dead
	}
}

// PeekExpiry is Expiry without the lock. It reads single bytes, since the race detector would still
// watch a call of package binary.
//
//go:norace
func (r Record) PeekExpiry() (expiry int64) {
	at := FixedHeader + int(r[keyLenAt])
	if r.has(hasExpiry) {
		expiry = int64(r[at]) | int64(r[at+1])<<8 | int64(r[at+2])<<16 | int64(r[at+3])<<24
	}
	if r.has(hasFarExpiry) {
		expiry |= int64(r[at+expiryBytes]) << 32
	}
	return expiry
}

// PeekLen is about the length of a record that may have been freed, for prefetching it.
func PeekLen(b []byte) int {
	if len(b) < FixedHeader {
		return 0
	}
	lengths := le.Uint16(b[lengthsAt:])
	keyEnd := FixedHeader + int(b[keyLenAt])
	length := keyEnd + int(optionalBytes[lengths&shapeMask]) + int(lengths>>shapeBits)
	if at := keyEnd + int(optionalBytes[Shape(lengths)&(hasLongTail-1)]); Shape(lengths)&hasLongTail != 0 && at < len(b) {
		length += int(b[at]) << shortTailBits
	}
	return length
}
