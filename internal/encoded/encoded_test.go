package encoded

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/klauspost/compress/s2"

	"github.com/warmshelf/warmshelf/internal/valuetest"
)

var dictionary = NewDictionary(valuetest.Text(1, 0, 8000))

func compressed(value []byte) []byte {
	d := Descriptor{Length: len(value), Dictionary: 7}
	stored := d.Append(nil)
	for plain := range slices.Chunk(value, BlockSize) {
		block := s2.MakeDictManual(dictionary.Text(), 0).Encode(nil, plain)
		if !d.OneBlock() {
			stored = binary.LittleEndian.AppendUint16(stored, uint16(len(block)))
		}
		stored = append(stored, block...)
	}
	return stored
}

func TestAValueComesBackWholeOrNotAtAll(t *testing.T) {
	for _, size := range []int{1, 127, 128, BlockSize - 1, BlockSize, BlockSize + 1, 3 * BlockSize} {
		value := valuetest.Text(1, size, size)
		stored := compressed(value)
		if d, _, ok := Parse(stored); !ok || d.Length != size || d.Dictionary != 7 {
			t.Errorf("%d bytes: described as %+v", size, d)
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

func FuzzAppendValue(f *testing.F) {
	f.Add(compressed(valuetest.Text(1, 1, 300)))
	f.Add(compressed(valuetest.Text(1, 1, BlockSize+300)))
	f.Fuzz(func(t *testing.T, stored []byte) {
		d, _, _ := Parse(stored)
		if got, ok := dictionary.AppendValue(nil, stored); ok && len(got) != d.Length {
			t.Errorf("%d bytes of %d", len(got), d.Length)
		}
	})
}
