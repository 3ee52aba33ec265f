package stats

// MaxThreadsPerUDP is how many threads serve one UDP socket at most.
const MaxThreadsPerUDP = 4

const tlsRecordBytes = 16 << 10

var settingsSection = section{
	title: "Settings beside the options",
	rows: []row{
		{"oldest", Gauge, "The uptime in seconds at which the latest flush takes effect.",
			noMetric, func(r *Reading) value { return integer(r.server.flushAt.Load()) }},
		{"num_threads_per_udp", Gauge, "Threads that serve one UDP socket.",
			noMetric, func(r *Reading) value { return integer(min(r.config.Threads, MaxThreadsPerUDP)) }},
		{"slab_chunk_max", Gauge, "The size of the largest item, since a chunk is a whole item.",
			noMetric, func(r *Reading) value { return integer(r.config.MaxItemSize) }},
		{"ssl_wbuf_size", Gauge, "The size of a TLS record.",
			noMetric, func(*Reading) value { return integer(tlsRecordBytes) }},
		{"hash_algorithm", Text, "The hash function of the index.",
			noMetric, constant(word("maphash"))},
		// What monitors learn from these two holds: a thread in the background reclaims expired items.
		{"lru_crawler", Gauge, "Always 1, since expired items are reclaimed in the background.",
			metric("memcached_lru_crawler_enabled"), constant(yes)},
		{"lru_maintainer_thread", Gauge, "Always 1, since a thread maintains the cache in the background.",
			metric("memcached_lru_crawler_maintainer_thread"), constant(yes)},
		{"ext_item_size", Gauge, "The size from which an item may move to flash.",
			noMetric, func(r *Reading) value { return integer(r.server.store.FlashSettings().MinItem) }},
		{"ext_recache_rate", Gauge, "0 keeps hot values from returning to memory. Other numbers all mean the same.",
			noMetric, func(r *Reading) value { return integer(r.server.store.FlashSettings().RecacheRate) }},
		{"ext_max_frag", Gauge, "Only regions of flash that are less full than this are rewritten.",
			noMetric, func(r *Reading) value { return decimal(r.server.store.FlashSettings().MaxLive, 2) }},
	},
}
