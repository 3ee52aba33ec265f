package protocol

import (
	"bytes"
	"math"
)

// words walks over a line. Only spaces separate words, and any number of them do.
type words []byte

// next returns nil after the last word.
func (w *words) next() []byte {
	line := *w
	for len(line) > 0 && line[0] == ' ' {
		line = line[1:]
	}
	if len(line) == 0 {
		return nil
	}
	end := 1
	for end < len(line) && line[end] != ' ' {
		end++
	}
	*w = line[end:]
	return line[:end]
}

// nextLong is next for a word that is likely to be long.
func (w *words) nextLong() []byte {
	line := *w
	for len(line) > 0 && line[0] == ' ' {
		line = line[1:]
	}
	end := bytes.IndexByte(line, ' ')
	if end < 0 {
		end = len(line)
	}
	*w = line[end:]
	return line[:end]
}

// split fills dst and returns the filled part. A line with more words fills all of dst.
func (w words) split(dst [][]byte) [][]byte {
	for n := range dst {
		dst[n] = w.next()
		if dst[n] == nil {
			return dst[:n]
		}
	}
	return dst
}

// cutLast returns the last word, which is empty if there is none, and what precedes it.
func (w words) cutLast() (rest words, last []byte) {
	line := bytes.TrimRight(w, " ")
	start := bytes.LastIndexByte(line, ' ') + 1
	return line[:start], line[start:]
}

func trimCR(line []byte) []byte {
	if n := len(line); n > 0 && line[n-1] == '\r' {
		return line[:n-1]
	}
	return line
}

func parseDigits(b []byte) (n uint64, ok bool) {
	for _, c := range b {
		digit := uint64(c - '0')
		if digit > 9 || overflows(n, digit) {
			return 0, false
		}
		n = n*10 + digit
	}
	return n, len(b) > 0
}

// overflows reports whether n*10 + digit is beyond 64 bits. For most n one comparison tells.
func overflows(n, digit uint64) bool {
	return n >= math.MaxUint64/10 && (n > math.MaxUint64/10 || digit > math.MaxUint64%10)
}

// parseUnsigned also takes the plus sign that classic commands have always allowed.
func parseUnsigned(b []byte) (uint64, bool) {
	if len(b) > 0 && b[0] == '+' {
		b = b[1:]
	}
	return parseDigits(b)
}

func parseSigned(b []byte) (int64, bool) {
	if len(b) > 0 && b[0] == '-' {
		n, ok := parseDigits(b[1:])
		return -int64(n), ok && n <= 1<<63
	}
	n, ok := parseUnsigned(b)
	return int64(n), ok && n <= math.MaxInt64
}

// parseExptime reads an expiry time. Some clients print a negative one as an unsigned 32-bit
// number. Taken as a Unix time, their "do not cache" would mean "keep until 2106".
func parseExptime(b []byte) (int64, bool) {
	const thirtyDays = 30 * 24 * 60 * 60
	n, ok := parseSigned(b)
	if n >= 1<<32-thirtyDays && n < 1<<32 {
		n -= 1 << 32
	}
	return n, ok
}

// maxValueLen is the longest value that a text request can announce, as in memcached.
const maxValueLen = math.MaxInt32 - 2

func parseLength(b []byte) (int, bool) {
	n, ok := parseSigned(b)
	return int(n), ok && n >= 0 && n <= maxValueLen
}

func appendUint(dst []byte, n uint64) []byte {
	switch {
	case n < 10:
		return append(dst, '0'+byte(n))
	case n < 100:
		return append(dst, '0'+byte(n/10), '0'+byte(n%10))
	case n < 10000:
		dst = appendUint(dst, n/100)
		return append(dst, '0'+byte(n%100/10), '0'+byte(n%10))
	}
	low := uint32(n % 10000)
	return append(appendUint(dst, n/10000), '0'+byte(low/1000), '0'+byte(low/100%10), '0'+byte(low/10%10), '0'+byte(low%10))
}
