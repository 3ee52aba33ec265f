package trace

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func compress(t *testing.T, text string) []byte {
	var packed bytes.Buffer
	writer := gzip.NewWriter(&packed)
	_, err := io.WriteString(writer, text)
	if err := errors.Join(err, writer.Close()); err != nil {
		t.Fatal(err)
	}
	return packed.Bytes()
}

func TestLoadExpandsCounts(t *testing.T) {
	const text = "10 3 0 0\r\n\n5 1\n11\t2 0 7"
	for name, content := range map[string][]byte{"disk.lis": []byte(text), "disk.gz": compress(t, text), "disk.lis.gz": compress(t, text)} {
		path := filepath.Join(t.TempDir(), name)
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		loaded, err := Load(path)
		if err != nil {
			t.Fatal(err)
		}
		var blocks []uint64
		for next := loaded.Replay(); len(blocks) < loaded.Requests; {
			blocks = append(blocks, next())
		}
		if want := []uint64{10, 11, 12, 5, 11, 12}; loaded.Name != "disk" || !slices.Equal(blocks, want) {
			t.Errorf("%s: got %q with %v, want disk with %v", name, loaded.Name, blocks, want)
		}
	}
}

func TestLoadReadsBigEndianKeys(t *testing.T) {
	const keys = "\x00\x00\x01\x02\xff\x00\x00\x00\x00\x00\x01\x02"
	for name, content := range map[string][]byte{"shop.be32": []byte(keys), "shop.be32.gz": compress(t, keys)} {
		path := filepath.Join(t.TempDir(), name)
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		loaded, err := Load(path)
		if err != nil {
			t.Fatal(err)
		}
		next := loaded.Replay()
		got := []uint64{next(), next(), next()}
		if loaded.Name != "shop" || loaded.Requests != 3 || loaded.Keys != 2 || !slices.Equal(got, []uint64{0x102, 0xff000000, 0x102}) {
			t.Errorf("%s: got %+v", name, loaded)
		}
	}
	if _, err := read(strings.NewReader(keys[:11]), parseKeys); err == nil {
		t.Error("a trace that ends within a key was accepted")
	}
}

func TestBadTracesNameTheirFault(t *testing.T) {
	packed := compress(t, strings.Repeat("1234567 1 0 0\n7654321 2 0 0\n", 5000))
	for content, want := range map[string]string{
		"":                             "no requests",
		"1 1\n2\n":                     "line 2",
		"1 1\n\nkey 1\n":               "line 3",
		"-1 1\n":                       "line 1",
		"1 0\n":                        "line 1",
		"1 99999999999\n":              "line 1",
		"18446744073709551615 2\n":     "line 1",
		string(packed[:len(packed)/2]): "unexpected EOF",
	} {
		if _, err := read(strings.NewReader(content), parseBlocks); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", content, err, want)
		}
	}
}
