package compress

// A match of this length is taken without a look at the next byte.
const goodMatch = 40

// A tightEncoder compresses one block.
type tightEncoder struct {
	src        []byte
	dictionary *textIndex // nil for none
	recent     *recentPlaces
	shift      uint
	lastOffset int
}

// appendTight appends the elements of a block. At each place it compares all matches that it
// knows of, and it puts one off if the next byte begins a better one.
func appendTight(dst, src []byte, dictionary *textIndex, recent *recentPlaces) []byte {
	e := tightEncoder{src: src, dictionary: dictionary, recent: recent, shift: recent.reset(len(src))}
	return e.appendElements(dst)
}

func (e *tightEncoder) appendElements(dst []byte) []byte {
	src, done := e.src, 0
	last := len(src) - 8 // place at which a word can be read
	for at := 0; at <= last; {
		m := e.bestMatch(at)
		if m.gain <= 0 {
			at += 1 + (at-done)>>5 // faster and faster over bytes that do not shrink
			continue
		}
		for m.length < goodMatch && at < last {
			next := e.bestMatch(at + 1)
			if next.gain <= m.gain {
				break
			}
			m = next
			at++
		}
		back := e.matchesBefore(at, m.offset, at-done)
		at, m.length = at-back, m.length+back
		dst = appendLiteral(dst, src[done:at])
		dst = appendMatch(dst, m, m.offset == e.lastOffset)
		e.lastOffset, done = m.offset, at+m.length
		for at += back + 2; at < min(done, last); at += 1 + (done-at)>>4 {
			e.recent[hashBytes(le.Uint64(src[at:]), 4, e.shift)] = uint16(at)
		}
		at = done
	}
	return appendLiteral(dst, src[done:])
}

// bestMatch also notes the place for later matches.
func (e *tightEncoder) bestMatch(at int) (best match) {
	word := le.Uint64(e.src[at:])
	slot := &e.recent[hashBytes(word, 4, e.shift)]
	earlier := int(*slot)
	*slot = uint16(at)
	if e.lastOffset != 0 {
		e.consider(&best, at, e.lastOffset, uint32(word))
	}
	if earlier < at && le.Uint32(e.src[earlier:]) == uint32(word) {
		e.consider(&best, at, at-earlier, uint32(word))
	}
	if x := e.dictionary; x != nil {
		long, short := int(x.long[hashBytes(word, 8, x.shift)]), int(x.short[hashBytes(word, 5, x.shift)])
		if le.Uint32(x.text[long:]) == uint32(word) {
			e.consider(&best, at, at+len(x.text)-long, uint32(word))
		}
		if short != long && le.Uint32(x.text[short:]) == uint32(word) {
			e.consider(&best, at, at+len(x.text)-short, uint32(word))
		}
	}
	return best
}

// source is the text that an offset points into from a place, and the place in that text. No match
// runs from the dictionary's end into the block.
func (e *tightEncoder) source(at, offset int) (text []byte, from int) {
	if offset <= at {
		return e.src, at - offset
	}
	return e.dictionary.text, len(e.dictionary.text) + at - offset
}

func (e *tightEncoder) consider(best *match, at, offset int, first uint32) {
	text, from := e.source(at, offset)
	if from+shortestMatch > len(text) || le.Uint32(text[from:]) != first {
		return
	}
	length := commonPrefix(text[from:], e.src[at:])
	gain := length - matchCost(offset, length, offset == e.lastOffset)
	if gain > best.gain {
		*best = match{offset, length, gain}
	}
}

// matchesBefore is how far a match can begin earlier.
func (e *tightEncoder) matchesBefore(at, offset, most int) (n int) {
	text, from := e.source(at, offset)
	for n < min(most, from) && text[from-1-n] == e.src[at-1-n] {
		n++
	}
	return n
}
