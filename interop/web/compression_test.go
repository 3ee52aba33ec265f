package web_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

// fillUntilCompressed goes by the result, since a busy machine leaves compression less time.
func fillUntilCompressed(t *testing.T, conn *harness.Conn) {
	t.Helper()
	id := 0
	harness.Eventually(t, func() error {
		var batch strings.Builder
		for range 4000 {
			id++
			value := fmt.Sprintf(`{"id":%d,"orders":[%s{}]}`, id, strings.Repeat(fmt.Sprintf(`{"state":"shipped","cents":%d},`, id*7), 30))
			fmt.Fprintf(&batch, "set user:%d 0 0 %d noreply\r\n%s\r\n", id, len(value), value)
		}
		conn.Expect(batch.String()+"mn\r\n", "MN\r\n")
		if n, _ := strconv.Atoi(conn.Stats("stats")["compressed_items"]); n < 5000 {
			return fmt.Errorf("%d of %d items are compressed", n, id)
		}
		return nil
	})
}

func hasSample(page, series, value string) bool {
	return strings.Contains(page, "\n"+series+" "+value+"\n")
}

func TestCompressionMetricsRepeatStats(t *testing.T) {
	server, addr := start(t)
	conn := harness.Dial(t, server.Addr)
	fillUntilCompressed(t, conn)
	// The server may still be compressing in the background, so one pair of readings can differ.
	harness.Eventually(t, func() error {
		page, stats := scrape(t, addr), conn.Stats("stats")
		number := func(name string) float64 {
			n, err := strconv.ParseFloat(stats[name], 64)
			must(t, err)
			return n
		}
		want := map[string]float64{"compressed_items_ratio": number("compressed_items") / number("curr_items")}
		for _, name := range []string{"compressed_items", "compressed_bytes", "compression_saved_bytes", "compression_ratio",
			"compression_dictionaries", "compression_memory_bytes"} {
			want[name] = number(name)
		}
		for _, name := range []string{"compression_seconds", "decompression_seconds", "compressions", "compression_expansions",
			"compression_skipped_bytes"} {
			want[name+"_total"] = number(name)
		}
		for name, value := range want {
			if !hasSample(page, "warmshelf_"+name, fmt.Sprint(value)) {
				return fmt.Errorf("warmshelf_%s is not %v", name, value)
			}
		}
		return nil
	})
	lint(t, scrape(t, addr))
}

func TestCompressionMetricsOfAnEmptyCache(t *testing.T) {
	for mode, args := range map[string][]string{"fast": nil, "dense": {"-o", "dense_compression"}, "off": {"-o", "no_compression"}} {
		_, addr := start(t, args...)
		page := scrape(t, addr)
		for series, value := range map[string]string{
			`warmshelf_compression_info{mode="` + mode + `"}`: "1",

			"warmshelf_compression_ratio": "1", "warmshelf_compressed_items_ratio": "0", "warmshelf_compression_saved_bytes": "0",
		} {
			if !hasSample(page, series, value) {
				t.Errorf("%s: %s is not %s", mode, series, value)
			}
		}
	}
}

func TestDashboardShowsCompression(t *testing.T) {
	server, addr := start(t)
	p := open(t, "http://"+addr+"/")
	p.awaitText("#compression .body", "Nothing is compressed. Cold values will be once memory is short.")
	p.awaitText("#compression-saved", "")

	conn := harness.Dial(t, server.Addr)
	fillUntilCompressed(t, conn)
	p.awaitText("#compression .summary .headline", `[\d.]+×\s*ratio, fast mode`)
	p.awaitText("#compression tbody", `items compressed\s+[1-9][\d.]*%.*`)
	p.awaitText("#compression-saved strong", `[\d.]+ MiB`)
	p.awaitText("#compression-cpu strong", `[\d.]+%`)
	p.expectReadable("compression-")

	conn.Expect("flush_all\r\n", "OK\r\n")
	p.awaitText("#compression .summary .headline", `–\s*nothing is compressed now`)
	p.awaitText("#compression-saved strong", "0 B")
}

func TestDashboardSaysThatCompressionIsOff(t *testing.T) {
	_, addr := start(t, "-o", "no_compression")
	p := open(t, "http://"+addr+"/")
	p.awaitText("#compression .body", "Off. The server was started with -o no_compression.")
	p.awaitText("#compression-cpu", "")
	p.screenshot("compression-off")
}
