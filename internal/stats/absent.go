package stats

// Monitors fail or warn when a field of memcached's is missing. The fields in this file describe
// parts that warmshelf does not have, so they never change.

var absentGeneral = append(zeros("",
	// Replies are written straight into buffers, and -c counts clients only.
	"response_obj_oom", "response_obj_count", "response_obj_bytes", "read_buf_bytes_free", "reserved_fds",
	// A flush empties the cache at once, so no read meets a flushed item.
	"get_flushed",
	// The index grows a table at a time, within a request.
	"hash_is_expanding",
	// No class owns pages, so none are moved.
	"slab_reassign_rescues", "slab_reassign_chunk_rescues", "slab_reassign_evictions_nomem", "slab_reassign_inline_reclaim",
	"slab_reassign_busy_items", "slab_reassign_busy_deletes", "slab_reassign_busy_nomem", "slab_reassign_running",
	"slabs_moved", "slab_global_page_pool",
	// Reports show one list for each class. Expired items are found without crawling it.
	"lru_crawler_running", "lru_crawler_starts", "lru_maintainer_juggles", "crawler_reclaimed", "crawler_items_checked",
	"evicted_active", "lrutail_reflocked", "moves_to_cold", "moves_to_warm", "moves_within_lru", "lru_bumps_dropped",
	// Lines go straight to the watchers, and connections to threads regardless of the network card.
	"log_worker_dropped", "unexpected_napi_ids", "round_robin_fallback",
),
	Stat{Name: "libevent", Value: "none"},
	Stat{Name: "slab_reassign_last_busy_status", Value: "none"},
)

// A read waits for memory and does not fail, and compaction keeps all that is live, in one kind of region.
var absentFlash = zeros("", "get_oom_extstore", "extstore_compact_resc_cold", "extstore_compact_resc_old", "extstore_compact_skipped")

var absentPerClass = []string{
	"number_hot", "number_warm", "number_temp", "age_hot", "age_warm", "hits_to_hot", "hits_to_warm", "hits_to_temp",
	"moves_to_cold", "moves_to_warm", "moves_within_lru", "evicted_active",
	"tailrepairs", "lrutail_reflocked", "crawler_reclaimed", "crawler_items_checked",
}

var absentSettings = append(zeros("",
	"hashpower_init", "slab_automove", "slab_automove_window", "lru_crawler_sleep", "lru_crawler_tocrawl",
	"tail_repair_time", "hot_lru_pct", "warm_lru_pct", "temporary_ttl", "worker_logbuf_size", "num_napi_ids",
	"ext_item_age", "ext_low_ttl", "ext_wbuf_size",
	"ext_compact_under", "ext_drop_under", "ext_max_sleep",
), []Stat{
	{Name: "slab_automove_ratio", Value: "0.00"},
	{Name: "slab_automove_freeratio", Value: "0.000"},
	{Name: "hot_max_factor", Value: "0.00"},
	{Name: "warm_max_factor", Value: "0.00"},
	{Name: "ext_drop_unread", Value: "no"},
	{Name: "slab_reassign", Value: "no"},
	{Name: "lru_segmented", Value: "no"},
	{Name: "temp_lru", Value: "no"},
	{Name: "inline_ascii_response", Value: "no"},
	{Name: "ssl_kernel_tls", Value: "no"},
	// These are in a memcached that was built with the feature.
	{Name: "drop_privileges", Value: "no"},
	{Name: "proxy_enabled", Value: "no"},
	{Name: "proxy_uring_enabled", Value: "no"},
}...)

func zeros(prefix string, names ...string) []Stat {
	report := make([]Stat, len(names))
	for i, name := range names {
		report[i] = Stat{Name: prefix + name, Value: "0"}
	}
	return report
}
