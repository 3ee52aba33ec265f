package server_test

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/servertest"
)

func flashFile(t *testing.T) string { return filepath.Join(t.TempDir(), "flash") }

func noise(seed, size int) string {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(b)
	return string(b)
}

func bulky(i int) string { return noise(i, 10_000) }

// pushToFlash stores three times what 8 MiB hold, under the keys from n<from>.
func pushToFlash(c *servertest.Conn, from int) { storeEach(c, from, 2400, bulky) }

// storeOnFlash stores values under the keys from 0, and returns the replies, which have their tokens.
// An item stays in memory if a background thread has moved it into a segment that is still open.
// The threads' schedule decides on that, so such an item is stored again.
func storeOnFlash(t *testing.T, c *servertest.Conn, values []string) (tokens []string) {
	t.Helper()
	tokens = make([]string, len(values))
	isOnFlash := make([]bool, len(values))
	for range 50 {
		for i, value := range values {
			if !isOnFlash[i] {
				c.Send(fmt.Sprintf("delete %d noreply\r\n", i)) // an overwrite would count as a use
				c.Send(fmt.Sprintf("ms %d %d F7 c\r\n%s\r\n", i, len(value), value))
				tokens[i] = c.Line()
			}
		}
		pushToFlash(c, 0)
		for i, value := range values {
			before := c.Stat("get_extstore")
			c.Do(fmt.Sprintf("mg %d v u\r\n", i), fmt.Sprintf("VA %d\r\n%s\r\n", len(value), value))
			isOnFlash[i] = c.Stat("get_extstore") > before
		}
		if !slices.Contains(isOnFlash, false) {
			return tokens
		}
	}
	t.Fatalf("which values went to flash: %v", isOnFlash)
	return nil
}

func TestClientsCannotTellThatValuesAreOnFlash(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		s := servertest.Start(t, backend, "-m", "8", "-R", "3", "-o", "ext_recache_rate=0,ext_path="+flashFile(t)+":256m")
		c := s.Dial()
		storeEach(c, 10_000, 500, filler) // the first values are only sampled
		var values []string
		for i, size := range []int{600, 5000, 16383, 16384, 16385, 40_000, 1_000_000} {
			values = append(values, noise(i, size), text(i, 2*size%1_000_001))
		}
		tokens := storeOnFlash(t, c, values)
		diskReads, gets := c.Stat("flash_reads"), c.Stat("get_extstore")
		for i, token := range tokens {
			c.Do(fmt.Sprintf("mg %d c u\r\n", i), token)
		}
		if more := c.Stat("flash_reads") - diskReads; more != 0 {
			t.Errorf("%d reads of the disk, for no value", more)
		}
		expectSameReplies(s, values)
		if more := c.Stat("get_extstore") - gets; more != int64(3*len(values)) {
			t.Errorf("%d reads came from flash, of 3 for each of %d values", more, len(values))
		}
		for i := range values {
			c.Do(fmt.Sprintf("%s %d 0 0 1\r\n!\r\n", []string{"append", "prepend"}[i/2%2], i), "STORED\r\n")
			values[i] = []string{values[i] + "!", "!" + values[i]}[i/2%2]
		}
		expectSameReplies(s, values)
		expectEach(c, 0, 2400, bulky)
		c.Do("flush_all\r\nget n0\r\n", "OK\r\nEND\r\n")
		if c.Stat("extstore_objects_used")+c.Stat("extstore_bytes_used")+c.Stat("evictions")+c.Stat("miss_from_extstore") != 0 {
			t.Errorf("a flush left %v", c.Stats(""))
		}
	})
}

func TestEveryCommandWorksOnAValueOnFlash(t *testing.T) {
	padded := "41" + strings.Repeat(" ", 598)
	commands := map[string]string{
		"incr KEY 1\r\nget KEY\r\n":                          "42\r\nVALUE KEY 0 600\r\n42" + padded[2:] + "\r\nEND\r\n",
		"ma KEY MD v\r\n":                                    "VA 2\r\n40\r\n",
		"gat 100 KEY\r\nmg KEY t\r\n":                        "VALUE KEY 0 600\r\n" + padded + "\r\nEND\r\nHD t100\r\n",
		"touch KEY 9\r\nmg KEY t v\r\n":                      "TOUCHED\r\nVA 600 t9\r\n" + padded + "\r\n",
		"md KEY I\r\nmg KEY v\r\nmg KEY s\r\n":               "HD\r\nVA 600 X W\r\n" + padded + "\r\nHD s600 Z X\r\n",
		"md KEY x\r\nmg KEY v\r\n":                           "HD\r\nVA 0\r\n\r\n",
		"ms KEY 1 MA\r\n!\r\nmg KEY v\r\n":                   "HD\r\nVA 601\r\n" + padded + "!\r\n",
		"add KEY 0 0 1\r\n!\r\nmg KEY s\r\n":                 "NOT_STORED\r\nHD s600\r\n",
		"mg KEY v\r\nreplace KEY 0 0 1\r\n!\r\nmg KEY v\r\n": "VA 600\r\n" + padded + "\r\nSTORED\r\nVA 1\r\n!\r\n",
		"mg KEY v q\r\ndelete KEY\r\nget KEY\r\n":            "VA 600\r\n" + padded + "\r\nDELETED\r\nEND\r\n",
		"cas KEY 0 0 1 77\r\n!\r\nmg KEY v\r\n":              "STORED\r\nVA 1\r\n!\r\n",
		"gets KEY\r\n":                                       "VALUE KEY 0 600 77\r\n" + padded + "\r\nEND\r\n",
	}
	c := servertest.Start(t, "-m", "8", "-o", "no_compression,ext_path="+flashFile(t)+":64m").Dial()
	var requests []string
	for request := range commands {
		c.Do(fmt.Sprintf("ms k%d 600 E77\r\n%s\r\n", len(requests), padded), "HD\r\n")
		requests = append(requests, request)
	}
	pushToFlash(c, 0)
	for i, request := range requests {
		named := strings.NewReplacer("KEY", fmt.Sprint("k", i))
		c.Do(named.Replace(request), named.Replace(commands[request]))
	}
	if reads := c.Stat("flash_reads"); reads < 9 {
		t.Errorf("%d of the values came from flash", reads)
	}
}

func TestUDPServesValuesOnFlash(t *testing.T) {
	s := servertest.Start(t, "-m", "8", "-U", "-1", "-o", "ext_path="+flashFile(t)+":64m")
	c, value := s.Dial(), noise(1, 1000)
	c.Do("ms k 1000\r\n"+value+"\r\n", "HD\r\n")
	pushToFlash(c, 0)
	conn, err := net.Dial("udp", s.Addrs()[slices.IndexFunc(s.Addrs(), func(a net.Addr) bool { return a.Network() == "udp" })].String())
	if err != nil {
		t.Fatal(err)
	}
	frame := string(binary.BigEndian.AppendUint64(nil, 7<<48|1<<16))
	if servertest.Wrap(t, conn).Do(frame+"get k\r\n", frame+"VALUE k 0 1000\r\n"+value+"\r\nEND\r\n"); c.Stat("get_extstore") != 1 {
		t.Error("the value was not on flash")
	}
}

func TestTheExtstoreCommandTunesFlash(t *testing.T) {
	c := servertest.Start(t, "-m", "8", "-o", "ext_path="+flashFile(t)+":64m").Dial()
	c.Do("extstore item_size 20000\r\nextstore max_frag 0.5\r\nextstore item_age 1\r\nextstore free_memchunks 1 2\r\n", strings.Repeat("OK\r\n", 4))
	c.Do("extstore item_size x\r\nextstore unknown 1\r\nextstore item_size\r\n", strings.Repeat("ERROR\r\n", 3))
	if settings := c.Stats("settings"); settings["ext_item_size"] != "20000" || settings["ext_max_frag"] != "0.50" {
		t.Errorf("the settings are %v", settings)
	}
	if pushToFlash(c, 0); c.Stat("extstore_objects_written") != 0 || c.Stat("evictions_memory_full") == 0 {
		t.Errorf("items below the size were not simply evicted: %v", c.Stats(""))
	}
}

func TestTheWriteBudgetIsKeptAndExplainsEvictions(t *testing.T) {
	s := servertest.Start(t, "-m", "8", "-o", "ext_write_budget=96m,ext_path="+flashFile(t)+":64m")
	c := s.Dial()
	const hourly, batches = 4 << 20, 6 << 20 // that were under way
	pushToFlash(c, 0)
	first := c.Stat("extstore_bytes_written")
	if first < hourly || first > hourly+batches || c.Stat("evictions_flash_budget") < 1000 {
		t.Errorf("%d bytes were written, and %d items evicted for the budget", first, c.Stat("evictions_flash_budget"))
	}
	s.Clock.Advance(3 * time.Hour)
	if pushToFlash(c, 2400); c.Stat("extstore_bytes_written") < first+hourly {
		t.Error("the budget does not come back")
	}
}

func TestALowerLimitMovesValuesToFlash(t *testing.T) {
	c := servertest.Start(t, "-m", "32", "-o", "ext_path="+flashFile(t)+":64m").Dial()
	pushToFlash(c, 0)
	c.Do("cache_memlimit 8\r\n", "OK\r\n")
	servertest.Eventually(t, "the limit is reached", func() bool { return c.Stat("bytes") < 8<<20 })
	expectEach(c, 0, 2400, bulky)
}
