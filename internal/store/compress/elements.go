package compress

// An s2 block is its length and then elements, whose kind is in the low two bits of their first byte:
//
//	literal  | length-1 6, 00 | bytes |               60 and 61 say that 1 or 2 bytes give length-1
//	copy 1   | offset>>8 3, length-4 3, 01 | offset 8 |
//	copy 2   | length-1 6, 10 | offset 16 |
//	copy 4   | length-1 6, 11 | offset 32 |
//	repeat   | 0 3, length-4 3, 01 | 0 8 |            5 and 6 say that 1 or 2 bytes give length-8 or length-260
//
// A repeat is a copy with the offset of the last one.
const (
	tagLiteral = iota
	tagCopy1
	tagCopy2
	tagCopy4

	longestCopy = 64
)

func appendLiteral(dst, text []byte) []byte {
	switch n := len(text) - 1; {
	case n < 0:
	case n < 60:
		dst = append(dst, byte(n<<2+tagLiteral))
	case n < 1<<8:
		dst = append(dst, 60<<2+tagLiteral, byte(n))
	default:
		dst = le.AppendUint16(append(dst, 61<<2+tagLiteral), uint16(n))
	}
	return append(dst, text...)
}

func fitsCopy1(offset, length int) bool { return offset < 1<<11 && length < 12 }

// matchCost is about the bytes that appendMatch writes.
func matchCost(offset, length int, isRepeat bool) int {
	switch {
	case fitsCopy1(offset, length), isRepeat && length <= 8:
		return 2
	case offset < 1<<16, isRepeat:
		return 3
	}
	return 5
}

func appendMatch(dst []byte, m match, isRepeat bool) []byte {
	switch {
	case isRepeat && !fitsCopy1(m.offset, m.length):
		return appendRepeat(dst, m.length)
	case m.length <= longestCopy:
		return appendCopy(dst, m.offset, m.length)
	}
	first := longestCopy - shortestMatch // so that enough is left for a repeat
	if fitsCopy1(m.offset, 8) {
		first = 8
	}
	return appendRepeat(appendCopy(dst, m.offset, first), m.length-first)
}

func appendCopy(dst []byte, offset, length int) []byte {
	switch {
	case fitsCopy1(offset, length):
		return append(dst, byte(offset>>8<<5|(length-4)<<2|tagCopy1), byte(offset))
	case offset < 1<<16:
		return le.AppendUint16(append(dst, byte((length-1)<<2|tagCopy2)), uint16(offset))
	}
	return le.AppendUint32(append(dst, byte((length-1)<<2|tagCopy4)), uint32(offset))
}

func appendRepeat(dst []byte, length int) []byte {
	switch {
	case length <= 8:
		return append(dst, byte((length-4)<<2|tagCopy1), 0)
	case length < 8+1<<8:
		return append(dst, 5<<2|tagCopy1, 0, byte(length-8))
	}
	return le.AppendUint16(append(dst, 6<<2|tagCopy1, 0), uint16(length-260))
}
