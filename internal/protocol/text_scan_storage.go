package protocol

import (
	"math"

	"github.com/warmshelf/warmshelf/internal/store"
)

// A client sends its value without waiting for an answer to the line. So a refused line that
// gives a length has its value skipped: the value is a user's text, and must not run as commands.

// scanStorage parses the one grammar of the six storage commands:
//
//	<key> <flags> <exptime> <bytes> [<cas>] [noreply]
//	<key> <bytes> [noreply]    the old form of append and prepend
//
// Like memcached, it passes over further words.
func (h *textScanner) scanStorage(r *request, k *store.Key, line words, mode store.Mode) bool {
	r.verb, r.mode = verbStore, mode
	key := line.nextLong()
	if !r.withCAS && len(key) <= store.MaxKey && r.scanPlainNumbers(line) {
		h.store.SetKey(k, key)
		return h.awaitValue(r, k, len("\r\n"))
	}
	args, quiet := storageArguments(line, mode)
	if args[lengthWord] == nil {
		r.quiet = false
		r.fails(unknownCommand)
		return true
	}
	flags, flagsOK := parseUnsigned(args[flagsWord])
	exptime, exptimeOK := parseExptime(args[exptimeWord])
	length, lengthOK := parseLength(args[lengthWord])
	casOK := true
	r.quiet = quiet
	if r.withCAS {
		r.cas, casOK = parseUnsigned(args[casWord])
	}
	if !flagsOK || !exptimeOK || !lengthOK || !casOK || len(key) > store.MaxKey {
		r.fails(badFormat)
		r.skipValue(refusedLength(line, mode, r.withCAS))
		if quiet && len(key) <= store.MaxKey && hasNoSurplusWord(line, r.withCAS) {
			h.store.SetKey(k, key) // the client will not learn of the failure
		}
		return true
	}
	h.store.SetKey(k, key)
	if flags > math.MaxUint32 {
		r.fails(flagsTooLarge)
		r.skipValue(length, true)
		return true
	}
	r.flags, r.exptime, r.valueLen = uint32(flags), exptime, length
	return h.awaitValue(r, k, len("\r\n"))
}

// The words that follow the key of a storage line.
const (
	flagsWord = iota
	exptimeWord
	lengthWord
	casWord
)

var zero = []byte("0")

// storageArguments splits what follows the key. Words that are missing are nil.
func storageArguments(line words, mode store.Mode) (args [casWord + 1][]byte, noreply bool) {
	_, last := line.cutLast()
	noreply = string(last) == "noreply"
	count := len(line.split(args[:]))
	hasOnlyLength := count == 1 || (count == 2 && noreply)
	if (mode == store.Append || mode == store.Prepend) && hasOnlyLength {
		args[flagsWord], args[exptimeWord], args[lengthWord] = zero, zero, args[0]
	}
	return args, noreply
}

// hasNoSurplusWord reports whether a line with noreply has just the words that its command takes. If it
// has more, its key may have a space in it, and the first word is not the key.
func hasNoSurplusWord(line words, withCAS bool) bool {
	var room [casWord + 3][]byte
	count := len(line.split(room[:])) - 1
	return count == casWord || (withCAS && count == casWord+1)
}

// refusedLength finds the value's length in what follows the first word of a bad line's key.
// Spaces in the key push the numbers to the right, so it tries the end of the line first.
func refusedLength(line words, mode store.Mode, withCAS bool) (int, bool) {
	rest, word := line.cutLast()
	if string(word) == "noreply" {
		rest, word = rest.cutLast()
	}
	if withCAS {
		rest, word = rest.cutLast()
	}
	length, lengthOK := parseLength(word)
	rest, word = rest.cutLast()
	_, exptimeOK := parseExptime(word)
	_, word = rest.cutLast()
	if _, flagsOK := parseUnsigned(word); flagsOK && exptimeOK && lengthOK {
		return length, true
	}
	args, _ := storageArguments(line, mode)
	return parseLength(args[lengthWord])
}

// scanPlainNumbers takes flags, exptime and length in one pass, if they are written as
// nearly every client writes them: single spaces, no signs, at most nine digits.
func (r *request) scanPlainNumbers(line []byte) bool {
	var numbers [3]uint32
	at := 0
	for i := range numbers {
		if at == len(line) || line[at] != ' ' {
			return false
		}
		at++
		n, start := uint32(0), at
		for ; at < len(line) && line[at]-'0' <= 9; at++ {
			n = n*10 + uint32(line[at]-'0')
		}
		if at == start || at-start > 9 {
			return false
		}
		numbers[i] = n
	}
	r.flags, r.exptime, r.valueLen = numbers[0], int64(numbers[1]), int(numbers[2])
	r.quiet = string(line[at:]) == " noreply"
	return r.quiet || at == len(line)
}

func (h *textScanner) scanMetaSet(r *request, k *store.Key, line words) bool {
	r.verb = verbMetaSet
	h.store.SetKey(k, line.nextLong())
	length, ok := parseDigits(line.next())
	if !ok || length > maxValueLen {
		r.fails(badFormat)
		r.skipValue(refusedMetaLength(line))
		return true
	}
	r.args, r.valueLen = r.lineEnd-len(line), int(length)
	return h.awaitValue(r, k, len("\r\n"))
}

// refusedMetaLength is refusedLength for ms. No flag is a number, so the last number is the length.
func refusedMetaLength(line words) (int, bool) {
	for rest, word := line.cutLast(); len(word) > 0; rest, word = rest.cutLast() {
		if length, ok := parseLength(word); ok {
			return length, true
		}
	}
	return 0, false
}

// announcedLength is the length of the value that follows a whole line, if one does.
func announcedLength(line words) (int, bool) {
	name := line.next()
	line.nextLong()
	switch string(name) {
	case "set", "add", "replace", "cas":
		return refusedLength(line, store.Set, string(name) == "cas")
	case "append", "prepend":
		return refusedLength(line, store.Append, false)
	case "ms":
		return refusedMetaLength(line)
	}
	return 0, false
}

// skipValue makes a failed request discard the value that follows it, if its length is known.
func (r *request) skipValue(length int, known bool) {
	r.valueLen = 0
	if known {
		r.valueLen = length + len("\r\n")
	}
}
