package wire

import (
	"bytes"
	"errors"
	"fmt"
	"math/bits"
)

// A value of a corpus is the line that the item's number picks, with every digit drawn afresh:
//
//	first 10 digits                        other digits
//	version, masked by the item's number   computed from the item's number and the version
//
// A line with too few other digits to confirm a version has none, and all its digits
// follow from the item's number. A stamp would add bytes that real values do not have.
const (
	versionDigits  = 10
	versionModulus = 10_000_000_000
	digitsPerWord  = 16
	// maxLineSize leaves room for the key within the servers' default item size.
	maxLineSize = 1_000_000
)

// Corpus is a source of values that compress as real ones do.
type Corpus struct {
	Name  string
	lines []line
	bytes int
}

type line struct {
	text []byte
	// The offsets of the digits in text.
	version, drawn []int32
}

// NewCorpus takes each line of text that is not empty as a value. It keeps text.
func NewCorpus(name string, text []byte) (*Corpus, error) {
	c := &Corpus{Name: name}
	for i, text := range bytes.Split(text, []byte("\n")) {
		if len(text) > maxLineSize {
			return nil, fmt.Errorf("line %d is longer than %d bytes", i+1, maxLineSize)
		}
		if len(text) > 0 {
			c.lines, c.bytes = append(c.lines, newLine(text)), c.bytes+len(text)
		}
	}
	if len(c.lines) == 0 {
		return nil, errors.New("it has no values")
	}
	return c, nil
}

func newLine(text []byte) line {
	l := line{text: text}
	for at, b := range text {
		if b-'0' <= 9 {
			l.drawn = append(l.drawn, int32(at))
		}
	}
	if len(l.drawn) >= 2*versionDigits {
		l.version, l.drawn = l.drawn[:versionDigits], l.drawn[versionDigits:]
	}
	return l
}

// MeanSize is the mean length of a value.
func (c *Corpus) MeanSize() int { return c.bytes / len(c.lines) }

// Size is the length of every version of an item's value.
func (c *Corpus) Size(item uint64) int32 { return int32(len(c.line(item).text)) }

func (c *Corpus) line(item uint64) *line {
	index, _ := bits.Mul64(Scramble(^item), uint64(len(c.lines)))
	return &c.lines[index]
}

func (l *line) appendValue(out []byte, item uint64, version uint32) []byte {
	out = append(out, l.text...)
	value, state := out[len(out)-len(l.text):], stampMask(item)
	if l.version != nil {
		masked := state%versionModulus + uint64(version)
		for _, at := range l.version {
			value[at], masked = '0'+byte(masked%10), masked/10
		}
		state = Scramble(state + uint64(version))
	}
	var digit, fraction uint64
	for i, at := range l.drawn {
		if i%digitsPerWord == 0 {
			fraction, state = word(state), state+wordStep
		}
		digit, fraction = bits.Mul64(fraction, 10)
		value[at] = '0' + byte(digit)
	}
	return out
}

// versionOf gives some number even for a damaged value, which then differs from that version's.
func (l *line) versionOf(value []byte, item uint64) uint32 {
	var masked uint64
	for i := versionDigits - 1; i >= 0; i-- {
		masked = masked*10 + uint64(value[l.version[i]]-'0')
	}
	return uint32((masked + versionModulus - stampMask(item)%versionModulus) % versionModulus)
}

func (c *Checker) isCorpusValue(in []byte, r *Request) bool {
	l := r.Corpus.line(r.Item)
	if len(in) != len(l.text) {
		return false
	}
	if l.version != nil {
		r.Version = l.versionOf(in, r.Item)
	}
	c.expected = l.appendValue(c.expected[:0], r.Item, r.Version)
	return bytes.Equal(in, c.expected)
}
