package web

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/warmshelf/warmshelf/internal/flash"
)

// extstoreFigures have memcached_exporter's names. It types bytes_used as a counter, though that can fall.
var extstoreFigures = []figureMetric{
	{"extstore_compact_lost", metric{"memcached_extstore_compact_lost_total", counter, "Items dropped because compaction could not read them."}},
	{"extstore_compact_rescues", metric{"memcached_extstore_compact_rescued_total", counter, "Values that compaction wrote again."}},
	{"extstore_compact_skipped", metric{"memcached_extstore_compact_skipped_total", counter, alwaysZero}},
	{"extstore_page_allocs", metric{"memcached_extstore_pages_allocated_total", counter, "Pages of flash opened for writing."}},
	{"extstore_page_evictions", metric{"memcached_extstore_pages_evicted_total", counter, "Pages of flash used again after items were evicted from them."}},
	{"extstore_page_reclaims", metric{"memcached_extstore_pages_reclaimed_total", counter, "Pages of flash used again without an eviction."}},
	{"extstore_pages_free", metric{"memcached_extstore_pages_free", gauge, "Pages of flash that can be written."}},
	{"extstore_pages_used", metric{"memcached_extstore_pages_used", gauge, "Pages of flash that are not free."}},
	{"extstore_objects_evicted", metric{"memcached_extstore_objects_evicted_total", counter, "Items evicted from flash."}},
	{"extstore_objects_read", metric{"memcached_extstore_objects_read_total", counter, "Values read from flash."}},
	{"extstore_objects_written", metric{"memcached_extstore_objects_written_total", counter, "Values written to flash, those of compaction included."}},
	{"extstore_objects_used", metric{"memcached_extstore_objects_used", gauge, "Items whose values are on flash."}},
	{"extstore_bytes_evicted", metric{"memcached_extstore_bytes_evicted_total", counter, "Bytes evicted from flash."}},
	{"extstore_bytes_written", metric{"memcached_extstore_bytes_written_total", counter, "Bytes written to flash, with keys, padding and compaction."}},
	{"extstore_bytes_read", metric{"memcached_extstore_bytes_read_total", counter, "Bytes of the items that were read from flash."}},
	{"extstore_bytes_used", metric{"memcached_extstore_bytes_used", gauge, "Bytes of flash that items take."}},
	{"extstore_bytes_fragmented", metric{"memcached_extstore_bytes_fragmented", gauge, "Dead bytes in pages of flash that also hold items."}},
	{"extstore_limit_maxbytes", metric{"memcached_extstore_bytes_limit", gauge, "The size of all pages of flash."}},
	{"extstore_io_queue", metric{"memcached_extstore_io_queue_depth", gauge, "Reads from flash that wait for a thread."}},
}

var flashFigures = []figureMetric{
	{"flash_bytes_stored", metric{"warmshelf_flash_stored_bytes_total", counter, "Bytes of the values that moved to flash, after compression."}},
	{"flash_stub_bytes", metric{"warmshelf_flash_stub_bytes", gauge, "Memory that the keys and headers of items on flash take."}},
	{"miss_from_extstore", metric{"warmshelf_flash_misses_total", counter, "Requests that missed because a value on flash could not be read."}},
	{"recache_from_extstore", metric{"warmshelf_flash_recaches_total", counter, "Values that returned from flash to memory."}},
	{"badcrc_from_extstore", metric{"warmshelf_flash_bad_checksums_total", counter, "Values on flash that did not match their checksums."}},
	{"flash_delay_seconds", metric{"warmshelf_flash_delay_seconds_total", counter, "Time for which requests were held back so that flash could free memory."}},
}

var evictionCauses = []string{"memory_full", "flash_full", "flash_slow", "flash_budget", "flash_failing"}

// flash sends nothing without a device, as the exporter does without extstore.
func (s scrape) flash(general figures, device *flash.Device) {
	if device == nil {
		return
	}
	s.sendFigures(general, extstoreFigures)
	s.sendFigures(general, flashFigures)
	s.send(metric{"warmshelf_flash_hits_total", counter, "Gets served with a value from flash."},
		general["get_extstore"]-general["miss_from_extstore"])
	for _, operation := range []string{"read", "write"} {
		s.send(metric{"warmshelf_flash_errors_total", counter, "Reads and writes of flash that failed."},
			general["flash_"+operation+"_errors"], label{"operation", operation})
	}
	for _, cause := range evictionCauses {
		s.send(metric{"warmshelf_evictions_total", counter, "Live items dropped by a server with flash, by cause."},
			general["evictions_"+cause], label{"cause", cause})
	}
	s.diskTimes("warmshelf_flash_read_seconds", "Time that the disk took to read one value.", &device.Counts.ReadTimes)
	s.diskTimes("warmshelf_flash_write_seconds", "Time that the disk took to write one buffer.", &device.Counts.WriteTimes)
}

func (s scrape) diskTimes(name, help string, times *flash.Times) {
	h := readDiskTimes(times)
	var count uint64
	cumulative := make(map[float64]uint64, len(h.Bounds))
	for i, n := range h.Counts {
		if count += n; i < len(h.Bounds) {
			cumulative[h.Bounds[i]] = count
		}
	}
	s.out <- prometheus.MustNewConstHistogram(prometheus.NewDesc(name, help, nil, nil), count, h.sum, cumulative)
}
