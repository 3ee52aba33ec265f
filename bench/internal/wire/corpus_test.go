package wire

import (
	"bytes"
	"compress/zlib"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
)

func corpusFile(keysAndValues ...string) (file []byte) {
	for item := range slices.Chunk(keysAndValues, 2) {
		file = AppendCorpusItem(file, []byte(item[0]), []byte(item[1]))
	}
	return file
}

func corpusOf(t *testing.T, keysAndValues ...string) *Corpus {
	corpus, err := ParseCorpus("test", corpusFile(keysAndValues...))
	if err != nil {
		t.Fatal(err)
	}
	return corpus
}

func corpusGet(corpus *Corpus, item int) Request {
	return Request{Item: uint64(item), Corpus: corpus, Size: corpus.Size(uint64(item))}
}

func TestAnItemIsStoredAsTheFileHasIt(t *testing.T) {
	corpus, err := ParseCorpus("test", []byte("\x00\x00\x00\x01a\x00\x00\x00\x00"+"\x00\x00\x00\x03b:1\x00\x00\x00\x04x\r\n\x00"))
	if err != nil {
		t.Fatal(err)
	}
	if corpus.Len() != 2 || corpus.Bytes() != 8 || corpus.MeanSize() != 2 {
		t.Errorf("got %+v", corpus)
	}
	batch := []Request{corpusGet(corpus, 0), corpusGet(corpus, 1)}
	for i := range batch {
		batch[i].Set = true
	}
	const want = "set a 0 0 0\r\n\r\nset b:1 0 0 4\r\nx\r\n\x00\r\n"
	if got := Classic.Append(nil, batch); string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestUnusableCorporaNameTheirFault(t *testing.T) {
	for want, file := range map[string][]byte{
		"no items":                               nil,
		"item 1, at byte 0: the key is empty":    corpusFile("", "x"),
		"key has a length of 251 bytes":          corpusFile(strings.Repeat("k", 251), "x"),
		"value has a length of 1000001 bytes":    corpusFile("k", strings.Repeat("x", 1_000_001)),
		`"a b" has a space`:                      corpusFile("a b", "x"),
		`"a\n" has a space or a control`:         corpusFile("a\n", "x"),
		`"a\x7f" has a space or a control`:       corpusFile("a\x7f", "x"),
		`item 3, at byte 20: the key "a" is`:     corpusFile("a", "x", "b", "y", "a", "z"),
		`value of "b" is also that of item 1`:    corpusFile("a", "x", "b", "x"),
		"key has a length of 1818848869 bytes":   []byte("lines of text\n"),
		"after 2 of the 3 bytes of the value":    corpusFile("a", "xyz")[:11],
		"file ends within the length of the key": append(corpusFile("a", "x"), '\n'),
	} {
		_, err := ParseCorpus("test", file)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAFileThatEndsWithinAnItemIsRefused(t *testing.T) {
	file := corpusFile("first", "one", "second", "two")
	boundary := len(corpusFile("first", "one"))
	for cut := range len(file) {
		_, err := ParseCorpus("test", file[:cut])
		if (err == nil) != (cut == boundary) {
			t.Errorf("%d bytes gave %v", cut, err)
		}
	}
}

func TestEveryByteOfACorpusReplyIsChecked(t *testing.T) {
	var checker Checker
	corpus := corpusOf(t, "user:1", "some value")
	reply := []byte("VALUE user:1 0 10\r\nsome value\r\nEND\r\n")
	for i := range reply {
		r := corpusGet(corpus, 0)
		damaged := slices.Clone(reply)
		damaged[i] ^= 1
		if _, err := checker.Check(Classic, damaged, &r); err == nil {
			t.Errorf("%q passes", damaged)
		}
	}
}

// One key is the start of another, and one is longer than the others' whole replies.
func TestAMultigetOfUnlikeKeysMayArriveInPieces(t *testing.T) {
	corpus := corpusOf(t, strings.Repeat("k", maxKeyLength), "long", "k:1", "", "k:12", "twelve", "k", "x")
	for hits := range 1 << corpus.Len() {
		var reply []byte
		var batch []Request
		var want []Outcome
		for i, item := range corpus.items {
			batch = append(batch, corpusGet(corpus, i))
			want = append(want, Miss)
			if hits>>i&1 == 1 {
				want[i] = Hit
				reply = fmt.Appendf(reply, "VALUE %s 0 %d\r\n%s\r\n", item.key, len(item.value), item.value)
			}
		}
		reply = append(reply, "END\r\n"...)
		for cut := range len(reply) {
			Multiget.Append(nil, batch)
			if got := outcomesOf(t, batch, reply[:cut], reply[cut:]); !slices.Equal(got, want) {
				t.Fatalf("%q, cut after %d bytes: got %v, want %v", reply, cut, got, want)
			}
		}
	}
}

// outcomesOf checks the reply to a multiget as a client does that reads it piece by piece.
func outcomesOf(t *testing.T, batch []Request, pieces ...[]byte) (outcomes []Outcome) {
	var checker Checker
	var in []byte
	for _, piece := range pieces {
		in = append(in, piece...)
		for len(outcomes) < len(batch) {
			r := &batch[len(outcomes)]
			used, err := checker.Check(Multiget, in, r)
			if err != nil {
				t.Fatal(err)
			}
			in = in[used:]
			if r.Outcome == Unanswered {
				break
			}
			outcomes = append(outcomes, r.Outcome)
		}
	}
	return outcomes
}

func TestCorporaOverlapInAKeyOrAValue(t *testing.T) {
	corpus := corpusOf(t, "a", "x", "b", "y")
	for item, want := range map[[2]string]bool{{"b", "z"}: true, {"c", "y"}: true, {"x", "a"}: false} {
		if got := corpus.Overlaps(corpusOf(t, item[:]...)); got != want {
			t.Errorf("%v: got %v", item, got)
		}
	}
}

func TestAHeadHasWholeItems(t *testing.T) {
	corpus := corpusOf(t, "a", "x", "b", "y", "c", "z")
	for size, want := range map[int]int{0: 1, 2: 1, 3: 2, 100: 3} {
		if got := corpus.Head(size).Len(); got != want {
			t.Errorf("%d bytes: got %d items, want %d", size, got, want)
		}
	}
}

func TestZlibCompressesEachValueByItself(t *testing.T) {
	corpus := corpusOf(t, "a", strings.Repeat("one ", 50), "b", strings.Repeat("one ", 60))
	for i, item := range corpus.Zlib().items {
		reader, err := zlib.NewReader(strings.NewReader(item.value))
		if err != nil {
			t.Fatal(err)
		}
		plain, err := io.ReadAll(reader)
		original := corpus.items[i]
		isSame := item.key == original.key && bytes.Equal(plain, []byte(original.value))
		if err != nil || !isSame || len(item.value) >= len(plain) {
			t.Errorf("%q expands to %q, with error %v", item, plain, err)
		}
	}
}
