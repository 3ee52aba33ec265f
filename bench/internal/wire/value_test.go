package wire

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"fmt"
	"testing"
)

// values joins about a MiB of values of one size, ten versions of each item.
func values(first uint64, size int) (all []byte) {
	for i := uint64(0); len(all) < 1<<20; i++ {
		all = (&Request{Item: first + i/10, Version: uint32(i), Size: int32(size)}).AppendValue(all)
	}
	return all
}

func TestValuesDoNotCompress(t *testing.T) {
	for _, size := range []int{30, 64, 1000, 16 << 10, 1_000_000} {
		dictionary, others := values(0, size), values(1<<30, size)
		var packed bytes.Buffer
		writer, _ := flate.NewWriter(&packed, flate.DefaultCompression)
		if _, err := writer.Write(others); err != nil || writer.Close() != nil || packed.Len() < len(others)*99/100 {
			t.Errorf("size %d: %d bytes compress to %d (error %v)", size, len(others), packed.Len(), err)
		}
		// A match of 15 bytes or more, at any distance, includes one of the dictionary's aligned words.
		known, matches := map[uint64]bool{}, 0
		for at := 0; at+8 <= len(dictionary); at += 8 {
			known[binary.LittleEndian.Uint64(dictionary[at:])] = true
		}
		for at := range len(others) - 8 {
			if known[binary.LittleEndian.Uint64(others[at:])] {
				matches += 8
			}
		}
		if repeats := len(dictionary) - 8*len(known); matches+repeats > len(others)/100 {
			t.Errorf("size %d: %d bytes are in the dictionary, which has %d twice", size, matches, repeats)
		}
	}
}

func TestEveryByteOfALongValueIsChecked(t *testing.T) {
	var checker Checker
	long, r := (&Request{Item: 7, Version: 3, Size: 2*blockSize + 100}).AppendValue(nil), Request{Item: 7}
	if !checker.IsValue(long, &r) || r.Version != 3 || checker.IsValue(long, &Request{Item: 8}) {
		t.Fatal("a long value is not told from another")
	}
	for i := range long {
		if long[i]++; checker.IsValue(long, &r) {
			t.Fatalf("byte %d is not checked", i)
		}
		long[i]--
	}
	newer := (&Request{Item: 7, Version: 4, Size: int32(len(long))}).AppendValue(nil)
	if copy(long[blockSize:], newer[blockSize:]); checker.IsValue(long, &r) {
		t.Error("parts of two versions pass as a value")
	}
}

// BenchmarkValue makes a value and checks it.
func BenchmarkValue(b *testing.B) {
	for _, size := range []int32{64, 800, 100_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			var checker Checker
			var value []byte
			b.SetBytes(2 * int64(size))
			for r := (Request{Size: size}); b.Loop(); r.Item++ {
				if value = r.AppendValue(value[:0]); !checker.IsValue(value, &r) {
					b.Fatal("wrong value")
				}
			}
		})
	}
}
