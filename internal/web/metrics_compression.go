package web

var compressionFigures = []figureMetric{
	{"compressed_items", metric{"warmshelf_compressed_items", gauge, "Items whose values are compressed."}},
	{"compressed_bytes", metric{"warmshelf_compressed_bytes", gauge, "Memory that compressed items take."}},
	{"compression_saved_bytes", metric{"warmshelf_compression_saved_bytes", gauge, "Further memory that compressed items would take uncompressed."}},
	{"compression_ratio", metric{"warmshelf_compression_ratio", gauge, "Uncompressed size of the compressed items over the memory they take; 1 if there are none."}},
	{"compression_seconds", metric{"warmshelf_compression_seconds_total", counter, "Time that threads spent compressing values and building dictionaries."}},
	{"decompression_seconds", metric{"warmshelf_decompression_seconds_total", counter, "Time that threads spent decompressing values, estimated from a sample."}},
	{"compressions", metric{"warmshelf_compressions_total", counter, "Values that were compressed."}},
	{"compression_expansions", metric{"warmshelf_compression_expansions_total", counter, "Compressed values made plain again because they were read often or changed."}},
	{"compression_skipped_bytes", metric{"warmshelf_compression_skipped_bytes_total", counter, "Bytes passed over because compression could not keep up."}},
	{"compression_dictionaries", metric{"warmshelf_compression_dictionaries", gauge, "Compression dictionaries in memory."}},
	{"compression_memory_bytes", metric{"warmshelf_compression_memory_bytes", gauge, "The part of the memory limit set aside for dictionaries and codecs; it counts as bookkeeping."}},
}

// compression sends every series even when it is off, so that one query fits a whole fleet.
func (s scrape) compression(general figures, mode string) {
	s.send(metric{"warmshelf_compression_info", gauge, "Always 1; the label is off, fast or dense."}, 1, label{"mode", mode})
	s.sendFigures(general, compressionFigures)
	s.send(metric{"warmshelf_compressed_items_ratio", gauge, "The share of items that are compressed, from 0 to 1."},
		general.share("compressed_items", "curr_items"))
}
