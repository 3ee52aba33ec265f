package compress

import (
	"encoding/base64"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/internal/valuetest"
)

func noise(seed, size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(b)
	return b
}

func TestRandomBytesAreToldFromText(t *testing.T) {
	missed := 0
	for i := range 10_000 {
		if !LooksRandom(noise(i, MinValue+i%500)) {
			missed++
		}
	}
	if missed > 50 {
		t.Errorf("%d of 10,000 random values would be tried", missed)
	}
	for _, text := range []string{
		string(valuetest.Text(1, 1, 500)), strings.Repeat("\x00", 100), strings.Repeat("Съешь же ещё этих мягких булок. ", 9),
		string(noise(1, 32)) + string(valuetest.Text(1, 1, 300)) + string(noise(2, 16)),
		"春眠不覺曉處處聞啼鳥夜來風雨聲花落知多少床前明月光疑是地上霜舉頭望明月低頭思故鄉",
	} {
		if LooksRandom([]byte(text)) {
			t.Errorf("%.20q is taken for random", text)
		}
	}
}

func TestAProbeWantsValuesThatShrinkTogether(t *testing.T) {
	for want, value := range map[bool]func(int) []byte{
		true:  func(i int) []byte { return valuetest.Text(1, i, 100) },
		false: func(i int) []byte { return base64.StdEncoding.AppendEncode(nil, noise(i, 75)) },
	} {
		var b Buffers
		promising := false
		for i := range 1000 {
			promising = b.Probe(value(i)) || promising
		}
		if promising != want {
			t.Errorf("%q: promising is %v", value(0), promising)
		}
	}
}

// show has a library compress 4 MB, and returns the ratio of the last quarter.
func show(t *testing.T, l *Library, tight bool, key func(i int) string, schema func(i int) int) float64 {
	const count, size = 20_000, 200
	b := Buffers{Tight: tight}
	total := 0
	for i := range count {
		value := valuetest.Text(schema(i), i, size)
		e := l.Choose(value)
		block := e.Block(&b, value)
		if block == nil {
			t.Fatalf("%q did not come back", value)
		}
		if i >= count*3/4 {
			total += len(block)
		}
		l.Learn(&b, []byte(key(i)), value, e, block)
		l.Build()
	}
	return count / 4 * size / float64(total)
}

func oneKind(int) string { return "key:1" }

func TestDictionariesFollowTheValuesAndOldOnesCanRetire(t *testing.T) {
	for _, tight := range []bool{false, true} {
		l := NewLibrary(4 << 20)
		defer l.Clear()
		for schema := range 2 * l.Capacity() {
			if ratio := show(t, l, tight, oneKind, func(int) int { return schema }); ratio < 3 {
				t.Fatalf("tight %v, schema %d: a ratio of %.1f", tight, schema, ratio)
			}
			for number := range l.All {
				active := l.IsActive(number)
				if l.Retire(number); (l.Dictionary(number) != nil) != active {
					t.Fatalf("dictionary %d, active %v, was wrongly retired or kept", number, active)
				}
			}
			if tight && schema == 1 {
				break
			}
		}
	}
}

// Which passages a small sample gives is a matter of luck, so this takes the mean of several sets of schemas.
func TestSchemasThatDoNotFitOneDictionaryGetSeveral(t *testing.T) {
	const sets = 10
	var mean float64
	for set := range sets {
		l := NewLibrary(4 << 20) // whose dictionaries hold about two schemas
		defer l.Clear()
		key, schema := func(i int) string { return string(rune('a'+i%4)) + ":1" }, func(i int) int { return 4*set + i%4 }
		show(t, l, false, key, schema)
		mean += show(t, l, false, key, schema) / sets
		if l.Len() < 2 {
			t.Errorf("set %d has %d dictionaries", set, l.Len())
		}
	}
	if mean < 2.7 {
		t.Errorf("a ratio of %.2f", mean)
	}
}

func TestAFullLibraryReusesNoNumber(t *testing.T) {
	l := NewLibrary(4 << 20)
	defer l.Clear()
	show(t, l, false, oneKind, func(int) int { return 0 })
	first := l.Dictionary(1)
	for schema := range l.Capacity() + 2 {
		show(t, l, false, oneKind, func(int) int { return 1 + schema })
	}
	if l.Dictionary(1) != first || first == nil || l.Len() != l.Capacity() || !l.ShouldLeave(1) {
		t.Errorf("%d dictionaries; the first should leave: %v", l.Len(), l.ShouldLeave(1))
	}
}
