package compress

// appendFast appends the elements of a block. It takes the first match that it finds: eight bytes
// before four, and the block itself before the dictionary.
func appendFast(dst, src []byte, x *textIndex, recent *recentPlaces) []byte {
	text, shift, done := x.text, recent.reset(len(src)), 0
	// It begins at the second byte, since an empty slot names the first.
	for at, last := 1, len(src)-8; at <= last; {
		word := le.Uint64(src[at:])
		slot := &recent[hashBytes(word, 5, shift)%uint64(len(recent))]
		earlier := int(*slot)
		*slot = uint16(at)
		differences := le.Uint64(src[earlier:]) ^ word
		source, from, beforeBlock := src, earlier, 0
		if differences != 0 {
			long, short := int(x.long[hashBytes(word, 8, x.shift)]), int(x.short[hashBytes(word, 5, x.shift)])
			switch {
			case le.Uint64(text[long:]) == word:
				source, from, beforeBlock = text, long, len(text)
			case uint32(differences) == 0:
			case le.Uint32(text[short:]) == uint32(word):
				source, from, beforeBlock = text, short, len(text)
			default:
				at += 1 + (at-done)>>4 // faster and faster over bytes that do not shrink
				continue
			}
		}
		m := match{offset: at + beforeBlock - from}
		m.length = shortestMatch + commonPrefix(source[from+shortestMatch:], src[at+shortestMatch:])
		for from > 0 && at > done && source[from-1] == src[at-1] {
			from--
			at--
			m.length++
		}
		dst = appendLiteral(dst, src[done:at])
		dst = appendMatch(dst, m, false)
		at += m.length
		done = at
	}
	return appendLiteral(dst, src[done:])
}
