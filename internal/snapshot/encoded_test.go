package snapshot

import (
	"bytes"
	"errors"
	"io"
	"os"
	"slices"
	"testing"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/valuetest"
)

// testdata/v2.snapshot and v3.snapshot have a dictionary, and values of these lengths. They may never change.
var goldenLengths = map[string]int{"plain": 30, "short": 300, "long": 40_000, "no dictionary": 5000}

func TestVersion2Opens(t *testing.T) { expectGoldenValues(t, "testdata/v2.snapshot", false) }
func TestVersion3Opens(t *testing.T) { expectGoldenValues(t, "testdata/v3.snapshot", true) }

func expectGoldenValues(t *testing.T, path string, hasCodes bool) {
	file, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	r, err := NewReader(bytes.NewReader(file))
	if err != nil {
		t.Fatal(err)
	}
	for range goldenLengths {
		record, err := r.Next()
		if err != nil {
			t.Fatal(err)
		}
		key := string(record.Key)
		if value, err := r.PlainValue(); err != nil || !bytes.Equal(value, valuetest.Text(2, 1, goldenLengths[key])) || record.Encoded == (key == "plain") {
			t.Errorf("%s: %d bytes, encoded %v, %v", key, len(value), record.Encoded, err)
		}
	}
	if _, err := r.Next(); !errors.Is(err, io.EOF) || len(r.Dictionaries()) != 1 {
		t.Fatalf("%v at the end, with %d dictionaries", err, len(r.Dictionaries()))
	}
	if got := r.Dictionaries()[0].Codes() != nil; got != hasCodes {
		t.Errorf("the dictionary has codes: %v", got)
	}
}

func TestCodesNeedVersion3AndMustBeComplete(t *testing.T) {
	codes, _ := new(encoded.Histogram).Codes()
	text := valuetest.Text(1, 1, 500)
	w, _ := NewWriter(io.Discard, Header{HasEncoded: true})
	if w.WriteDictionary(1, encoded.NewDictionary(text).WithCodes(codes)) == nil {
		t.Error("version 2 took codes")
	}

	incomplete := codes.Lengths()
	incomplete[700]++
	for name, c := range map[string]struct {
		hasCodes bool
		payload  []byte
		want     error
	}{
		"sound":      {true, slices.Concat(codes.Lengths(), text), nil},
		"version 2":  {false, slices.Concat(codes.Lengths(), text), ErrDamaged},
		"incomplete": {true, slices.Concat(incomplete, text), ErrDamaged},
		"no text":    {true, codes.Lengths(), ErrDamaged},
		"cut short":  {true, codes.Lengths()[:100], ErrDamaged},
	} {
		var file bytes.Buffer
		w, _ := NewWriter(&file, Header{HasEncoded: true, HasCodes: c.hasCodes})
		w.block = append(append(w.block, 1), c.payload...)
		w.emitBlock(kindCodedDictionary)
		_ = w.Close()
		r, _ := NewReader(&file)
		if err := r.Verify(); !errors.Is(err, c.want) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAnEncodedValueNeedsVersion2AndItsDictionary(t *testing.T) {
	orphan := item{Record{Key: []byte("k"), Encoded: true}, "\x05\x01\x00x"}
	w, _ := NewWriter(io.Discard, Header{})
	if w.Write(&orphan.Record, []byte(orphan.value)) == nil {
		t.Error("version 1 took an encoded value")
	}
	r, _ := NewReader(bytes.NewReader(encode(Header{HasEncoded: true}, []item{orphan})))
	if _, err := r.Next(); err != nil {
		t.Fatal(err)
	}
	if value, err := r.PlainValue(); !errors.Is(err, ErrDamaged) {
		t.Errorf("got %q and %v without the dictionary", value, err)
	}
}
