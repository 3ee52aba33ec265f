package compress

import (
	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/offheap"
)

// The method is that of Liao, Petri, Moffat and Wirth's COVER: count the grams of a sample, and
// take from each stretch of it the passage whose grams are the most common and not yet taken.
// The builder in klauspost/compress runs in one piece and on the heap. This one works in steps
// of about 50 microseconds, in memory that it gives back.
const (
	countBits = 18
	passage   = 512
	// The bytes of the sample that one step looks at.
	bytesPerStep = 16 << 10
)

// A builder makes one dictionary. The caller must free it.
type builder struct {
	memory []byte
	counts *[1 << countBits]uint8
	sample []byte
	// The dictionary grows over the start of the sample, which has been looked at by then.
	built, next, stretch int
}

func builderMemory(sampleSize int) int { return 1<<countBits + sampleSize }

func newBuilder(sampleSize int) (*builder, error) {
	memory, err := offheap.Alloc(builderMemory(sampleSize))
	if err != nil {
		return nil, err
	}
	passages := min(encoded.MaxDictionarySize, sampleSize/4) / passage
	return &builder{
		memory: memory, counts: (*[1 << countBits]uint8)(memory), sample: memory[1<<countBits:][:0:sampleSize],
		stretch: (sampleSize + passages - 1) / passages,
	}, nil
}

func (b *builder) free() { offheap.Free(b.memory) }

func (b *builder) count(at int) *uint8 { return &b.counts[hashGram(b.sample[at:], countBits)] }

// add takes what fits of a value, and reports whether the sample is complete.
func (b *builder) add(value []byte) (full bool) {
	start := len(b.sample)
	b.sample = append(b.sample, value[:min(len(value), cap(b.sample)-start)]...)
	for at := start; at+gramLength <= len(b.sample); at++ {
		if n := b.count(at); *n < 255 {
			*n++
		}
	}
	return len(b.sample) == cap(b.sample)
}

// step chooses a few passages from a complete sample, and returns the text after the last.
func (b *builder) step() (text []byte) {
	for stop := b.next + bytesPerStep; b.next < stop; b.next += b.stretch {
		end := min(b.next+b.stretch, len(b.sample)-gramLength)
		if end-b.next < passage {
			return b.sample[:b.built]
		}
		best := b.bestPassage(b.next, end)
		for at := best; at < best+passage; at++ {
			*b.count(at) = 0
		}
		b.built += copy(b.sample[b.built:], b.sample[best:best+passage])
	}
	return nil
}

func (b *builder) bestPassage(from, to int) (start int) {
	var window [passage]uint8
	sum, best := 0, -1
	for at := from; at < to; at++ {
		worth := gramWorth[*b.count(at)]
		sum += int(worth) - int(window[at%passage])
		window[at%passage] = worth
		if sum > best && at+1-from >= passage {
			start, best = at+1-passage, sum
		}
	}
	return start
}

// gramWorth grows slowly with the count, or a passage would win by repeating one common gram.
var gramWorth = func() (worth [256]uint8) {
	for count := 2; count < len(worth); count++ {
		worth[count] = uint8(min(count-1, 16+count/8))
	}
	return worth
}()
