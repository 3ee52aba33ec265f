package protocol

import (
	"encoding/base64"
	"math"

	"github.com/warmshelf/warmshelf/internal/store"
)

const (
	maxMetaWords = 19 // in a line, with the command
	maxOpaque    = 32 // with the letter O

	// Room for the longest key. memcached stops at MaxKey encoded bytes, which leaves
	// some keys that the binary protocol stored out of reach.
	maxEncodedKey = (store.MaxKey + 2) / 3 * 4

	// With u, this keeps an mg out of the hit ratio and the hot keys. memcached ignores L, so a tool can send it to both.
	uncountedHint = "Luncounted"

	replyBadToken = "CLIENT_ERROR bad token in command line format\r\n"
)

// A flagSet has a bit for each character from 'A' to 'z'.
type flagSet uint64

func flagsOf(letters string) (set flagSet) {
	for _, letter := range []byte(letters) {
		set |= 1 << (letter - 'A')
	}
	return set
}

var (
	knownFlags = flagsOf("bcfhklqstuvxCDEFIJLMNOPRT")
	// With any of these, mg does more than a plain get.
	changingFlags = flagsOf("hluNRT")
)

func (s flagSet) has(letter byte) bool { return s>>(letter-'A')&1 != 0 }

// metaFlags are the flags of one meta request. All commands accept all flags, and pass over
// those that mean nothing to them. A value counts only if its flag is in the set.
type metaFlags struct {
	flagSet
	order  [maxMetaWords]byte // the letters as they came
	count  int
	opaque []byte

	ttl, createTTL, refillTTL   int64
	cas, newCAS, delta, initial uint64
	clientFlags                 uint32
	mode                        byte
	hasUncountedHint            bool
}

// parse reads the flags into h.meta.flags and decodes the key if they say so. It returns an
// error line, or "". wordsBefore is the number of words that precede the flags.
func (h *metaCommands) parse(r *request, k *store.Key, wordsBefore int) (problem string) {
	if len(k.Bytes) == 0 || len(k.Bytes) > maxEncodedKey {
		return replyBadFormat
	}
	m := &h.flags
	m.flagSet, m.count = 0, 0
	m.ttl, m.cas, m.newCAS, m.clientFlags, m.mode = 0, 0, 0, 0, 0
	line := words(h.in[r.args:r.lineEnd])
	if len(line) > 2*(maxMetaWords-wordsBefore) && countWords(line) > maxMetaWords-wordsBefore {
		return "CLIENT_ERROR options flags are too long\r\n"
	}
	for word := line.next(); word != nil; word = line.next() {
		letter := word[0]
		switch {
		case letter < 'A' || letter > 'z':
			return replyBadFormat
		case m.has(letter):
			return "CLIENT_ERROR duplicate flag\r\n"
		case !knownFlags.has(letter):
			return "CLIENT_ERROR invalid flag\r\n"
		}
		m.flagSet |= 1 << (letter - 'A')
		m.order[m.count] = letter
		m.count++
		if letter <= 'Z' {
			if bad := m.parseToken(word); bad != "" && (problem == "" || bad != replyBadFormat) {
				problem = bad
			}
		} else if letter == 'b' && !h.decodeKey(k) {
			problem = "CLIENT_ERROR error decoding key\r\n"
		}
	}
	switch {
	case len(k.Bytes) > store.MaxKey:
		return replyBadFormat
	case problem == "" && m.has('O') && len(m.opaque) > maxOpaque:
		return replyLongOpaque
	}
	return problem
}

const replyLongOpaque = "CLIENT_ERROR opaque token too long\r\n"

func countWords(line words) (n int) {
	for line.next() != nil {
		n++
	}
	return n
}

func (m *metaFlags) parseToken(word []byte) (problem string) {
	token, ok := word[1:], true
	problem = replyBadToken
	switch word[0] {
	case 'T':
		m.ttl, ok = parseTTL(token)
	case 'N':
		m.createTTL, ok = parseTTL(token)
	case 'R':
		m.refillTTL, ok = parseTTL(token)
	case 'C':
		m.cas, ok = parseDigits(token)
	case 'E':
		m.newCAS, ok = parseDigits(token)
	case 'F':
		var flags uint64
		flags, ok = parseDigits(token)
		m.clientFlags = uint32(flags)
		ok = ok && flags <= math.MaxUint32
		problem = replyBadFormat
	case 'D':
		m.delta, ok = parseDigits(token)
		problem = "CLIENT_ERROR invalid numeric delta value\r\n"
	case 'J':
		m.initial, ok = parseDigits(token)
		problem = "CLIENT_ERROR invalid numeric initial value\r\n"
	case 'O':
		m.opaque = word
	case 'L':
		m.hasUncountedHint = string(word) == uncountedHint
	case 'M':
		m.mode = ' '
		if len(token) > 0 {
			m.mode = token[0]
		}
	}
	if ok {
		return ""
	}
	return problem
}

func parseTTL(token []byte) (int64, bool) {
	n, ok := parseExptime(token)
	return n, ok && token[0] != '+' && n == int64(int32(n))
}

func (h *metaCommands) decodeKey(k *store.Key) bool {
	n, err := base64.StdEncoding.Decode(h.decodedKey[:], k.Bytes)
	if err != nil || n == 0 {
		return false
	}
	h.store.SetKey(k, h.decodedKey[:n])
	return true
}

// precedes reports whether both flags were given, a before b. memcached applies flags in
// order, so that `t T5` shows the old time to live and `T5 t` the new one.
func (m *metaFlags) precedes(a, b byte) bool {
	if m.has(a) && m.has(b) {
		for _, letter := range m.order[:m.count] {
			if letter == a || letter == b {
				return letter == a
			}
		}
	}
	return false
}

func (m *metaFlags) isUncounted() bool { return m.has('u') && m.has('L') && m.hasUncountedHint }

// createdTTL is the time to live of an item that N creates. Of N and T the later counts.
func (m *metaFlags) createdTTL() int64 {
	if m.precedes('N', 'T') {
		return m.ttl
	}
	return m.createTTL
}
