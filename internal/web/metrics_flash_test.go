package web

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/warmshelf/warmshelf/internal/flash"
)

func flashSamples(t *testing.T, general figures, device *flash.Device) map[string]string {
	registry, page := prometheus.NewRegistry(), httptest.NewRecorder()
	registry.MustRegister(prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		scrape{out, map[string]*prometheus.Desc{}}.flash(general, device)
	}))
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(page, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil))
	samples := map[string]string{}
	for line := range strings.Lines(page.Body.String()) {
		if series, value, _ := strings.Cut(strings.TrimSpace(line), " "); series != "#" {
			samples[series] = value
		}
	}
	return samples
}

func TestFlashMetrics(t *testing.T) {
	general := figures{
		"get_extstore": 100, "miss_from_extstore": 1, "badcrc_from_extstore": 2, "flash_read_errors": 3, "flash_write_errors": 4,
		"evictions_memory_full": 5, "evictions_flash_full": 6, "evictions_flash_slow": 7, "evictions_flash_budget": 8, "evictions_flash_failing": 9,
		"flash_delay_seconds": 0.25,
	}
	device := new(flash.Device)
	reads := &device.Counts.ReadTimes
	reads.Buckets[0].Store(2)
	reads.Buckets[4].Store(3)
	reads.Buckets[len(flash.TimeBounds)].Store(1)
	reads.Nanoseconds.Store(int64(2500 * time.Millisecond))
	device.Counts.WriteTimes.Buckets[1].Store(7)

	got := flashSamples(t, general, device)
	for series, want := range map[string]string{
		"flash_hits_total": "99", "flash_misses_total": "1", "flash_bad_checksums_total": "2", "flash_delay_seconds_total": "0.25",
		`flash_errors_total{operation="read"}`: "3", `flash_errors_total{operation="write"}`: "4",
		`evictions_total{cause="memory_full"}`: "5", `evictions_total{cause="flash_full"}`: "6", `evictions_total{cause="flash_slow"}`: "7",
		`evictions_total{cause="flash_budget"}`: "8", `evictions_total{cause="flash_failing"}`: "9",
		`flash_read_seconds_bucket{le="0.0005"}`: "2", `flash_read_seconds_bucket{le="0.001"}`: "5", `flash_read_seconds_bucket{le="1"}`: "5",
		"flash_read_seconds_count": "6", "flash_read_seconds_sum": "2.5", "flash_write_seconds_count": "7",
	} {
		if value := got["warmshelf_"+series]; value != want {
			t.Errorf("warmshelf_%s is %q, want %s", series, value, want)
		}
	}
	if got := flashSamples(t, general, nil); len(got) > 0 {
		t.Errorf("without flash there are %v", got)
	}
}
