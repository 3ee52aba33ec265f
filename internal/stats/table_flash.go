package stats

import (
	"time"

	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/plan"
)

var (
	flashErrors    = family{"warmshelf_flash_errors_total", "Reads and writes of flash that failed.", []string{"operation"}}
	evictionCauses = family{"warmshelf_evictions_total", "Live items dropped by a server with flash, by cause.", []string{"cause"}}
)

var flashSection = section{
	title: "Flash",
	about: "Shown with [flash](flash.md). What extstore calls a page is a region of the file.",
	when:  func(r *Reading) bool { return r.device != nil },
	rows: []row{
		// These have the names of memcached's extstore.
		{"get_extstore", Counter, "Requests that needed a value from flash.",
			noMetric, total(counts.FlashHits, counts.FlashMisses)},
		{noName, Counter, "Gets served with a value from flash.",
			metric("warmshelf_flash_hits_total"), total(counts.FlashHits)},
		{"get_aborted_extstore", Counter, "Reads from flash that were given up.",
			noMetric, func(r *Reading) value { return integer(r.store().AbandonedFlashReads) }},
		{"recache_from_extstore", Counter, "Values that returned from flash to memory.",
			metric("warmshelf_flash_recaches_total"), total(counts.Recaches)},
		{"miss_from_extstore", Counter, "Requests that missed because a value on flash could not be read.",
			metric("warmshelf_flash_misses_total"), total(counts.FlashMisses)},
		{"badcrc_from_extstore", Counter, "Values on flash that did not match their checksums.",
			metric("warmshelf_flash_bad_checksums_total"), func(r *Reading) value { return integer(r.device.Counts.BadChecksums.Load()) }},
		{"extstore_memory_pressure", Gauge, "How much of the memory that flash tries to keep free is in use, from 0 to 100.",
			noMetric, memoryPressure},
		{"extstore_compact_lost", Counter, "Items dropped because compaction could not read them.",
			metric("memcached_extstore_compact_lost_total"), total(counts.LostInCompaction)},
		{"extstore_compact_rescues", Counter, "Values that compaction wrote again.",
			metric("memcached_extstore_compact_rescued_total"), total(counts.Rescues)},
		{"extstore_page_allocs", Counter, "Pages of flash opened for writing.",
			metric("memcached_extstore_pages_allocated_total"), func(r *Reading) value { return integer(r.device.Counts.RegionsOpened.Load()) }},
		{"extstore_page_evictions", Counter, "Pages of flash used again after items were evicted from them.",
			metric("memcached_extstore_pages_evicted_total"), func(r *Reading) value { return integer(r.device.Counts.RegionsEvicted.Load()) }},
		{"extstore_page_reclaims", Counter, "Pages of flash used again without an eviction.",
			metric("memcached_extstore_pages_reclaimed_total"), func(r *Reading) value { return integer(r.device.Counts.RegionsReclaimed.Load()) }},
		{"extstore_pages_free", Gauge, "Pages of flash that can be written.",
			metric("memcached_extstore_pages_free"), func(r *Reading) value { return integer(r.regions().free) }},
		{"extstore_pages_used", Gauge, "Pages of flash that are not free.",
			metric("memcached_extstore_pages_used"), func(r *Reading) value { return integer(r.regions().used) }},
		{"extstore_objects_evicted", Counter, "Items evicted from flash.",
			metric("memcached_extstore_objects_evicted_total"), func(r *Reading) value { return integer(r.device.Counts.EvictedEntries.Load()) }},
		{"extstore_objects_read", Counter, "Values read from flash.",
			metric("memcached_extstore_objects_read_total"), func(r *Reading) value { return integer(r.device.Counts.EntriesRead.Load()) }},
		{"extstore_objects_written", Counter, "Values written to flash, those of compaction included.",
			metric("memcached_extstore_objects_written_total"), total(counts.Offloads, counts.Rescues)},
		{"extstore_objects_used", Gauge, "Items whose values are on flash.",
			metric("memcached_extstore_objects_used"), func(r *Reading) value { return integer(r.store().OnFlash.Items) }},
		{"extstore_bytes_evicted", Counter, "Bytes evicted from flash.",
			metric("memcached_extstore_bytes_evicted_total"), func(r *Reading) value { return integer(r.device.Counts.EvictedBytes.Load()) }},
		{"extstore_bytes_written", Counter, "Bytes written to flash, with keys, padding and compaction.",
			metric("memcached_extstore_bytes_written_total"), func(r *Reading) value { return integer(r.device.Counts.BytesWritten.Load()) }},
		{"extstore_bytes_read", Counter, "Bytes of the items that were read from flash.",
			metric("memcached_extstore_bytes_read_total"), func(r *Reading) value { return integer(r.device.Counts.BytesRead.Load()) }},
		// memcached_exporter calls this one a counter, though it can fall.
		{"extstore_bytes_used", Gauge, "Bytes of flash that items take.",
			metric("memcached_extstore_bytes_used"), func(r *Reading) value { return integer(r.regions().liveBytes) }},
		{"extstore_bytes_fragmented", Gauge, "Dead bytes in pages of flash that also hold items.",
			metric("memcached_extstore_bytes_fragmented"), func(r *Reading) value { return integer(max(0, r.regions().writtenBytes-r.regions().liveBytes)) }},
		{"extstore_limit_maxbytes", Gauge, "The size of all pages of flash.",
			metric("memcached_extstore_bytes_limit"), func(r *Reading) value { return integer(r.device.Size()) }},
		{"extstore_io_queue", Gauge, "Reads from flash that wait for a thread.",
			metric("memcached_extstore_io_queue_depth"), func(r *Reading) value { return integer(r.store().QueuedFlashReads) }},

		// These are our own.
		{"flash_stub_bytes", Gauge, "Memory that the keys and headers of items on flash take.",
			metric("warmshelf_flash_stub_bytes"), func(r *Reading) value { return integer(r.store().OnFlash.Bytes) }},
		{"flash_bytes_stored", Counter, "Bytes of the values that moved to flash, after compression.",
			metric("warmshelf_flash_stored_bytes_total"), func(r *Reading) value { return integer(r.device.Counts.BytesStored.Load()) }},
		{"flash_write_amplification", Gauge, "Bytes written for each byte stored.",
			noMetric, writeAmplification},
		{"flash_reads", Counter, "Reads of one value from the disk.",
			noMetric, func(r *Reading) value { return integer(r.device.Counts.ReadTimes.Count()) }},
		{"flash_read_seconds", Counter, "Time that those reads took.",
			noMetric, func(r *Reading) value { return seconds(time.Duration(r.device.Counts.ReadTimes.Nanoseconds.Load())) }},
		{noName, Distribution, "Time that the disk took to read one value.",
			metric("warmshelf_flash_read_seconds"), func(r *Reading) value { return distribution(r.FlashReadTimes()) }},
		{"flash_writes", Counter, "Writes of one buffer to the disk.",
			noMetric, func(r *Reading) value { return integer(r.device.Counts.WriteTimes.Count()) }},
		{"flash_write_seconds", Counter, "Time that those writes took.",
			noMetric, func(r *Reading) value { return seconds(time.Duration(r.device.Counts.WriteTimes.Nanoseconds.Load())) }},
		{noName, Distribution, "Time that the disk took to write one buffer.",
			metric("warmshelf_flash_write_seconds"), func(r *Reading) value { return distribution(diskTimes(&r.device.Counts.WriteTimes)) }},
		{"flash_read_errors", Counter, "Reads of flash that failed.",
			flashErrors.with("read"), func(r *Reading) value { return integer(r.device.Counts.ReadErrors.Load()) }},
		{"flash_write_errors", Counter, "Writes to flash that failed.",
			flashErrors.with("write"), func(r *Reading) value { return integer(r.device.Counts.WriteErrors.Load()) }},
		{"flash_delayed_reads", Counter, "Reads from flash that had to wait for memory.",
			noMetric, total(counts.DelayedFlashReads)},
		{"flash_delay_seconds", Counter, "Time for which requests were held back so that flash could free memory.",
			metric("warmshelf_flash_delay_seconds_total"), totalSeconds(counts.DelayNanoseconds)},
		{"evictions_memory_full", Counter, "Items evicted because keys and small items fill the memory.",
			evictionCauses.with("memory_full"), total(counts.EvictedForMemory)},
		{"evictions_flash_full", Counter, "Items evicted because the files or their disk are full.",
			evictionCauses.with("flash_full"), total(counts.EvictedForFullFlash)},
		{"evictions_flash_slow", Counter, "Items evicted because sets outrun the disk.",
			evictionCauses.with("flash_slow"), total(counts.EvictedForSlowFlash)},
		{"evictions_flash_budget", Counter, "Items evicted because the write budget is spent.",
			evictionCauses.with("flash_budget"), total(counts.EvictedForWriteBudget)},
		{"evictions_flash_failing", Counter, "Items evicted because writes to flash fail.",
			evictionCauses.with("flash_failing"), total(counts.EvictedForFailingFlash)},

		// A read waits for memory and does not fail, and compaction keeps all that is live, in one kind of region.
		absent("get_oom_extstore", integer(0)),
		absent("extstore_compact_resc_cold", integer(0)),
		absent("extstore_compact_resc_old", integer(0)),
		{"extstore_compact_skipped", Counter, alwaysZero,
			metric("memcached_extstore_compact_skipped_total"), zero},
	},
}

var regionSection = section{
	title: "Regions of flash",
	about: "Each name begins with the number of a region and a colon.",
	rows: []row{
		{"version", Gauge, "A number that changes when the region is used again; 0 while it is free.",
			noMetric, func(r *Reading) value { return integer(r.region.Generation >> 32) }},
		{"bytes", Gauge, "Bytes of the region that items take.",
			noMetric, func(r *Reading) value { return integer(r.region.Live) }},
		absent("bucket", integer(0)),
		absent("free_bucket", integer(0)),
	},
}

func memoryPressure(r *Reading) value {
	wantedFree := r.store().Limit / plan.FlashHeadroomPart
	return decimal(max(0, 100-100*float64(r.store().Free)/float64(wantedFree)), 2)
}

func writeAmplification(r *Reading) value {
	counts := &r.device.Counts
	return decimal(float64(counts.BytesWritten.Load())/float64(max(1, counts.BytesStored.Load())), 2)
}

type regionTotals struct{ free, used, liveBytes, writtenBytes int64 }

func (r *Reading) regions() *regionTotals {
	if r.taken.regions == nil {
		r.taken.regions = sumRegions(r.device.Regions())
	}
	return r.taken.regions
}

func sumRegions(regions []flash.Region) *regionTotals {
	totals := new(regionTotals)
	for _, region := range regions {
		totals.liveBytes += region.Live
		totals.writtenBytes += region.Written
		if region.Free {
			totals.free++
		} else {
			totals.used++
		}
	}
	return totals
}

// FlashReadTimes is nil without flash.
func (r *Reading) FlashReadTimes() *Buckets {
	if r.device == nil {
		return nil
	}
	return diskTimes(&r.device.Counts.ReadTimes)
}

func diskTimes(times *flash.Times) *Buckets {
	counts := make([]uint64, len(times.Buckets))
	for i := range counts {
		counts[i] = uint64(times.Buckets[i].Load())
	}
	return newBuckets(flash.TimeBounds[:], counts, time.Duration(times.Nanoseconds.Load()))
}
