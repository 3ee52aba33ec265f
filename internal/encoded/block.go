package encoded

import "encoding/binary"

// The kinds of s2 element, in the low two bits of its tag; store/compress/elements.go draws them.
const (
	tagLiteral = iota
	tagCopy1
	tagCopy2
	tagCopy4

	// From these values on, the rest of a tag says how many bytes of length follow.
	longLiteral, longRepeat = 60, 5

	// Most elements are this short. To copy so much for each, and let the next one overwrite the
	// excess, is much quicker than to copy their very lengths.
	stride = 32
)

// repeatBases are the shortest repeats with one, two and three bytes of length.
var repeatBases = [...]int{1: 8, 2: 4 + 1<<8, 3: 4 + 1<<16}

// A tagMeaning is what a tag says of its element. A table of them spares branches that no processor can predict.
type tagMeaning struct {
	offsetMask uint32 // of the bytes after the tag
	offsetHigh uint16
	length     uint8
	headLen    uint8
}

var tagMeanings = func() (all [256]tagMeaning) {
	for i := range all {
		tag := uint8(i)
		m := tagMeaning{length: tag>>2 + 1, headLen: 1}
		switch tag & 3 {
		case tagCopy1:
			m = tagMeaning{offsetMask: 1<<8 - 1, offsetHigh: uint16(tag) >> 5 << 8, length: tag>>2&7 + 4, headLen: 2}
		case tagCopy2:
			m.offsetMask, m.headLen = 1<<16-1, 3
		case tagCopy4:
			m.offsetMask, m.headLen = 1<<32-1, 5
		}
		all[tag] = m
	}
	return all
}()

// decodeElements fills dst from the elements of an s2 block, with text as its dictionary. It takes
// two thirds of the time of the library's decoder for dictionaries, which is most of the cost of such a get.
func decodeElements(dst, elements, text []byte) (ok bool) {
	at, next, offset := 0, 0, len(text)
	for next < len(elements) {
		word := wordAt(elements, next)
		tag := uint8(word)
		m := &tagMeanings[tag]
		length := int(m.length)
		next += int(m.headLen)
		if tag&3 == tagLiteral {
			if length <= stride && next+stride <= len(elements) && at+stride <= len(dst) {
				copyStride(dst[at:], elements[next:])
			} else {
				if lengthBytes := length - longLiteral; lengthBytes > 0 {
					length = lowBytes(word>>8, lengthBytes) + 1
					next += lengthBytes
				}
				if length > len(dst)-at || length > len(elements)-next {
					return false
				}
				copy(dst[at:][:length], elements[next:])
			}
			at += length
			next += length
			continue
		}
		if given := int(uint32(word>>8)&m.offsetMask) | int(m.offsetHigh); given != 0 {
			offset = given
		} else if tag&3 != tagCopy1 {
			return false
		} else if lengthBytes := int(tag>>2) + 1 - longRepeat; lengthBytes > 0 {
			length = lowBytes(word>>16, lengthBytes) + repeatBases[lengthBytes]
			next += lengthBytes
		}
		if source := sourceOf(dst[:at], text, offset); length <= stride && min(len(source), len(dst)-at) >= stride {
			copyStride(dst[at:], source)
		} else if !copyMatch(dst, text, at, offset, length) {
			return false
		}
		at += length
	}
	return at == len(dst) && next == len(elements)
}

func lowBytes(word uint64, n int) int { return int(word & (1<<(8*n) - 1)) }

// wordAt reads zeroes beyond the end.
func wordAt(b []byte, at int) uint64 {
	if at+8 <= len(b) {
		return binary.LittleEndian.Uint64(b[at:])
	}
	var padded [8]byte
	copy(padded[:], b[min(at, len(b)):])
	return binary.LittleEndian.Uint64(padded[:])
}

// copyStride goes in halves, which the compiler does without a call.
func copyStride(dst, src []byte) {
	to, from := (*[stride]byte)(dst), (*[stride]byte)(src)
	*(*[stride / 2]byte)(to[:]) = [stride / 2]byte(from[:])
	*(*[stride / 2]byte)(to[stride/2:]) = [stride / 2]byte(from[stride/2:])
}

// sourceOf is what there is from a match's start on, of the bytes that are done or else of the text before them.
func sourceOf(done, text []byte, offset int) []byte {
	if offset > len(done) {
		done, offset = text, offset-len(done)
	}
	if offset > len(done) {
		return nil
	}
	return done[len(done)-offset:]
}

// copyMatch takes text to lie right before dst. No match runs from the one into the other.
func copyMatch(dst, text []byte, at, offset, length int) (ok bool) {
	switch inText := offset - at; {
	case offset == 0 || length > len(dst)-at:
		return false
	case inText > 0:
		if inText > len(text) || length > inText {
			return false
		}
		copy(dst[at:][:length], text[len(text)-inText:])
	default:
		// A match that overlaps itself doubles with each copy.
		for from, end := at-offset, at+length; at < end; {
			at += copy(dst[at:end], dst[from:at])
		}
	}
	return true
}
