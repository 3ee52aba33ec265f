package wire

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
)

func key(item uint64) string { return string((&Request{Item: item}).AppendKey(nil)) }

func value(item uint64, size int) string {
	return string((&Request{Item: item, Size: int32(size)}).AppendValue(nil))
}

func classicHit(item uint64, size int) string {
	return fmt.Sprintf("VALUE %s 0 %d\r\n%s\r\n", key(item), size, value(item, size))
}

func binaryPacket(opcode byte, status uint16, item uint64, extras, key, value string) string {
	header := []byte{0x81, opcode, 0, byte(len(key)), byte(len(extras)), 0}
	header = binary.BigEndian.AppendUint16(header, status)
	header = binary.BigEndian.AppendUint32(header, uint32(len(extras+key+value)))
	header = binary.BigEndian.AppendUint32(header, uint32(item))
	return string(binary.BigEndian.AppendUint64(header, 1)) + extras + key + value
}

// check is given the replies in pieces. It returns the outcomes of the complete replies, and the bytes left.
func check(d Dialect, batch []Request, pieces ...string) (outcomes []Outcome, rest int, err error) {
	batch = slices.Clone(batch)
	d.Append(nil, batch)
	var checker Checker
	var in []byte
	for _, piece := range pieces {
		for in = append(in, piece...); len(outcomes) < len(batch); {
			r := &batch[len(outcomes)]
			n, err := checker.Check(d, in, r)
			if err != nil {
				return outcomes, len(in), err
			}
			if in = in[n:]; r.Outcome == Unanswered {
				break
			}
			outcomes = append(outcomes, r.Outcome)
		}
	}
	return outcomes, len(in), nil
}

var (
	get      = []Request{{Item: 7, Size: 21}}
	set      = []Request{{Item: 7, Size: 21, Set: true}}
	getAny   = []Request{{Item: 7, Size: AnySize}}
	getThree = []Request{{Item: 1, Size: 16}, {Item: 2, Size: 100}, {Item: 3, Size: 17}}
)

var correctReplies = []struct {
	name    string
	dialect Dialect
	batch   []Request
	reply   string
	want    []Outcome
	// The bytes from freeFrom up to freeTo are the server's choice.
	freeFrom, freeTo int
}{
	{"hit", Classic, get, classicHit(7, 21) + "END\r\n", []Outcome{Hit}, 0, 0},
	{"hit of any size", Classic, getAny, classicHit(7, 150) + "END\r\n", []Outcome{Hit}, 0, 0},
	{"longer key", Classic, []Request{{Item: 7, Size: 21, KeySuffix: 3}}, "VALUE " + key(7) + "::: 0 21\r\n" + value(7, 21) + "\r\nEND\r\n", []Outcome{Hit}, 0, 0},
	{"size only", Meta, []Request{{Size: 21, Variant: WithoutValue}, {Variant: WithoutValue}}, "HD s21\r\nEN\r\n", []Outcome{Hit, Miss}, 0, 0},
	{"gets refused", Multiget, getThree, "SERVER_ERROR out of memory writing get response\r\n", []Outcome{Refused, Refused, Refused}, 0, 0},
	{"add declined", Classic, []Request{{Size: 16, Set: true, Variant: Add}}, "NOT_STORED\r\n", []Outcome{Declined}, 0, 0},
	{"cas declined", Classic, []Request{{Size: 16, Set: true, Variant: CompareAndSwap}}, "EXISTS\r\n", []Outcome{Declined}, 0, 0},
	{"miss", Classic, get, "END\r\n", []Outcome{Miss}, 0, 0},
	{"stored", Classic, set, "STORED\r\n", []Outcome{Stored}, 0, 0},
	{"refused", Classic, set, "SERVER_ERROR out of memory storing object\r\n", []Outcome{Refused}, 0, 0},
	{"refused midway", Classic, set, "SERVER_ERROR Out of memory during read\r\n", []Outcome{Refused}, 0, 0},
	{"gets", Gets, get, "VALUE " + key(7) + " 0 21 905\r\n" + value(7, 21) + "\r\nEND\r\n", []Outcome{Hit}, 32, 35},
	{"all of three", Multiget, getThree, classicHit(1, 16) + classicHit(2, 100) + classicHit(3, 17) + "END\r\n", []Outcome{Hit, Hit, Hit}, 0, 0},
	{"one of three", Multiget, getThree, classicHit(2, 100) + "END\r\n", []Outcome{Miss, Hit, Miss}, 0, 0},
	{"none of three", Multiget, getThree, "END\r\n", []Outcome{Miss, Miss, Miss}, 0, 0},
	{"meta hit", Meta, get, "VA 21 k" + key(7) + " f0\r\n" + value(7, 21) + "\r\n", []Outcome{Hit}, 0, 0},
	{"meta miss", Meta, get, "EN\r\n", []Outcome{Miss}, 0, 0},
	{"meta miss with key", Meta, get, "EN k" + key(7) + "\r\n", []Outcome{Miss}, 0, 0},
	{"meta stored", Meta, set, "HD\r\n", []Outcome{Stored}, 0, 0},
	{"binary hit", Binary, get, binaryPacket(0x0c, 0, 7, "\x00\x00\x00\x00", key(7), value(7, 21)), []Outcome{Hit}, 16, 24},
	{"binary miss", Binary, get, binaryPacket(0x0c, 1, 7, "", key(7), ""), []Outcome{Miss}, 0, 44},
	{"binary stored", Binary, set, binaryPacket(0x01, 0, 7, "", "", ""), []Outcome{Stored}, 16, 24},
}

func TestCorrectRepliesPassWhereverTheyAreSplit(t *testing.T) {
	for _, c := range correctReplies {
		if got, rest, err := check(c.dialect, c.batch, c.reply); err != nil || rest != 0 || !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v with %d bytes left and error %v, want %v", c.name, got, rest, err, c.want)
		}
		for n := range len(c.reply) {
			got, _, err := check(c.dialect, c.batch, c.reply[:n])
			if err != nil || len(got) == len(c.want) || !slices.Equal(got, c.want[:len(got)]) {
				t.Errorf("%s cut to %d bytes: got %v and error %v", c.name, n, got, err)
			}
			if got, rest, err := check(c.dialect, c.batch, c.reply[:n], c.reply[n:]); err != nil || rest != 0 || !slices.Equal(got, c.want) {
				t.Errorf("%s split after %d bytes: got %v with %d bytes left and error %v", c.name, n, got, rest, err)
			}
		}
	}
}

func TestEveryFlippedBitIsRejected(t *testing.T) {
	for _, c := range correctReplies {
		for bit := range 8 * len(c.reply) {
			if bit/8 >= c.freeFrom && bit/8 < c.freeTo {
				continue
			}
			damaged := []byte(c.reply)
			damaged[bit/8] ^= 1 << (bit % 8)
			if got, _, err := check(c.dialect, c.batch, string(damaged)); err == nil {
				t.Errorf("%s: %q passed as %v", c.name, damaged, got)
			}
			var singly []string
			for i := range damaged {
				singly = append(singly, string(damaged[i:i+1]))
			}
			if got, _, err := check(c.dialect, c.batch, singly...); err == nil {
				t.Errorf("%s: %q passed byte by byte as %v", c.name, damaged, got)
			}
		}
	}
}

func TestWellFormedButWrongRepliesAreRejected(t *testing.T) {
	for _, c := range []struct {
		name    string
		dialect Dialect
		batch   []Request
		reply   string
		part    string
	}{
		{"another item", Classic, get, classicHit(8, 21) + "END\r\n", "key"},
		{"another item's value", Classic, get, "VALUE " + key(7) + " 0 21\r\n" + value(8, 21) + "\r\nEND\r\n", "value"},
		{"a shortened value", Classic, get, classicHit(7, 20) + "END\r\n", "size"},
		{"a value cut short", Classic, getAny, "VALUE " + key(7) + " 0 100\r\n" + value(7, 150)[:100] + "\r\nEND\r\n", "value"},
		{"the item twice", Classic, get, classicHit(7, 21) + classicHit(7, 21) + "END\r\n", "wording"},
		{"no token", Gets, get, classicHit(7, 21) + "END\r\n", "wording"},
		{"out of order", Multiget, getThree, classicHit(2, 100) + classicHit(1, 16) + "END\r\n", "key"},
		{"not stored", Classic, set, "NOT_STORED\r\n", "wording"},
		{"an error", Meta, get, "ERROR\r\n", "wording"},
		{"another item's miss", Binary, get, binaryPacket(0x0c, 1, 8, "", key(8), ""), "opaque"},
		{"another key's miss", Binary, get, binaryPacket(0x0c, 1, 7, "", key(8), ""), "key"},
		{"unknown command", Binary, get, binaryPacket(0x0c, 0x81, 7, "", "", "Unknown command"), "status"},
	} {
		if _, _, err := check(c.dialect, c.batch, c.reply); err == nil || !strings.HasPrefix(err.Error(), "wrong "+c.part+" ") {
			t.Errorf("%s: got %v, want a wrong %s", c.name, err, c.part)
		}
	}
}

func TestTextRequests(t *testing.T) {
	batch := []Request{{Item: 1}, {Item: 2}, {Item: 3, Size: 130, TTL: 60, Set: true}, {Item: 4}}
	fill := strings.NewReplacer("<1>", key(1), "<2>", key(2), "<3>", key(3), "<4>", key(4), "<value>", value(3, 130))
	for dialect, want := range map[Dialect]string{
		Classic:  "get <1>\r\nget <2>\r\nset <3> 0 60 130\r\n<value>\r\nget <4>\r\n",
		Gets:     "gets <1>\r\ngets <2>\r\nset <3> 0 60 130\r\n<value>\r\ngets <4>\r\n",
		Multiget: "get <1> <2>\r\nset <3> 0 60 130\r\n<value>\r\nget <4>\r\n",
		Meta:     "mg <1> k f v\r\nmg <2> k f v\r\nms <3> 130 T60\r\n<value>\r\nmg <4> k f v\r\n",
	} {
		if got := string(dialect.Append(nil, batch)); got != fill.Replace(want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestVariantsOfClassicRequests(t *testing.T) {
	fill := strings.NewReplacer("K", key(1), "<value>", value(1, 21), "<first>", value(1, 21)[:10], "<second>", value(1, 21)[10:])
	for variant, want := range map[Variant]string{
		WithToken:        "gets K\r\n",
		Add:              "add K 0 0 21\r\n<value>\r\n",
		CompareAndSwap:   "cas K 0 0 21 905\r\n<value>\r\n",
		NoReply:          "set K 0 0 21 noreply\r\n<value>\r\n",
		SecondHalf:       "set K 0 0 11\r\n<second>\r\n",
		PrependFirstHalf: "prepend K 0 0 10\r\n<first>\r\n",
	} {
		r := Request{Item: 1, Size: 21, Token: 905, Set: variant != WithToken, Variant: variant}
		if got := string(Classic.Append(nil, []Request{r})); got != fill.Replace(want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestKeysAreDistinct(t *testing.T) {
	keys := map[string]bool{}
	for item := range uint64(20_000) {
		if len(key(item)) != KeySize || keys[key(item)] {
			t.Fatalf("item %d has the key %q", item, key(item))
		}
		keys[key(item)] = true
	}
}

// BenchmarkPipeline is the client's own cost for one key, without system calls.
func BenchmarkPipeline(b *testing.B) {
	batch, replies := make([]Request, 32), ""
	for i := range batch {
		batch[i] = Request{Item: uint64(i), Size: 64}
		replies += classicHit(uint64(i), 64) + "END\r\n"
	}
	var out []byte
	var checker Checker
	all := []byte(replies)
	for b.Loop() {
		out = Classic.Append(out[:0], batch)
		in := all
		for i := range batch {
			n, err := checker.Check(Classic, in, &batch[i])
			if err != nil {
				b.Fatal(err)
			}
			in = in[n:]
		}
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(batch)), "ns/key")
}
