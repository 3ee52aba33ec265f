package web_test

import (
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

// These are counters in the exporter, against the naming rules that promtool enforces.
var retypedAsGauges = []string{
	"memcached_uptime_seconds", "memcached_slab_items_evicted_time_seconds", "memcached_slab_mem_requested_bytes",
	"memcached_slab_items_moves_to_cold", "memcached_slab_items_moves_to_warm", "memcached_slab_items_moves_within_lru",
}

// So is this one, which only a server with flash has.
const flashBytesUsed = "memcached_extstore_bytes_used"

// These move with time, or because the exporter connects and asks.
var unsteady = []string{
	"memcached_uptime_seconds", "memcached_time_seconds", "memcached_slab_items_age_seconds",
	"memcached_process_user_cpu_seconds_total", "memcached_process_system_cpu_seconds_total",
	"memcached_read_bytes_total", "memcached_written_bytes_total", "memcached_current_connections", "memcached_connections_total",
}

// startUsed returns a server that has evicted, and has seen each command a different number of times.
func startUsed(t *testing.T) (*harness.Server, string) {
	server, addr := start(t, "-m", "8", "-o", "no_compression") // or all might fit
	conn := harness.Dial(t, server.Addr)
	for i := range 400 {
		set(conn, fmt.Sprint("large", i), 3600*(i%2), 30_000)
	}
	set(conn, "a", 0, 200)
	for i, exchange := range [][2]string{
		{"flush_all 3600\r\n", "OK\r\n"},
		{"mg a\r\n", "HD\r\n"}, {"get none\r\n", "END\r\n"},
		{"touch a 0\r\n", "TOUCHED\r\n"}, {"touch none 0\r\n", "NOT_FOUND\r\n"},
		{"set n 0 0 1\r\n1\r\nincr n 2\r\n", "STORED\r\n3\r\n"}, {"incr none 1\r\n", "NOT_FOUND\r\n"},
		{"decr n 9\r\n", "0\r\n"}, {"decr none 1\r\n", "NOT_FOUND\r\n"},
		{"set d 0 0 0\r\n\r\ndelete d\r\n", "STORED\r\nDELETED\r\n"}, {"delete none\r\n", "NOT_FOUND\r\n"},
		{"ms c 1 E5\r\nx\r\ncas c 0 0 1 5\r\ny\r\n", "HD\r\nSTORED\r\n"},
		{"cas a 0 0 1 999999999\r\nx\r\n", "EXISTS\r\n"}, {"cas none 0 0 1 1\r\nx\r\n", "NOT_FOUND\r\n"},
	} {
		for range i + 1 {
			conn.Expect(exchange[0], exchange[1])
		}
	}
	return server, addr
}

func scrape(t *testing.T, addr string) string {
	t.Helper()
	client := http.Client{Timeout: harness.Patience}
	response, err := client.Get("http://" + addr + "/metrics")
	must(t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	must(t, err)
	if response.StatusCode != http.StatusOK {
		t.Fatalf("%s: %s", response.Status, page)
	}
	return string(page)
}

type sample struct {
	name, kind string
	value      float64
}

// cacheSamples are those that describe the cache, by name and labels.
func cacheSamples(t *testing.T, page string) map[string]sample {
	samples := map[string]sample{}
	var name, kind string
	for line := range strings.Lines(page) {
		fields := strings.Fields(line)
		if strings.HasPrefix(line, "# TYPE ") {
			name, kind = fields[2], fields[3]
		} else if strings.HasPrefix(line, "memcached_") && name != "memcached_exporter_build_info" {
			value, err := strconv.ParseFloat(fields[1], 64)
			must(t, err)
			samples[fields[0]] = sample{name, kind, value}
		}
	}
	return samples
}

// startExporter returns the address of a memcached_exporter that reads the server.
func startExporter(t *testing.T, server *harness.Server) string {
	path := harness.Run(t, harness.Command{Path: "go", Args: []string{"tool", "-n", "memcached_exporter"}})
	listen := harness.Loopback(harness.FreePort(t))
	harness.Launch(t, harness.Command{Path: strings.TrimSpace(path), Args: []string{
		"--memcached.address=" + server.Addr, "--memcached.timeout=20s", "--web.listen-address=" + listen}}, listen)
	return listen
}

func TestMetricsHaveEverySeriesOfMemcached(t *testing.T) {
	t.Parallel()
	server, addr := start(t)
	expectEverySeriesOfMemcached(t, server, addr, "temporary_ttl=10")
}

// expectEverySeriesOfMemcached returns what the exporter makes of a memcached with those options.
func expectEverySeriesOfMemcached(t *testing.T, server *harness.Server, addr, options string) map[string]sample {
	t.Helper()
	peer := harness.StartCommand(t, harness.Command{Path: "memcached", Args: []string{"-o", options}})
	for _, s := range []*harness.Server{server, peer} {
		set(harness.Dial(t, s.Addr), "a", 0, 1) // in class 1 of both
	}
	ours, theirs := cacheSamples(t, scrape(t, addr)), cacheSamples(t, scrape(t, startExporter(t, peer)))
	if theirs[`memcached_slab_current_items{slab="1"}`].value != 1 {
		t.Fatalf("the exporter did not see memcached's item: %v", theirs)
	}
	for series, want := range theirs {
		if _, present := ours[series]; !present && want.name != "memcached_version" {
			t.Errorf("%s is missing", series)
		}
	}
	return theirs
}

func TestMetricsMatchTheExporter(t *testing.T) {
	t.Parallel()
	server, addr := startUsed(t)
	expectSameAsExporter(t, server, addr)
}

func expectSameAsExporter(t *testing.T, server *harness.Server, addr string) {
	t.Helper()
	listen := startExporter(t, server)

	// The server may still be evicting in the background, so one pair of scrapes can differ.
	harness.Eventually(t, func() error {
		theirs, ours := cacheSamples(t, scrape(t, listen)), cacheSamples(t, scrape(t, addr))
		if theirs["memcached_up"].value != 1 || theirs["memcached_items_evicted_total"].value == 0 {
			t.Fatalf("the exporter did not see a cache that has evicted: %v", theirs)
		}
		for series, want := range theirs {
			got := ours[series]
			delete(ours, series)
			if slices.Contains(retypedAsGauges, want.name) || want.name == flashBytesUsed {
				want.kind = "gauge"
			}
			if slices.Contains(unsteady, want.name) {
				want.value = got.value
			}
			if got != want {
				return fmt.Errorf("%s: got %v, want %v", series, got, want)
			}
		}
		if len(ours) > 0 {
			return fmt.Errorf("the exporter does not have %v", ours)
		}
		return nil
	})
}

func TestPromtoolAcceptsTheMetrics(t *testing.T) {
	t.Parallel()
	_, addr := startUsed(t)
	page := scrape(t, addr)
	for _, name := range append([]string{"warmshelf_sampled_service_time_seconds_bucket", "warmshelf_resident_memory_bytes"}, retypedAsGauges...) {
		if !strings.Contains(page, "\n"+name) {
			t.Errorf("%s is missing", name)
		}
	}
	lint(t, page)
}

func lint(t *testing.T, page string) {
	t.Helper()
	promtool := exec.CommandContext(t.Context(), harness.Tool(t, "promtool"), "check", "metrics")
	promtool.Stdin = strings.NewReader(page)
	if out, err := promtool.CombinedOutput(); err != nil || len(out) > 0 {
		t.Errorf("promtool: %v\n%s", err, out)
	}
}
