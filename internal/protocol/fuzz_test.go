package protocol

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/internal/store"
)

// Reports hold the time, and the order of listings depends on a store's random hash seed.
var unrepeatable = map[string]*regexp.Regexp{
	"ascii":  regexp.MustCompile(`stat|dump|watch`),
	"binary": regexp.MustCompile(`\x10`),
}

// fuzzStream checks that input causes no panic, that replies stay within their buffer, that
// an unrelated item is untouched, and that neither a split of the input nor the size of the
// reply buffer changes the replies.
func fuzzStream(f *testing.F, protocol string, seeds ...string) {
	for _, seed := range seeds {
		f.Add([]byte(seed), uint8(3))
	}
	// Tokens depend on that seed too, so there are none.
	args := []string{"-m", "2", "-I", "2k", "-F", "-C", "-B", protocol}
	whole, split := newClient(f, nil, args...), newClient(f, nil, args...)
	f.Fuzz(func(t *testing.T, input []byte, step uint8) {
		whole.startOver()
		split.startOver()
		bystander := bytes.Repeat([]byte{0xfe, ' '}, 100)
		var k store.Key
		whole.store.SetKey(&k, bystander)
		whole.store.Put(&k, &store.Put{Value: bystander})

		want := whole.send(t, input, 64<<10)
		var got []byte
		for piece := range slices.Chunk(input, int(step)+1) {
			got = append(got, split.send(t, piece, 0)...)
		}
		if !unrepeatable[protocol].Match(input) && (!bytes.Equal(got, want) || whole.closed != split.closed) {
			t.Fatalf("whole: %q\nsplit: %q", want, got)
		}
		it, _, status := whole.store.Get(&k, store.AnyLength)
		if status == store.OK {
			defer it.Release()
		}
		if !bytes.Contains(input, bystander) && (status != store.OK || !bytes.Equal(it.AppendValue(nil), bystander)) {
			t.Fatal("another item changed")
		}
	})
}

func FuzzText(f *testing.F) {
	fuzzStream(f, "ascii",
		"set k 1 0 2\r\n10\r\nincr k 5\r\nappend k 1\r\n0\r\nget k j k\r\ngat 10 k\r\ndelete k 5\r\nadd k 0 0 0 noreply\r\n\r\n",
		"cas k 0 0 1 1\r\na\r\ngets k\r\ntouch k -1\r\nset k 0 0 3000\r\nabc\r\nquit\r\n",
		"stats\r\nstats cachedump 1 1\r\nstats detail on\r\nlru_crawler metadump all\r\nslabs reassign 1 2\r\nlru tune 1 1 1 1\r\nwatch\r\n",
		"get"+strings.Repeat(" key", 200)+"\r\nflush_all 0 noreply\r\nverbosity 2\r\ndelete_prefix k\r\n")
}

func FuzzMeta(f *testing.F) {
	fuzzStream(f, "ascii",
		"ms k 2 F7 T100 k s\r\n10\r\nmg k s v f t k Oabc h l u\r\nma k MD D3 v t\r\nmd k I T30\r\nmg k v R50 N5\r\nmn\r\n",
		"ms YSBiCg== 1 b MA N1 q\r\nx\r\nmg YSBiCg== b k v c C1 E9\r\nme YSBiCg== b\r\nmd k x C1\r\nma n N0 J10 q\r\n")
}

func FuzzBinary(f *testing.F) {
	fuzzStream(f, "binary",
		binaryRequest(0x01, "\x00\x00\x00\x01\x00\x00\x00\x00", "k", "10")+binaryRequest(0x0c, "", "k", "")+
			binaryRequest(0x05, strings.Repeat("\x00", 20), "k", "")+binaryRequest(0x0e, "", "k", "1")+binaryRequest(0x04, "", "k", ""),
		binaryRequest(0x1d, "\x00\x00\x00\x05", "k", "")+binaryRequest(0x10, "", "items", "")+binaryRequest(0x21, "", "PLAIN", "x")+
			binaryRequest(0x55, "", "", "body")+binaryRequest(0x08, "", "", "")+binaryRequest(0x07, "", "", ""))
}
