package encoded

import "encoding/binary"

var (
	otherRoles  = [...]role{otherByte, otherByte, otherByte}
	offsetRoles = [...]role{offsetLow, offsetHigh, otherByte, otherByte}
)

func cutLength(block []byte) (length, elements []byte) {
	_, n := binary.Uvarint(block)
	return block[:n], block[n:]
}

// describeElement gives the roles of the bytes after the first element's tag, and how many literals follow those.
func describeElement(elements []byte) (headRoles []role, literals int) {
	switch tag := int(elements[0]); {
	case tag&3 == tagCopy2:
		return offsetRoles[:2], 0
	case tag&3 == tagCopy4:
		return offsetRoles[:], 0
	case tag&3 == tagCopy1 && tag>>5 == 0 && elements[1] == 0: // a repeat
		return otherRoles[:1+max(0, tag>>2+1-longRepeat)], 0
	case tag&3 == tagCopy1:
		return otherRoles[:1], 0
	case tag>>2 < longLiteral:
		return nil, tag>>2 + 1
	case tag>>2 == longLiteral:
		return otherRoles[:1], int(elements[1]) + 1
	}
	return otherRoles[:2], int(binary.LittleEndian.Uint16(elements[1:])) + 1
}

func roleOfNextTag(literals int) role {
	if literals > 0 {
		return tagAfterLiteral
	}
	return tagAfterCopy
}

// CodingRoom is what Encode needs: no code is half as long again as its byte.
const CodingRoom = MaxBlock * 3 / 2

// Encode writes the coded form of a sound s2 block into room, and returns that part of it. No
// literal's length may take more than two bytes.
func (c *Codes) Encode(room *[CodingRoom]byte, block []byte) []byte {
	length, elements := cutLength(block)
	w := bitWriter{end: len(append(append(room[:0], length...), codedMark))}
	for tagRole := tagAfterCopy; len(elements) > 0; {
		headRoles, literals := describeElement(elements)
		w = w.put(c, tagRole, elements[0])
		for i, r := range headRoles {
			w = w.put(c, r, elements[1+i])
		}
		w = w.flush(room)
		elements = elements[1+len(headRoles):]
		for i, b := range elements[:literals] {
			w = w.put(c, literalByte, b)
			if i%4 == 3 {
				w = w.flush(room)
			}
		}
		w = w.flush(room)
		elements, tagRole = elements[literals:], roleOfNextTag(literals)
	}
	return room[:w.end+int(w.count+7)/8]
}

// A bitWriter takes five codes between two flushes. It and a bitReader are passed by value, so
// that they stay in registers.
type bitWriter struct {
	bits  uint64
	count uint
	end   int // of the whole bytes
}

func (w bitWriter) put(c *Codes, r role, b byte) bitWriter {
	w.bits |= uint64(c.words[r][b]) << (w.count & 63)
	w.count += uint(c.lengths[r][b])
	return w
}

func (w bitWriter) flush(room *[CodingRoom]byte) bitWriter {
	binary.LittleEndian.PutUint64(room[w.end:], w.bits)
	return bitWriter{w.bits >> (w.count & 56), w.count & 7, w.end + int(w.count/8)}
}

// A bitReader gives five codes after each refill. Beyond the end of its bytes it reads zeroes.
type bitReader struct {
	bits  uint64
	count uint
	next  int // byte
}

func (r bitReader) refill(from []byte) bitReader {
	return bitReader{r.bits | wordAt(from, r.next)<<(r.count&63), r.count | 56, r.next + int(63-r.count)/8}
}

func (r bitReader) take(table *decodingTable) (bitReader, int) {
	found := table[r.bits%uint64(len(table))]
	return bitReader{r.bits >> (found & 63), r.count - uint(found&63), r.next}, int(found >> 8)
}

// takeLength reads a little-endian number of no, one or two bytes.
func (r bitReader) takeLength(table *decodingTable, bytes int) (_ bitReader, length int) {
	for i := range bytes {
		var b int
		r, b = r.take(table)
		length |= b << (8 * i)
	}
	return r, length
}

// decode fills dst from the codes of a block, with text as its dictionary. It carries the elements
// out as it reads them, since a buffer for s2's decoder would cost a second pass.
func (c *Codes) decode(dst, codes, text []byte) (ok bool) {
	var r bitReader
	tags, others := &c.decoding[tagAfterCopy], &c.decoding[otherByte]
	for at, offset := 0, len(text); at < len(dst); {
		var tag, length, low, high int
		r, tag = r.refill(codes).take(tags)
		switch tag & 3 {
		case tagLiteral:
			length = tag >> 2
			if length >= longLiteral {
				r, length = r.takeLength(others, length+1-longLiteral)
			}
			if length >= len(dst)-at || tag>>2 > longLiteral+1 {
				return false
			}
			r = c.decodeLiterals(dst[at:][:length+1], r, codes)
			at, tags = at+length+1, &c.decoding[tagAfterLiteral]
			continue
		case tagCopy1:
			r, low = r.take(others)
			length = tag>>2&7 + 4
			if short := tag>>5<<8 | low; short != 0 {
				offset = short
			} else if lengthBytes := tag>>2 + 1 - longRepeat; lengthBytes > 0 {
				r, length = r.takeLength(others, lengthBytes)
				length += repeatBases[lengthBytes]
			}
		default:
			r, low = r.take(&c.decoding[offsetLow])
			r, high = r.take(&c.decoding[offsetHigh])
			offset, length = high<<8|low, tag>>2+1
			if tag&3 == tagCopy4 {
				r, high = r.takeLength(others, 2)
				offset |= high << 16
			}
		}
		if source := sourceOf(dst[:at], text, offset); length <= stride && min(len(source), len(dst)-at) >= stride {
			copyStride(dst[at:], source)
		} else if !copyMatch(dst, text, at, offset, length) {
			return false
		}
		at, tags = at+length, &c.decoding[tagAfterCopy]
	}
	bytesTaken := r.next - int(r.count/8)
	return bytesTaken == len(codes)
}

func (c *Codes) decodeLiterals(dst []byte, r bitReader, codes []byte) bitReader {
	table := &c.decoding[literalByte]
	for i := range dst {
		if r.count < maxCodeBits {
			r = r.refill(codes)
		}
		var b int
		r, b = r.take(table)
		dst[i] = byte(b)
	}
	return r
}
