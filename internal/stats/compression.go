package stats

import (
	"fmt"
	"time"

	"github.com/warmshelf/warmshelf/internal/store"
)

func compressionReport(items *store.Stats) []Stat {
	total, compressed := items.Counts.Total, items.Compressed
	ratio := 1.0
	if compressed.Bytes > 0 {
		ratio = float64(compressed.PlainBytes) / float64(compressed.Bytes)
	}
	return []Stat{
		Number("compressed_items", compressed.Items),
		Number("compressed_bytes", compressed.Bytes),
		Number("compression_saved_bytes", compressed.PlainBytes-compressed.Bytes),
		{Name: "compression_ratio", Value: fmt.Sprintf("%.2f", ratio)},
		Duration("compression_seconds", time.Duration(total(store.CompressionNanoseconds))),
		Duration("decompression_seconds", time.Duration(total(store.DecompressionNanoseconds))),
		Number("compressions", total(store.Compressions)),
		Number("compression_expansions", total(store.Expansions)),
		Number("compression_skipped_bytes", total(store.UnexaminedBytes)),
		Number("compression_dictionaries", items.Dictionaries),
		Number("compression_memory_bytes", items.CompressionMemory),
	}
}

// Duration is a line of a report that gives seconds.
func Duration(name string, d time.Duration) Stat {
	return Stat{Name: name, Value: fmt.Sprintf("%.6f", d.Seconds())}
}
