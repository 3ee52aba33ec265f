package wire

import (
	"fmt"
	"math"
	"regexp"
	"strings"
	"testing"
)

var manyDigits = strings.Repeat(`{"id":12345,"at":"2020-01-02"}`, 4)

func corpusRequest(t *testing.T, text string, item uint64, version uint32) Request {
	corpus, err := NewCorpus("test", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return Request{Item: item, Version: version, Corpus: corpus, Size: corpus.Size(item)}
}

func TestOnlyTheDigitsOfALineChangeAndEvenly(t *testing.T) {
	const count = 5000
	r, digit := corpusRequest(t, "\n"+manyDigits+"\n\n", 0, 0), regexp.MustCompile("[0-9]")
	seen, drawn := map[string]bool{}, map[[2]int]float64{}
	for i := range count {
		r.Item, r.Version = uint64(i), 1
		value := string(r.AppendValue(nil))
		if seen[value] || digit.ReplaceAllString(value, "0") != digit.ReplaceAllString(manyDigits, "0") {
			t.Fatalf("item %d has %s", i, value)
		}
		seen[value] = true
		for _, at := range digit.FindAllStringIndex(value, -1) {
			drawn[[2]int{at[0], int(value[at[0]] - '0')}]++
		}
	}
	for which, times := range drawn {
		if math.Abs(times/(count/10)-1) > 0.2 {
			t.Errorf("offset %d had the digit %d in %v of %d values", which[0], which[1], times, count)
		}
	}
}

func TestEveryByteOfACorpusValueIsChecked(t *testing.T) {
	var checker Checker
	for _, text := range []string{manyDigits, "only 2 digits in 1 line", "x"} {
		r := corpusRequest(t, text, 7, math.MaxUint32)
		value := r.AppendValue(nil)
		if r.Version = 0; !checker.IsValue(value, &r) || text == manyDigits && r.Version != math.MaxUint32 {
			t.Fatalf("%s is refused, or has version %d", value, r.Version)
		}
		for i := range value {
			if value[i] ^= 1; checker.IsValue(value, &r) {
				t.Errorf("%s passes", value)
			}
			value[i] ^= 1
		}
		if r.Item++; text == manyDigits && checker.IsValue(value, &r) {
			t.Error("another item's value passes")
		}
	}
}

func TestACorpusValueMayArriveInPieces(t *testing.T) {
	var checker Checker
	r := corpusRequest(t, manyDigits, 7, 3)
	reply := fmt.Appendf(nil, "VALUE %s 0 %d\r\n%s\r\nEND\r\n", r.AppendKey(nil), r.Size, r.AppendValue(nil))
	for cut := range len(reply) {
		used, err := checker.Check(Classic, reply[:cut], &r)
		if err != nil || r.Outcome != Unanswered {
			t.Fatalf("%d bytes gave outcome %d and error %v", cut, r.Outcome, err)
		}
		if _, err := checker.Check(Classic, reply[used:], &r); err != nil || r.Outcome != Hit {
			t.Fatalf("the rest after %d bytes gave outcome %d and error %v", cut, r.Outcome, err)
		}
	}
}

func TestUnusableCorporaAreRefused(t *testing.T) {
	for _, text := range []string{"", "\n\n", strings.Repeat("x", maxLineSize+1)} {
		if _, err := NewCorpus("test", []byte(text)); err == nil {
			t.Errorf("%.10q is accepted", text)
		}
	}
}
