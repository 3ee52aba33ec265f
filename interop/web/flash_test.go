package web_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	mathrand "math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

func startWithFlash(t *testing.T) (server *harness.Server, addr, file string) {
	file = filepath.Join(harness.Dir(t), "flash")
	server, addr = start(t, "-m", "16", "-o", "ext_path="+file+":32m")
	return server, addr, file
}

// overfillFlash stores values that do not compress until the file is full, and reads some back.
func overfillFlash(t *testing.T, conn *harness.Conn) (keys int) {
	t.Helper()
	value := make([]byte, 8000)
	harness.Eventually(t, func() error {
		var batch strings.Builder
		for range 200 {
			keys++
			_, _ = rand.Read(value)
			fmt.Fprintf(&batch, "set k%d 0 0 %d noreply\r\n%s\r\n", keys, len(value), bytes.ReplaceAll(value, []byte("\n"), []byte(" ")))
		}
		conn.Expect(batch.String()+"mn\r\n", "MN\r\n")
		if conn.Stats("stats")["evictions_flash_full"] == "0" {
			return fmt.Errorf("%d items do not fill the file", keys)
		}
		return nil
	})
	readSome(t, conn, keys)
	return keys
}

// readSome asks for random keys, of which most are on flash.
func readSome(t *testing.T, conn *harness.Conn, keys int) {
	t.Helper()
	var batch strings.Builder
	for range 100 {
		fmt.Fprintf(&batch, "mg k%d v q\r\n", 1+mathrand.IntN(keys))
	}
	conn.Expect("mn\r\n"+batch.String()+"mn\r\n", "MN\r\n")
	for conn.Line() != "MN" {
		conn.Line() // the value
	}
}

func TestFlashMetrics(t *testing.T) {
	t.Parallel()
	server, addr, _ := startWithFlash(t)
	theirs := expectEverySeriesOfMemcached(t, server, addr, "ext_page_size=8,ext_path="+filepath.Join(harness.Dir(t), "extstore")+":64m")
	if theirs["memcached_extstore_bytes_limit"].value == 0 {
		t.Fatalf("the exporter did not see memcached's extstore: %v", theirs)
	}

	conn := harness.Dial(t, server.Addr)
	overfillFlash(t, conn)
	expectSameAsExporter(t, server, addr)
	expectOwnFlashMetricsRepeatStats(t, conn, addr)
	page := scrape(t, addr)
	lint(t, page)
	samples := cacheSamples(t, page)
	for _, name := range []string{"objects_used", "objects_read_total", "objects_evicted_total", "bytes_written_total"} {
		if samples["memcached_extstore_"+name].value == 0 {
			t.Errorf("memcached_extstore_%s is 0 or missing", name)
		}
	}
}

func expectOwnFlashMetricsRepeatStats(t *testing.T, conn *harness.Conn, addr string) {
	t.Helper()
	// Values may still be moving out, so one pair of readings can differ.
	harness.Eventually(t, func() error {
		page, stats := scrape(t, addr), conn.Stats("stats")
		for series, name := range map[string]string{
			"flash_stored_bytes_total": "flash_bytes_stored", "flash_stub_bytes": "flash_stub_bytes", "flash_hits_total": "get_extstore",
			"flash_recaches_total": "recache_from_extstore", "flash_delay_seconds_total": "flash_delay_seconds",
			"flash_read_seconds_count": "flash_reads", "flash_write_seconds_count": "flash_writes",
			`evictions_total{cause="flash_full"}`: "evictions_flash_full",
		} {
			value, err := strconv.ParseFloat(stats[name], 64)
			must(t, err)
			if !hasSample(page, "warmshelf_"+series, fmt.Sprint(value)) {
				return fmt.Errorf("warmshelf_%s is not %v", series, value)
			}
		}
		return nil
	})
}

func TestDashboardShowsFlash(t *testing.T) {
	server, addr, file := startWithFlash(t)
	p := open(t, "http://"+addr+"/")
	p.awaitText("#flash .body", "Nothing is on the 32 MiB of flash. Cold values will be once memory is short.")

	conn := harness.Dial(t, server.Addr)
	keys := overfillFlash(t, conn)
	p.awaitText("#flash .summary .headline", `[1-9][\d.]*%\s*of 32 MiB in use`)
	p.awaitText("#flash tbody", `items on flash\s+[\d.]+k\s+written per byte stored\s+[\d.]+×\s+errors and bad checksums\s+0\s.*evicted: flash full\s+[1-9].*`)
	harness.Eventually(t, func() error {
		readSome(t, conn, keys)
		if reads := p.evaluate(`document.querySelector("#flash-traffic strong").innerText`); reads == "0" || reads == "–" {
			return fmt.Errorf("the reads per second are %s", reads)
		}
		return nil
	})
	p.awaitText("#flash-time strong", `[\d.]+ [µm]?s`)
	p.expectReadable("flash-")

	must(t, os.Truncate(file, 0))
	readSome(t, conn, keys)
	p.awaitText("#flash tbody", `.*errors and bad checksums\s+[1-9].*`)
}
