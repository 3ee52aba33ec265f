package compress

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/klauspost/compress/s2"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/valuetest"
)

// roundTrip has s2's own decoder read what both encoders wrote. A short text is no dictionary.
func roundTrip(t *testing.T, text, value []byte) (fast, tight int) {
	value = value[:min(len(value), encoded.BlockSize)]
	e := new(Encoder)
	if dictionary := encoded.NewDictionary(text); dictionary != nil {
		e = newEncoder(dictionary)
	}
	length := func(b *Buffers) int {
		block := e.Block(b, value)
		if block == nil || len(block) > encoded.MaxBlock {
			t.Fatalf("tight %v: %d bytes became %d, or did not come back", b.Tight, len(value), len(block))
		}
		if got, err := libraryDecode(e.Dictionary, block); err != nil || !bytes.Equal(got, value) {
			t.Fatalf("tight %v: the library did not get %d bytes back: %v", b.Tight, len(value), err)
		}
		return len(block)
	}
	fast, tight = length(new(Buffers)), length(&Buffers{Tight: true})
	if e.Dictionary != nil {
		expectCodedFormDecodes(t, e, value)
	}
	return fast, tight
}

func libraryDecode(d *encoded.Dictionary, block []byte) ([]byte, error) {
	if d == nil {
		return s2.Decode(nil, block)
	}
	return s2.MakeDictManual(d.Text(), 0).Decode(nil, block)
}

// expectCodedFormDecodes tries codes that suit the block, and codes that know nothing of it.
func expectCodedFormDecodes(t *testing.T, e *Encoder, value []byte) {
	b := &Buffers{Tight: true}
	block := e.encode(b, b.block[:], value)
	for _, known := range [][]byte{block, appendLiteral([]byte{100}, bytes.Repeat([]byte{0}, 9000))} {
		var h encoded.Histogram
		h.Add(known)
		codes, _ := h.Codes()
		got, ok := e.Dictionary.WithCodes(codes).AppendBlock(nil, codes.Encode(&b.coded, block), len(value))
		if !ok || !bytes.Equal(got, value) {
			t.Fatalf("the coded form of %d bytes did not come back", len(value))
		}
	}
}

func FuzzBlocksDecode(f *testing.F) {
	text := valuetest.Text(1, 1, 2000)
	f.Add(text, valuetest.Text(1, 2, 500))
	f.Add(text, slices.Concat(text[1900:], text[1900:], text[:300]))
	f.Add([]byte{}, bytes.Repeat([]byte("ab"), 9000))
	f.Fuzz(func(t *testing.T, text, value []byte) { roundTrip(t, text, value) })
}

// The values are pieces of the dictionary, of themselves and of noise, so that all kinds of element occur.
func TestBlocksDecodeWithAnyLengthsAndOffsets(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 400 {
		text := noise(round, []int{0, encoded.MinDictionarySize, 3000, encoded.MaxDictionarySize}[round%4])
		var value []byte
		for size := random.IntN(encoded.BlockSize + 1); len(value) < size; {
			from := [][]byte{text, value, noise(len(value), 300), make([]byte, 700)}[random.IntN(4)]
			from = from[random.IntN(len(from)+1):]
			value = append(value, from[:min(len(from), 1+random.IntN(1<<random.IntN(11)))]...)
			if len(value) > 20 && random.IntN(3) == 0 {
				value[len(value)-1-random.IntN(20)]++ // so that a repeat follows
			}
		}
		roundTrip(t, text, value)
	}
}

func TestTheTightEncoderBeatsTheFastOne(t *testing.T) {
	text := valuetest.Text(1, 0, 1500)
	var fast, tight int
	for i := range 200 {
		a, b := roundTrip(t, text, valuetest.Text(1, i+1, 1000))
		fast, tight = fast+a, tight+b
	}
	if tight >= fast || fast > 200*1000*6/10 {
		t.Errorf("%d bytes with the tight encoder, and %d with the fast one", tight, fast)
	}
}
