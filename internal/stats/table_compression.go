package stats

import (
	"github.com/warmshelf/warmshelf/internal/store/counts"
)

var compressionSection = section{
	title: "Compression",
	about: "Shown even when [compression](compression.md) is off, so that one query fits a whole fleet.",
	rows: []row{
		{noName, Gauge, "Always 1; the label is off, fast or dense.",
			metric("warmshelf_compression_info", "mode"), func(r *Reading) value { return info(r.CompressionMode()) }},
		{"compressed_items", Gauge, "Items whose values are compressed.",
			metric("warmshelf_compressed_items"), func(r *Reading) value { return integer(r.store().Compressed.Items) }},
		{noName, Gauge, "The share of items that are compressed, from 0 to 1.",
			metric("warmshelf_compressed_items_ratio"), func(r *Reading) value { return fraction(share(r.store().Compressed.Items, r.total(counts.Items))) }},
		{"compressed_bytes", Gauge, "Memory that compressed items take.",
			metric("warmshelf_compressed_bytes"), func(r *Reading) value { return integer(r.store().Compressed.Bytes) }},
		{"compression_saved_bytes", Gauge, "Further memory that compressed items would take uncompressed.",
			metric("warmshelf_compression_saved_bytes"), func(r *Reading) value { return integer(r.store().Compressed.PlainBytes - r.store().Compressed.Bytes) }},
		{"compression_ratio", Gauge, "Uncompressed size of the compressed items over the memory they take; 1 if there are none.",
			metric("warmshelf_compression_ratio"), compressionRatio},
		{"compression_seconds", Counter, "Time that threads spent compressing values and building dictionaries.",
			metric("warmshelf_compression_seconds_total"), totalSeconds(counts.CompressionNanoseconds)},
		{"decompression_seconds", Counter, "Time that threads spent decompressing values, estimated from a sample.",
			metric("warmshelf_decompression_seconds_total"), totalSeconds(counts.DecompressionNanoseconds)},
		{"compressions", Counter, "Values that were compressed.",
			metric("warmshelf_compressions_total"), total(counts.Compressions)},
		{"compression_expansions", Counter, "Compressed values made plain again because they were read often or changed.",
			metric("warmshelf_compression_expansions_total"), total(counts.Expansions)},
		{"compression_skipped_bytes", Counter, "Bytes passed over because compression could not keep up.",
			metric("warmshelf_compression_skipped_bytes_total"), total(counts.UnexaminedBytes)},
		{"evicted_unexamined", Counter, "Items that were evicted plain before compression had looked at them.",
			metric("warmshelf_evicted_unexamined_total"), total(counts.EvictedUnexamined)},
		{"compression_revisited_bytes", Counter, "Bytes that were passed over, and examined later when there was time.",
			metric("warmshelf_compression_revisited_bytes_total"), total(counts.RevisitedBytes)},
		{"compression_read_load", Gauge, "From 0 to 4, how far the server keeps values plain or quick to read, because decoding took much of its CPU.",
			metric("warmshelf_compression_read_load"), func(r *Reading) value { return integer(r.store().ReadLoad) }},
		{"compression_dictionaries", Gauge, "Compression dictionaries in memory.",
			metric("warmshelf_compression_dictionaries"), func(r *Reading) value { return integer(r.store().Dictionaries) }},
		{"compression_memory_bytes", Gauge, "The part of the memory limit set aside for dictionaries and codecs; it counts as bookkeeping.",
			metric("warmshelf_compression_memory_bytes"), func(r *Reading) value { return integer(r.store().CompressionMemory) }},
	},
}

// CompressionMode is off, fast or dense.
func (r *Reading) CompressionMode() string {
	switch {
	case r.config.NoCompression:
		return "off"
	case r.config.DenseCompression:
		return "dense"
	}
	return "fast"
}

func compressionRatio(r *Reading) value {
	compressed := r.store().Compressed
	if compressed.Bytes <= 0 {
		return decimal(1, 2)
	}
	return decimal(float64(compressed.PlainBytes)/float64(compressed.Bytes), 2)
}

// share is at most 1, although the two figures are read a moment apart. It is 0 of nothing.
func share(part, whole int64) float64 {
	if whole <= 0 {
		return 0
	}
	return min(float64(part)/float64(whole), 1)
}
