package server_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/internal/servertest"
	"github.com/warmshelf/warmshelf/internal/slow"
	"github.com/warmshelf/warmshelf/internal/valuetest"
)

func text(seed, size int) string { return string(valuetest.Text(0, seed, size)) }

const fillerSize = 1000

// storeEach sets the keys n<from> and so on, to what value gives.
func storeEach(c *servertest.Conn, from, count int, value func(int) string) {
	var batch strings.Builder
	for i := from; i < from+count; i++ {
		fmt.Fprintf(&batch, "set n%d 0 0 %d noreply\r\n%s\r\n", i, len(value(i)), value(i))
		if batch.Len() > 100_000 || i == from+count-1 {
			c.Do(batch.String()+"mn\r\n", "MN\r\n")
			batch.Reset()
		}
	}
}

func expectEach(c *servertest.Conn, from, count int, value func(int) string) {
	for ; count > 0; from, count = from+100, count-100 {
		var request, reply strings.Builder
		for i := from; i < from+min(count, 100); i++ {
			fmt.Fprintf(&request, " n%d", i)
			fmt.Fprintf(&reply, "VALUE n%d 0 %d\r\n%s\r\n", i, len(value(i)), value(i))
		}
		c.Do("get"+request.String()+"\r\n", reply.String()+"END\r\n")
	}
}

func filler(i int) string { return text(i, fillerSize) }

// expectSameReplies reads the values, whose keys are their places, in each protocol and all at once.
func expectSameReplies(s *servertest.Server, values []string) {
	c, raw := s.Dial(), s.Dial()
	var keys, classic, metaRequests, meta string
	for i, value := range values {
		key := fmt.Sprint(i)
		keys, classic = keys+" "+key, classic+fmt.Sprintf("VALUE %s 7 %d\r\n%s\r\n", key, len(value), value)
		metaRequests, meta = metaRequests+"mg "+key+" s v f u\r\n", meta+fmt.Sprintf("VA %d s%[1]d f7\r\n%s\r\n", len(value), value)

		request, reply := make([]byte, 24), make([]byte, 16)
		request[0], request[3], request[11] = 0x80, byte(len(key)), byte(len(key))
		reply[0], reply[4] = 0x81, 4
		binary.BigEndian.PutUint32(reply[8:], uint32(4+len(value)))
		raw.Do(string(request)+key, string(reply))
		_, _ = raw.Reader.Discard(8) // the token
		raw.Expect("\x00\x00\x00\x07" + value)
	}
	c.Do(metaRequests+"get"+keys+"\r\n", meta+classic+"END\r\n")
}

func TestClientsCannotTellThatValuesAreCompressed(t *testing.T) {
	slow.Test(t)
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		s := servertest.Start(t, backend, "-m", "16", "-R", "3")
		c := s.Dial()
		storeEach(c, 0, 4000, filler) // the first values are only sampled
		var values []string
		describe := func() (lines []string) {
			for i := range values {
				c.Send(fmt.Sprintf("me %d\r\n", i))
				lines = append(lines, c.Line())
			}
			return lines
		}
		for i, size := range []int{200, 5000, 16383, 16384, 16385, 40_000, 1_000_000, 300} {
			values = append(values, text(i, size))
			c.Do(fmt.Sprintf("set %d 7 0 %d\r\n%s\r\n", i, size, values[i]), "STORED\r\n")
		}
		before := describe()
		storeEach(c, 4000, 27_000, filler)
		if saved, evicted := c.Stat("compression_saved_bytes"), c.Stat("evictions"); saved < 15<<20 || evicted != 0 || c.Stat("bytes") > 16<<20 {
			t.Fatalf("%d bytes were saved, and %d items evicted", saved, evicted)
		}
		if after := describe(); !slices.Equal(before, after) {
			t.Errorf("the items were %q, and are %q", before, after)
		}
		expectSameReplies(s, values)
		expectEach(c, 0, 31_000, filler)

		expanded := c.Stat("compression_expansions")
		for i := range values {
			c.Do(fmt.Sprintf("append %d 0 0 1\r\n!\r\n", i), "STORED\r\n")
			values[i] += "!"
		}
		if n := c.Stat("compression_expansions") - expanded; n != int64(len(values)) {
			t.Errorf("%d of the %d values were compressed", n, len(values))
		}
		expectSameReplies(s, values)
		c.Do("flush_all\r\n", "OK\r\n")
		if c.Stat("compression_dictionaries")+c.Stat("compressed_items")+c.Stat("compression_memory_bytes") != 0 {
			t.Errorf("a flush left %v", c.Stats(""))
		}
	})
}

func TestCompressionCanBeTurnedOffOrUp(t *testing.T) {
	for option, mode := range map[string]string{"no_compression": "off", "modern": "fast", "dense_compression": "dense"} {
		c := servertest.Start(t, "-m", "4", "-o", option).Dial()
		storeEach(c, 0, 8000, filler)
		if got, compressed := c.Stats("settings")["compression"], c.Stat("compressed_items"); got != mode || (compressed > 4000) != (mode != "off") {
			t.Errorf("%s: compression is %s, of %d items", option, got, compressed)
		}
		expectEach(c, 5000, 3000, filler)
	}
}

func TestARestartKeepsWhatFitsOnlyCompressed(t *testing.T) {
	slow.Test(t)
	const count = 25_000
	r := newRestarter(t).start("-m", "8")
	storeEach(r.Conn, 0, count, filler)
	r.set("long", text(1, 500_000))
	storeEach(r.Conn, count, 3*count, filler)
	r.set("long", text(1, 500_000))
	storeEach(r.Conn, 4*count, 5000, filler)
	held := r.Stat("curr_items")
	if held < 2*8<<20/fillerSize || r.Stat("evictions") == 0 {
		t.Fatalf("%d items are held", held)
	}
	for _, args := range [][]string{{"-m", "8"}, {"-m", "8"}, {"-m", "64", "-o", "no_compression"}} {
		held = r.Stat("curr_items") // a reply that the socket does not take at once evicts a few
		r.restart(0, args...)
		if got := r.Stat("curr_items"); got != held {
			t.Fatalf("with %q, %d of %d items came back", args, got, held)
		}
		r.Do("mg long v u\r\n", "VA 500000\r\n"+text(1, 500_000)+"\r\n")
	}
	expectEach(r.Conn, 4*count-5000, 10_000, filler)

	// That server wrote version 1, which has to be compressed as it loads.
	r.stop()
	file, err := os.ReadFile(r.file)
	if r.must(err); !bytes.HasPrefix(file[8:], []byte{1, 0, 0, 0}) {
		t.Errorf("a cache without compressed values was saved as %q", file[:12])
	}
	if got := r.start("-m", "8").Stat("curr_items"); got < held*85/100 {
		t.Errorf("%d of %d items came back from plain values", got, held)
	}
}
