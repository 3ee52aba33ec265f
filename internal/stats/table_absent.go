package stats

// Monitors fail or warn when a field of memcached's is missing. The rows in this file describe
// parts that warmshelf does not have, so they never change.

const alwaysZero = "Always 0, since it describes a part of memcached that this server does not have."

func zero(*Reading) value { return integer(0) }

// absent is the row of such a field, if it is no metric.
func absent(name string, always value) row {
	kind := Gauge
	if always.form == formWord {
		kind = Text
	}
	return row{name, kind, "Always " + always.text() + ".", noMetric, constant(always)}
}

var absentSection = section{
	title: "Parts of memcached that warmshelf lacks",
	about: "These are there because monitors expect them.",
	rows: []row{
		// Replies are written straight into buffers, and -c counts clients only.
		absent("response_obj_oom", integer(0)),
		absent("response_obj_count", integer(0)),
		absent("response_obj_bytes", integer(0)),
		absent("read_buf_bytes_free", integer(0)),
		absent("reserved_fds", integer(0)),
		// A flush empties the cache at once, so no read meets a flushed item.
		absent("get_flushed", integer(0)),
		// The index grows a table at a time, within a request.
		absent("hash_is_expanding", integer(0)),
		// No class owns pages, so none are moved.
		absent("slab_reassign_rescues", integer(0)),
		absent("slab_reassign_chunk_rescues", integer(0)),
		absent("slab_reassign_evictions_nomem", integer(0)),
		absent("slab_reassign_inline_reclaim", integer(0)),
		absent("slab_reassign_busy_items", integer(0)),
		absent("slab_reassign_busy_deletes", integer(0)),
		absent("slab_reassign_busy_nomem", integer(0)),
		absent("slab_reassign_running", integer(0)),
		absent("slabs_moved", integer(0)),
		absent("slab_global_page_pool", integer(0)),
		// Reports show one list for each class. Expired items are found without crawling it.
		absent("lru_crawler_running", integer(0)),
		{"lru_crawler_starts", Counter, alwaysZero,
			metric("memcached_lru_crawler_starts_total"), zero},
		absent("lru_maintainer_juggles", integer(0)),
		{"crawler_reclaimed", Counter, alwaysZero,
			metric("memcached_lru_crawler_reclaimed_total"), zero},
		{"crawler_items_checked", Counter, alwaysZero,
			metric("memcached_lru_crawler_items_checked_total"), zero},
		absent("evicted_active", integer(0)),
		absent("lrutail_reflocked", integer(0)),
		{"moves_to_cold", Counter, alwaysZero,
			metric("memcached_lru_crawler_moves_to_cold_total"), zero},
		{"moves_to_warm", Counter, alwaysZero,
			metric("memcached_lru_crawler_moves_to_warm_total"), zero},
		{"moves_within_lru", Counter, alwaysZero,
			metric("memcached_lru_crawler_moves_within_lru_total"), zero},
		absent("lru_bumps_dropped", integer(0)),
		// Lines go straight to the watchers, and connections to threads regardless of the network card.
		absent("log_worker_dropped", integer(0)),
		absent("unexpected_napi_ids", integer(0)),
		absent("round_robin_fallback", integer(0)),
		absent("libevent", word("none")),
		absent("slab_reassign_last_busy_status", word("none")),
	},
}

var absentSettingsSection = section{
	title: "Settings of parts that warmshelf lacks",
	about: "But for `temporary_ttl` and `temp_lru`, these never change, whatever the options say.",
	rows: []row{
		absent("hashpower_init", integer(0)),
		absent("slab_automove", integer(0)),
		absent("slab_automove_window", integer(0)),
		{"lru_crawler_sleep", Gauge, alwaysZero,
			metric("memcached_lru_crawler_sleep"), zero},
		{"lru_crawler_tocrawl", Gauge, alwaysZero,
			metric("memcached_lru_crawler_to_crawl"), zero},
		absent("tail_repair_time", integer(0)),
		{"hot_lru_pct", Gauge, alwaysZero,
			metric("memcached_lru_crawler_hot_percent"), zero},
		{"warm_lru_pct", Gauge, alwaysZero,
			metric("memcached_lru_crawler_warm_percent"), zero},
		{"temporary_ttl", Gauge, "Items with a life of at most so many seconds are evicted last. 0 is none.",
			noMetric, func(r *Reading) value { return integer(r.server.store.TemporaryTTL()) }},
		absent("worker_logbuf_size", integer(0)),
		absent("num_napi_ids", integer(0)),
		absent("ext_item_age", integer(0)),
		absent("ext_low_ttl", integer(0)),
		absent("ext_wbuf_size", integer(0)),
		absent("ext_compact_under", integer(0)),
		absent("ext_drop_under", integer(0)),
		absent("ext_max_sleep", integer(0)),
		absent("slab_automove_ratio", decimal(0, 2)),
		absent("slab_automove_freeratio", decimal(0, 3)),
		{"hot_max_factor", Gauge, alwaysZero,
			metric("memcached_lru_crawler_hot_max_factor"), constant(decimal(0, 2))},
		{"warm_max_factor", Gauge, alwaysZero,
			metric("memcached_lru_crawler_warm_max_factor"), constant(decimal(0, 2))},
		absent("ext_drop_unread", word("no")),
		absent("slab_reassign", word("no")),
		absent("lru_segmented", word("no")),
		{"temp_lru", Text, "Whether temporary_ttl is in effect.", noMetric, hasTemporaryTTL},
		absent("inline_ascii_response", word("no")),
		absent("ssl_kernel_tls", word("no")),
		// These are in a memcached that was built with the feature.
		absent("drop_privileges", word("no")),
		absent("proxy_enabled", word("no")),
		absent("proxy_uring_enabled", word("no")),
	},
}

func hasTemporaryTTL(r *Reading) value {
	if r.server.store.TemporaryTTL() > 0 {
		return word("yes")
	}
	return word("no")
}
