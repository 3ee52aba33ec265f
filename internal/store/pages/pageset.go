package pages

import "math/bits"

const wordBits = 64

// A pageSet has one bit for each page, so that it needs no entry of an Array. It is not safe for
// concurrent use, and the zero value is empty.
type pageSet struct {
	words     []uint64
	count     int
	firstWord int // all words before it are zero
}

// add adds a page that is not in the set.
func (s *pageSet) add(id ID) {
	word := int(id / wordBits)
	if missing := word + 1 - len(s.words); missing > 0 {
		s.words = append(s.words, make([]uint64, missing)...)
	}
	s.words[word] |= 1 << (id % wordBits)
	s.firstWord = min(s.firstWord, word)
	s.count++
}

// remove removes a page that is in the set.
func (s *pageSet) remove(id ID) {
	s.words[id/wordBits] &^= 1 << (id % wordBits)
	s.count--
}

// lowest is the lowest page of a set that has some.
func (s *pageSet) lowest() ID {
	for s.words[s.firstWord] == 0 {
		s.firstWord++
	}
	return ID(s.firstWord*wordBits + bits.TrailingZeros64(s.words[s.firstWord]))
}

// hasAll reports whether the set has first, last and all pages between them.
func (s *pageSet) hasAll(first, last ID) bool {
	if int(last/wordBits) >= len(s.words) {
		return false
	}
	for id := first; id <= last; {
		inARow := bits.TrailingZeros64(^(s.words[id/wordBits] >> (id % wordBits)))
		if inARow == 0 {
			return false
		}
		id += ID(inARow)
	}
	return true
}
