package web

import "github.com/warmshelf/warmshelf/internal/version"

// This file gives the metrics that memcached_exporter v0.16.0 makes of our `stats` reports.
//
// Some of its counters have no _total in their names, which promtool refuses: uptime_seconds,
// slab_items_evicted_time_seconds, slab_mem_requested_bytes and slab_items_moves_*. Queries
// depend on names and not on types, so here they keep their names and are gauges.

const alwaysZero = "Always 0, since it describes a part of memcached that this server does not have."

var serverFigures = []figureMetric{
	{"uptime", metric{"memcached_uptime_seconds", gauge, "Time since the server started."}},
	{"time", metric{"memcached_time_seconds", gauge, "The server's clock, as Unix time."}},
	{"rusage_user", metric{"memcached_process_user_cpu_seconds_total", counter, "Processor time in user mode."}},
	{"rusage_system", metric{"memcached_process_system_cpu_seconds_total", counter, "Processor time in the kernel."}},
	{"bytes", metric{"memcached_current_bytes", gauge, "Memory that items take."}},
	{"limit_maxbytes", metric{"memcached_limit_bytes", gauge, "The memory limit."}},
	{"total_malloced", metric{"memcached_malloced_bytes", gauge, "Memory in pages that hold items."}},
	{"curr_items", metric{"memcached_current_items", gauge, "Items in the cache."}},
	{"total_items", metric{"memcached_items_total", counter, "Items stored."}},
	{"evictions", metric{"memcached_items_evicted_total", counter, "Live items dropped to make room."}},
	{"reclaimed", metric{"memcached_items_reclaimed_total", counter, "Expired and flushed items whose memory was taken back."}},
	{"store_too_large", metric{"memcached_item_too_large_total", counter, "Values refused for their size."}},
	{"store_no_memory", metric{"memcached_item_no_memory_total", counter, "Values refused for lack of memory."}},
	{"bytes_read", metric{"memcached_read_bytes_total", counter, "Bytes received from clients."}},
	{"bytes_written", metric{"memcached_written_bytes_total", counter, "Bytes sent to clients."}},
	{"curr_connections", metric{"memcached_current_connections", gauge, "Open client connections."}},
	{"max_connections", metric{"memcached_max_connections", gauge, "The limit on client connections."}},
	{"accepting_conns", metric{"memcached_accepting_connections", gauge, "1 unless accepting connections is paused."}},
	{"total_connections", metric{"memcached_connections_total", counter, "Client connections accepted."}},
	{"rejected_connections", metric{"memcached_connections_rejected_total", counter, "Client connections refused at the limit."}},
	{"conn_yields", metric{"memcached_connections_yielded_total", counter, "Times that a busy connection let others have a turn."}},
	{"listen_disabled_num", metric{"memcached_connections_listener_disabled_total", counter, "Times that accepting connections was paused."}},
	{"direct_reclaims", metric{"memcached_direct_reclaims_total", counter, "Items that were evicted to make room for a request."}},
	{"lru_crawler_starts", metric{"memcached_lru_crawler_starts_total", counter, alwaysZero}},
	{"crawler_items_checked", metric{"memcached_lru_crawler_items_checked_total", counter, alwaysZero}},
	{"crawler_reclaimed", metric{"memcached_lru_crawler_reclaimed_total", counter, alwaysZero}},
	{"moves_to_cold", metric{"memcached_lru_crawler_moves_to_cold_total", counter, alwaysZero}},
	{"moves_to_warm", metric{"memcached_lru_crawler_moves_to_warm_total", counter, alwaysZero}},
	{"moves_within_lru", metric{"memcached_lru_crawler_moves_within_lru_total", counter, alwaysZero}},
}

var settingFigures = []figureMetric{
	{"lru_crawler", metric{"memcached_lru_crawler_enabled", gauge, "Always 1, since expired items are reclaimed in the background."}},
	{"lru_maintainer_thread", metric{"memcached_lru_crawler_maintainer_thread", gauge, "Always 1, since a thread maintains the cache in the background."}},
	{"lru_crawler_sleep", metric{"memcached_lru_crawler_sleep", gauge, alwaysZero}},
	{"lru_crawler_tocrawl", metric{"memcached_lru_crawler_to_crawl", gauge, alwaysZero}},
	{"hot_lru_pct", metric{"memcached_lru_crawler_hot_percent", gauge, alwaysZero}},
	{"warm_lru_pct", metric{"memcached_lru_crawler_warm_percent", gauge, alwaysZero}},
	{"hot_max_factor", metric{"memcached_lru_crawler_hot_max_factor", gauge, alwaysZero}},
	{"warm_max_factor", metric{"memcached_lru_crawler_warm_max_factor", gauge, alwaysZero}},
}

var classFigures = []figureMetric{
	{"number", metric{"memcached_slab_current_items", gauge, "Items in the size class."}},
	{"age", metric{"memcached_slab_items_age_seconds", gauge, "Longest idle time among the items that are next in line for eviction."}},
	{"mem_requested", metric{"memcached_slab_mem_requested_bytes", gauge, "Memory that the class's items take."}},
	{"evicted", metric{"memcached_slab_items_evicted_total", counter, "Live items of the class dropped to make room."}},
	{"evicted_nonzero", metric{"memcached_slab_items_evicted_nonzero_total", counter, "Evicted items of the class that had an expiry time."}},
	{"evicted_time", metric{"memcached_slab_items_evicted_time_seconds", gauge, "Idle time of the class's last evicted item."}},
	{"evicted_unfetched", metric{"memcached_slab_items_evicted_unfetched_total", counter, "Evicted items of the class that were never read."}},
	{"expired_unfetched", metric{"memcached_slab_items_expired_unfetched_total", counter, "Expired items of the class that were never read."}},
	{"outofmemory", metric{"memcached_slab_items_outofmemory_total", counter, "Values of the class refused for lack of memory."}},
	{"reclaimed", metric{"memcached_slab_items_reclaimed_total", counter, "Expired and flushed items of the class whose memory was taken back."}},
	{"chunk_size", metric{"memcached_slab_chunk_size_bytes", gauge, "Size of the largest item that belongs to the class."}},
	{"total_pages", metric{"memcached_slab_current_pages", gauge, "Memory that the class's items take, in MiB, rounded up."}},
	{"total_chunks", metric{"memcached_slab_current_chunks", gauge, "Items in the size class."}},
	{"used_chunks", metric{"memcached_slab_chunks_used", gauge, "Items in the size class."}},
	{"free_chunks", metric{"memcached_slab_chunks_free", gauge, "Always 0, since no class owns free memory."}},
	{"free_chunks_end", metric{"memcached_slab_chunks_free_end", gauge, "Always 0, since no class owns free memory."}},
	{"chunks_per_page", metric{"memcached_slab_chunks_per_page", gauge, "How many of the class's largest items fit in a MiB, and at least 1."}},
	{"number_cold", metric{"memcached_slab_cold_items", gauge, "Items in the size class, all of which count as cold."}},
	{"number_hot", metric{"memcached_slab_hot_items", gauge, alwaysZero}},
	{"number_warm", metric{"memcached_slab_warm_items", gauge, alwaysZero}},
	{"number_temp", metric{"memcached_slab_temporary_items", gauge, alwaysZero}},
	{"age_hot", metric{"memcached_slab_hot_age_seconds", gauge, alwaysZero}},
	{"age_warm", metric{"memcached_slab_warm_age_seconds", gauge, alwaysZero}},
	{"crawler_reclaimed", metric{"memcached_slab_items_crawler_reclaimed_total", counter, alwaysZero}},
	{"tailrepairs", metric{"memcached_slab_items_tailrepairs_total", counter, alwaysZero}},
	{"moves_to_cold", metric{"memcached_slab_items_moves_to_cold", gauge, alwaysZero}},
	{"moves_to_warm", metric{"memcached_slab_items_moves_to_warm", gauge, alwaysZero}},
	{"moves_within_lru", metric{"memcached_slab_items_moves_within_lru", gauge, alwaysZero}},
}

var lruHitFigures = map[string]string{"hits_to_hot": "hot", "hits_to_warm": "warm", "hits_to_cold": "cold", "hits_to_temp": "temporary"}

var commandFigures = []struct{ figure, command, status string }{
	{"get_hits", "get", "hit"}, {"get_misses", "get", "miss"},
	{"delete_hits", "delete", "hit"}, {"delete_misses", "delete", "miss"},
	{"incr_hits", "incr", "hit"}, {"incr_misses", "incr", "miss"},
	{"decr_hits", "decr", "hit"}, {"decr_misses", "decr", "miss"},
	{"touch_hits", "touch", "hit"}, {"touch_misses", "touch", "miss"},
	{"cas_hits", "cas", "hit"}, {"cas_misses", "cas", "miss"}, {"cas_badval", "cas", "badval"},
	{"cmd_flush", "flush", "hit"},
}

func (s scrape) exporterMetrics(classes map[string]figures, settings figures, ready bool) {
	up := 0.0
	if ready {
		up = 1
	}
	s.send(metric{"memcached_up", gauge, "1 while the cache serves clients."}, up)
	s.send(metric{"memcached_version", gauge, "Always 1; the label is the memcached version that is matched."}, 1, label{"version", version.Memcached})
	s.sendFigures(settings, settingFigures)
	for class, of := range classes {
		if class == "" {
			s.sendFigures(of, serverFigures)
			s.commands(metric{"memcached_commands_total", counter, "Requests by command and outcome."}, of)
		} else {
			slab := label{"slab", class}
			s.sendFigures(of, classFigures, slab)
			s.commands(metric{"memcached_slab_commands_total", counter, "Requests by size class, command and outcome."}, of, slab)
			s.lruHits(of, slab)
		}
	}
}

func (s scrape) lruHits(of figures, slab label) {
	m := metric{"memcached_slab_lru_hits_total", counter, "Hits in the size class, all of which count as cold."}
	for figure, lru := range lruHitFigures {
		if value, present := of[figure]; present {
			s.send(m, value, slab, label{"lru", lru})
		}
	}
}

func (s scrape) commands(m metric, of figures, more ...label) {
	send := func(value float64, command, status string) {
		s.send(m, value, append([]label{{"command", command}, {"status", status}}, more...)...)
	}
	for _, c := range commandFigures {
		if value, present := of[c.figure]; present {
			send(value, c.command, c.status)
		}
	}
	if sets, present := of["cmd_set"]; present { // it counts cas too
		send(sets-of["cas_hits"]-of["cas_misses"]-of["cas_badval"], "set", "hit")
	}
}
