package snapshot

import (
	"bytes"
	"errors"
	"io"
	"os"
	"testing"

	"github.com/warmshelf/warmshelf/internal/valuetest"
)

// testdata/v2.snapshot has a dictionary, and values of these lengths. It may never change.
var goldenLengths = map[string]int{"plain": 30, "short": 300, "long": 40_000, "no dictionary": 5000}

func TestVersion2Opens(t *testing.T) {
	file, err := os.ReadFile("testdata/v2.snapshot")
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
		t.Errorf("%v at the end, with %d dictionaries", err, len(r.Dictionaries()))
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
