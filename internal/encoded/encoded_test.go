package encoded

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/klauspost/compress/s2"

	"github.com/warmshelf/warmshelf/internal/valuetest"
)

var (
	uncoded    = NewDictionary(valuetest.Text(1, 0, 8000))
	dictionary = uncoded.WithCodes(codesFor(s2Block(valuetest.Text(1, 2, BlockSize))))
)

func s2Block(plain []byte) []byte { return s2.MakeDictManual(uncoded.Text(), 0).Encode(nil, plain) }

func codedBlock(plain []byte) []byte {
	return dictionary.Codes().Encode(new([CodingRoom]byte), s2Block(plain))
}

func codesFor(block []byte) *Codes {
	var h Histogram
	h.Add(block)
	codes, _ := h.Codes()
	return codes
}

func compressed(value []byte, encode func([]byte) []byte) []byte {
	d := Descriptor{Length: len(value), Dictionary: 7}
	stored := d.Append(nil)
	for plain := range slices.Chunk(value, BlockSize) {
		block := encode(plain)
		if !d.OneBlock() {
			stored = binary.LittleEndian.AppendUint16(stored, uint16(len(block)))
		}
		stored = append(stored, block...)
	}
	return stored
}

func TestAValueComesBackWholeOrNotAtAll(t *testing.T) {
	t.Run("s2", func(t *testing.T) { expectWholeOrNothing(t, s2Block) })
	t.Run("coded", func(t *testing.T) { expectWholeOrNothing(t, codedBlock) })
}

func expectWholeOrNothing(t *testing.T, encode func([]byte) []byte) {
	for _, size := range []int{1, 127, 128, BlockSize - 1, BlockSize, BlockSize + 1, 3 * BlockSize} {
		value := valuetest.Text(1, size, size)
		stored := compressed(value, encode)
		if d, _, ok := Parse(stored); !ok || d.Length != size || d.Dictionary != 7 {
			t.Errorf("%d bytes: described as %+v", size, d)
		}
		if isCoded := bytes.Equal(encode(value[:1]), codedBlock(value[:1])); BeginsUncoded(stored) == isCoded {
			t.Errorf("%d bytes: taken for coded: %v", size, !isCoded)
		}
		if got, ok := dictionary.AppendValue([]byte("x"), stored); !ok || !bytes.Equal(got[1:], value) {
			t.Errorf("%d bytes did not come back", size)
		}
		for _, damaged := range [][]byte{stored[:len(stored)-1], stored[:1], append(stored, 0, 0)} {
			if _, ok := dictionary.AppendValue(nil, damaged); ok {
				t.Errorf("%d bytes: %d of %d stored bytes were accepted", size, len(damaged), len(stored))
			}
		}
	}
}

func TestCodesMakeABlockSmallerAndOnlyTheirDictionaryReadsIt(t *testing.T) {
	value := valuetest.Text(1, 3, 4000)
	if coded, plain := len(codedBlock(value)), len(s2Block(value)); coded > plain*9/10 {
		t.Errorf("%d bytes with codes, and %d without", coded, plain)
	}
	for _, other := range []*Dictionary{nil, uncoded} {
		if _, ok := other.AppendBlock(nil, codedBlock(value), len(value)); ok {
			t.Error("a coded block was decoded without its codes")
		}
	}
}

// A few bytes that are far commoner than the rest would have a plain Huffman code give those over 20 bits.
func TestSkewedCountsStillGiveCodesThatSurviveASnapshot(t *testing.T) {
	var h Histogram
	for symbol := range 30 {
		h[literalByte][symbol] = 1 << symbol
	}
	codes, _ := h.Codes()
	if codes == nil {
		t.Fatal("the codes are not complete")
	}
	if again := NewCodes(codes.Lengths()); again == nil || *again != *codes {
		t.Error("the lengths give other codes")
	}
	if commonest := codes.lengths[literalByte][29]; commonest > 2 {
		t.Errorf("half of all bytes take %d bits", commonest)
	}
}

// FuzzDecodersAgreeWithTheLibrary tries both of ours on whatever the library takes for a block.
func FuzzDecodersAgreeWithTheLibrary(f *testing.F) {
	library := s2.MakeDictManual(uncoded.Text(), 0)
	for _, value := range [][]byte{valuetest.Text(1, 1, 300), uncoded.Text()[:900], bytes.Repeat([]byte("ab"), 700)} {
		f.Add(s2Block(value))
	}
	f.Fuzz(func(t *testing.T, block []byte) {
		n, err := s2.DecodedLen(block)
		if err != nil || n > BlockSize || len(block) > MaxBlock {
			return
		}
		want, err := library.Decode(nil, block)
		if err != nil || !hasOnlyShortLiterals(block) {
			return
		}
		for _, form := range [][]byte{block, dictionary.Codes().Encode(new([CodingRoom]byte), block)} {
			if got, ok := dictionary.AppendBlock(nil, form, n); !ok || !bytes.Equal(got, want) {
				t.Errorf("got %q and %v, want %q", got, ok, want)
			}
		}
	})
}

// hasOnlyShortLiterals reports that no literal's length takes over two bytes.
func hasOnlyShortLiterals(block []byte) bool {
	for _, elements := cutLength(block); len(elements) > 0; {
		if elements[0]&3 == tagLiteral && elements[0]>>2 > longLiteral+1 {
			return false
		}
		headRoles, literals := describeElement(elements)
		elements = elements[1+len(headRoles)+literals:]
	}
	return true
}

func FuzzAppendValue(f *testing.F) {
	for _, encode := range []func([]byte) []byte{s2Block, codedBlock} {
		f.Add(compressed(valuetest.Text(1, 1, 300), encode))
		f.Add(compressed(valuetest.Text(1, 1, BlockSize+300), encode))
	}
	f.Fuzz(func(t *testing.T, stored []byte) {
		d, _, _ := Parse(stored)
		if got, ok := dictionary.AppendValue(nil, stored); ok && len(got) != d.Length {
			t.Errorf("%d bytes of %d", len(got), d.Length)
		}
	})
}
