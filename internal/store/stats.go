package store

import (
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/items"
)

// Stats is the state of the store. Each worker's part is read at its own moment.
type Stats struct {
	Counts counts.ClassCounts

	// Memory in bytes; the last four add up to Limit. Log includes waste that cleaning has yet to
	// recover, chains, drafts and readers. Bookkeeping includes Options.Reserved, the memory of
	// compression and what is lent.
	Limit, Index, Log, Bookkeeping, Free int64
	Pages                                Pages

	Small, Main int64 // live bytes in each queue
	MapFailures int64 // times that the system refused address space

	items.Encoded
	Dictionaries, ReadLoad                int
	CompressionMemory                     int64
	QueuedFlashReads, AbandonedFlashReads int64
}

// Pages says whose the pages are. The owners and Free add up to Total.
type Pages struct {
	// Total is what the limit allows, or what is in use while that is more.
	Total int
	items.Owners
	Free int
}

// Stats reads all workers.
func (s *Store) Stats() *Stats {
	usage, division, queues := s.table.Pool().Usage(), s.limit.divide(), s.table.QueueBytes()
	stats := &Stats{
		Limit: division.whole, MapFailures: usage.MapFailures, Encoded: s.table.Encoded(), CompressionMemory: division.codecs,
		Small: max(0, queues[eviction.Small]), Main: max(0, queues[eviction.Main]),
		Pages: Pages{Total: max(usage.Limit, usage.Used), Owners: s.table.Owners(usage.Used), Free: max(0, usage.Limit-usage.Used)},
	}
	stats.Index = int64(stats.Pages.Index) * PageSize
	stats.Log = int64(usage.Used)*PageSize - stats.Index
	stats.Bookkeeping = int64(usage.Used)*pageOverhead + division.reserved + division.codecs + division.lent
	stats.Free = max(0, stats.Limit-stats.Index-stats.Log-stats.Bookkeeping)
	if s.sources.Compressors != nil {
		stats.Dictionaries = s.sources.Compressors.Library().Len()
		stats.ReadLoad = int(s.sources.ReadLoad())
	}
	if s.sources.Flash != nil {
		stats.QueuedFlashReads, stats.AbandonedFlashReads = s.sources.Flash.QueuedReads()
	}
	s.table.Counts(&stats.Counts)
	return stats
}

// ResetCounts zeroes the counts of events.
func (s *Store) ResetCounts() { s.table.ResetCounts() }
