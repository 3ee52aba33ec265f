package compress

import "encoding/binary"

// A gram is a run of bytes that is long enough to be worth a reference.
const gramLength = 8

func hashGram(b []byte, bits int) uint64 {
	return binary.LittleEndian.Uint64(b) * 0x9e3779b97f4a7c15 >> (64 - bits)
}

const (
	gramSetBits   = 18
	gramSetMemory = 1 << gramSetBits / 8
)

// A gramSet is a Bloom filter of a dictionary's grams. It tells which dictionary suits a value,
// for far less than it takes to try them.
type gramSet [1 << gramSetBits / 64]uint64

func place(gram []byte) (word, mask uint64) {
	h := hashGram(gram, gramSetBits+6)
	return h >> 12, 1<<(h&63) | 1<<(h>>6&63)
}

func newGramSet(text []byte) *gramSet {
	set := new(gramSet)
	for i := 0; i+gramLength <= len(text); i++ {
		word, mask := place(text[i:])
		set[word] |= mask
	}
	return set
}

// score is how many of a few of the value's grams the set seems to have.
func (s *gramSet) score(value []byte) (found int) {
	const probes = 32
	for i := 0; i+gramLength <= len(value); i += len(value)/probes + 1 {
		if word, mask := place(value[i:]); s[word]&mask == mask {
			found++
		}
	}
	return found
}
