package stats

import (
	"fmt"
	"time"

	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store"
)

// Flash is the store's device, or nil.
func (s *Server) Flash() *flash.Device { return s.store.Flash() }

// FlashRegions is empty without flash.
func (s *Server) FlashRegions() []flash.Region {
	if s.Flash() == nil {
		return nil
	}
	return s.Flash().Regions()
}

// RegionReport is a part of `stats extstore`, whose pages are regions.
func RegionReport(first int, regions []flash.Region) (report []Stat) {
	for i, r := range regions {
		prefix := fmt.Sprintf("%d:", first+i)
		report = append(report, Number(prefix+"version", r.Generation>>32), Number(prefix+"bytes", r.Live))
		report = append(report, zeros(prefix, "bucket", "free_bucket")...)
	}
	return report
}

func (s *Server) flashSettings() []Stat {
	settings := s.store.FlashSettings()
	return []Stat{
		Number("ext_item_size", settings.MinItem),
		Number("ext_recache_rate", settings.RecacheRate),
		{Name: "ext_max_frag", Value: fmt.Sprintf("%.2f", settings.MaxLive)},
	}
}

// flashReport has extstore's figures under their names, and then our own.
func (s *Server) flashReport(items *store.Stats) []Stat {
	device := s.Flash()
	if device == nil {
		return nil
	}
	var free, live, written int64
	regions := device.Regions()
	for _, r := range regions {
		if live, written = live+r.Live, written+r.Written; r.Free {
			free++
		}
	}
	total, c := items.Counts.Total, &device.Counts
	pressure := max(0, 100-100*float64(items.Free)/float64(items.Limit/store.FlashHeadroomPart))
	return append([]Stat{
		Number("get_extstore", total(store.FlashHits)+total(store.FlashMisses)),
		Number("get_aborted_extstore", items.AbandonedLoads),
		Number("recache_from_extstore", total(store.Recaches)),
		Number("miss_from_extstore", total(store.FlashMisses)),
		Number("badcrc_from_extstore", c.BadChecksums.Load()),
		{Name: "extstore_memory_pressure", Value: fmt.Sprintf("%.2f", pressure)},
		Number("extstore_compact_lost", total(store.LostInCompaction)),
		Number("extstore_compact_rescues", total(store.Rescues)),
		Number("extstore_page_allocs", c.RegionsOpened.Load()),
		Number("extstore_page_evictions", c.RegionsEvicted.Load()),
		Number("extstore_page_reclaims", c.RegionsReclaimed.Load()),
		Number("extstore_pages_free", free),
		Number("extstore_pages_used", int64(len(regions))-free),
		Number("extstore_objects_evicted", c.EvictedEntries.Load()),
		Number("extstore_objects_read", c.EntriesRead.Load()),
		Number("extstore_objects_written", total(store.Offloads)+total(store.Rescues)),
		Number("extstore_objects_used", items.OnFlash.Items),
		Number("extstore_bytes_evicted", c.EvictedBytes.Load()),
		Number("extstore_bytes_written", c.BytesWritten.Load()),
		Number("extstore_bytes_read", c.BytesRead.Load()),
		Number("extstore_bytes_used", live),
		Number("extstore_bytes_fragmented", max(0, written-live)),
		Number("extstore_limit_maxbytes", device.Size()),
		Number("extstore_io_queue", items.QueuedLoads),

		Number("flash_stub_bytes", items.OnFlash.Bytes),
		Number("flash_bytes_stored", c.BytesStored.Load()),
		{Name: "flash_write_amplification", Value: fmt.Sprintf("%.2f", float64(c.BytesWritten.Load())/float64(max(1, c.BytesStored.Load())))},
		Number("flash_reads", c.ReadTimes.Count()),
		Duration("flash_read_seconds", time.Duration(c.ReadTimes.Nanoseconds.Load())),
		Number("flash_writes", c.WriteTimes.Count()),
		Duration("flash_write_seconds", time.Duration(c.WriteTimes.Nanoseconds.Load())),
		Number("flash_read_errors", c.ReadErrors.Load()),
		Number("flash_write_errors", c.WriteErrors.Load()),
		Number("flash_delayed_reads", total(store.DelayedLoads)),
		Duration("flash_delay_seconds", time.Duration(total(store.DelayNanoseconds))),
		Number("evictions_memory_full", total(store.EvictedForMemory)),
		Number("evictions_flash_full", total(store.EvictedForFullFlash)),
		Number("evictions_flash_slow", total(store.EvictedForSlowFlash)),
		Number("evictions_flash_budget", total(store.EvictedForWriteBudget)),
		Number("evictions_flash_failing", total(store.EvictedForFailingFlash)),
	}, absentFlash...)
}
