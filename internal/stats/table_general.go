package stats

import (
	"math/bits"
	"os"
	"strconv"
	"time"

	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/version"
)

// The rows of plain `stats` that every server has. The metrics that begin with memcached_ are those
// of memcached_exporter v0.16.0. Some of its counters have no _total in their names, which promtool
// refuses. Queries depend on names and not on types, so those keep their names and are gauges.

var commands = family{"memcached_commands_total", "Requests by command and outcome.", []string{"command", "status"}}

var processSection = section{
	title: "Process and connections",
	rows: []row{
		{"pid", Gauge, "The process ID.",
			noMetric, func(*Reading) value { return integer(os.Getpid()) }},
		{"uptime", Gauge, "Time since the server started.",
			metric("memcached_uptime_seconds"), func(r *Reading) value { return integer(r.server.uptime()) }},
		{"time", Gauge, "The server's clock, as Unix time.",
			metric("memcached_time_seconds"), func(r *Reading) value { return integer(r.server.clock.Wall().Unix()) }},
		{"version", Text, "The memcached version that is matched.",
			noMetric, constant(word(version.Memcached))},
		{"warmshelf_version", Text, "The version of warmshelf.",
			noMetric, func(*Reading) value { return word(version.String()) }},
		{"pointer_size", Gauge, "Bits in a pointer.",
			noMetric, constant(integer(strconv.IntSize))},
		{"rusage_user", Counter, "Processor time in user mode.",
			metric("memcached_process_user_cpu_seconds_total"), func(r *Reading) value { return seconds(time.Duration(r.usage().Utime.Nano())) }},
		{"rusage_system", Counter, "Processor time in the kernel.",
			metric("memcached_process_system_cpu_seconds_total"), func(r *Reading) value { return seconds(time.Duration(r.usage().Stime.Nano())) }},
		{"max_connections", Gauge, "The limit on client connections.",
			metric("memcached_max_connections"), func(r *Reading) value { return integer(r.config.MaxConns) }},
		{"curr_connections", Gauge, "Open client connections.",
			metric("memcached_current_connections"), func(r *Reading) value { return integer(r.server.Conns.Open()) }},
		{"total_connections", Counter, "Client connections accepted.",
			metric("memcached_connections_total"), event(Accepted)},
		{"rejected_connections", Counter, "Client connections refused at the limit.",
			metric("memcached_connections_rejected_total"), event(Rejected)},
		{"connection_structures", Gauge, "Open client connections and listeners.",
			noMetric, func(r *Reading) value { return integer(r.server.Conns.Len()) }},
	},
}

var requestSection = section{
	title: "Requests",
	rows: []row{
		{"cmd_get", Counter, "Keys that gets asked for.",
			noMetric, total(counts.GetHits, counts.GetMisses)},
		{"cmd_set", Counter, "Requests to store a value, compare-and-swaps included.",
			noMetric, total(counts.Sets)},
		{noName, Counter, "Requests to store a value, without compare-and-swaps.",
			commands.with("set", "hit"), setsWithoutCAS},
		{"cmd_flush", Counter, "Requests to flush the cache.",
			commands.with("flush", "hit"), event(Flushes)},
		{"cmd_touch", Counter, "Requests to change an expiry time.",
			noMetric, total(counts.TouchHits, counts.TouchMisses)},
		{"cmd_meta", Counter, "Meta commands.",
			noMetric, event(MetaCommands)},
		{"get_hits", Counter, "Keys that a get asked for and found.",
			commands.with("get", "hit"), total(counts.GetHits)},
		{"get_misses", Counter, "Keys that a get asked for and did not find.",
			commands.with("get", "miss"), total(counts.GetMisses)},
		{"get_expired", Counter, "Gets that met an expired item.",
			noMetric, total(counts.GetExpired)},
		{"delete_misses", Counter, "Deletes that did not find their key.",
			commands.with("delete", "miss"), total(counts.DeleteMisses)},
		{"delete_hits", Counter, "Deletes that found their key.",
			commands.with("delete", "hit"), total(counts.DeleteHits)},
		{"incr_misses", Counter, "Increments that did not find their key.",
			commands.with("incr", "miss"), total(counts.IncrMisses)},
		{"incr_hits", Counter, "Increments that found their key.",
			commands.with("incr", "hit"), total(counts.IncrHits)},
		{"decr_misses", Counter, "Decrements that did not find their key.",
			commands.with("decr", "miss"), total(counts.DecrMisses)},
		{"decr_hits", Counter, "Decrements that found their key.",
			commands.with("decr", "hit"), total(counts.DecrHits)},
		{"cas_misses", Counter, "Compare-and-swaps that did not find their key.",
			commands.with("cas", "miss"), total(counts.CASMisses)},
		{"cas_hits", Counter, "Compare-and-swaps that stored their value.",
			commands.with("cas", "hit"), total(counts.CASHits)},
		{"cas_badval", Counter, "Compare-and-swaps refused because the item had changed.",
			commands.with("cas", "badval"), total(counts.CASMismatches)},
		{"touch_hits", Counter, "Touches that found their key.",
			commands.with("touch", "hit"), total(counts.TouchHits)},
		{"touch_misses", Counter, "Touches that did not find their key.",
			commands.with("touch", "miss"), total(counts.TouchMisses)},
		{"store_too_large", Counter, "Values refused for their size.",
			metric("memcached_item_too_large_total"), total(counts.RefusedTooLarge)},
		{"store_no_memory", Counter, "Values refused for lack of memory.",
			metric("memcached_item_no_memory_total"), total(counts.RefusedNoMemory)},
		{"auth_cmds", Counter, "Attempts to log in.",
			noMetric, event(Logins)},
		{"auth_errors", Counter, "Logins that were refused.",
			metric("warmshelf_login_failures_total"), event(FailedLogins)},
	},
}

func setsWithoutCAS(r *Reading) value {
	swaps := r.total(counts.CASHits) + r.total(counts.CASMisses) + r.total(counts.CASMismatches)
	return integer(r.total(counts.Sets) - swaps)
}

var trafficSection = section{
	title: "Traffic and limits",
	rows: []row{
		{"idle_kicks", Counter, "Connections closed for being idle.",
			metric("warmshelf_connections_idle_closed_total"), event(IdleKicks)},
		{"stall_kicks", Counter, "Stalled uploads that were refused and stalled readers that were closed, to free memory for others.",
			metric("warmshelf_connections_stall_closed_total"), event(StallKicks)},
		{"read_buf_oom", Counter, "The same as `stall_kicks`, under memcached's name.",
			noMetric, event(StallKicks)},
		{"connection_panics", Counter, "Connections closed after an internal error.",
			metric("warmshelf_connection_panics_total"), event(Panics)},
		{"bytes_read", Counter, "Bytes received from clients.",
			metric("memcached_read_bytes_total"), event(BytesRead)},
		{"bytes_written", Counter, "Bytes sent to clients.",
			metric("memcached_written_bytes_total"), event(BytesWritten)},
		{"limit_maxbytes", Gauge, "The memory limit.",
			metric("memcached_limit_bytes"), func(r *Reading) value { return integer(r.store().Limit) }},
		{"accepting_conns", Gauge, "1 unless accepting connections is paused.",
			metric("memcached_accepting_connections"), func(r *Reading) value { return oneIf(!r.server.ListenPaused.Load()) }},
		{"listen_disabled_num", Counter, "Times that accepting connections was paused.",
			metric("memcached_connections_listener_disabled_total"), event(ListenPauses)},
		{"time_in_listen_disabled_us", Counter, "Microseconds for which accepting connections was paused.",
			noMetric, func(r *Reading) value { return integer(r.server.ListenPaused.Total().Microseconds()) }},
		{"threads", Gauge, "The threads of `-t`.",
			noMetric, func(r *Reading) value { return integer(r.config.Threads) }},
		{"conn_yields", Counter, "Times that a busy connection let others have a turn.",
			metric("memcached_connections_yielded_total"), event(Yields)},
	},
}

// Monitors convert between counts and bytes by the sizes of memcached's parts.
const (
	hashSlotBytes   = 8
	readBufferBytes = 16 << 10
)

var pageOwners = family{"warmshelf_pages", "Pages of 16 KiB, by their owner.", []string{"owner"}}

var cacheSection = section{
	title: "Items and memory",
	rows: []row{
		{"hash_power_level", Gauge, "The binary logarithm of the 8-byte slots that would fit in `hash_bytes`.",
			noMetric, func(r *Reading) value { return integer(max(0, bits.Len64(uint64(r.store().Index/hashSlotBytes))-1)) }},
		{"hash_bytes", Gauge, "Memory that the index takes.",
			noMetric, func(r *Reading) value { return integer(r.store().Index) }},
		{"malloc_fails", Counter, "Times that the system refused address space.",
			noMetric, func(r *Reading) value { return integer(r.store().MapFailures) }},
		{"bytes", Gauge, "Memory that items take.",
			metric("memcached_current_bytes"), total(counts.Bytes)},
		{"curr_items", Gauge, "Items in the cache.",
			metric("memcached_current_items"), total(counts.Items)},
		{"total_items", Counter, "Items stored.",
			metric("memcached_items_total"), total(counts.Stored)},
		{"expired_unfetched", Counter, "Expired items that were never read.",
			noMetric, total(counts.ExpiredUnfetched)},
		{"evicted_unfetched", Counter, "Evicted items that were never read.",
			noMetric, total(counts.EvictedUnfetched)},
		{"evictions", Counter, "Live items dropped to make room.",
			metric("memcached_items_evicted_total"), total(counts.Evicted)},
		{"reclaimed", Counter, "Expired and flushed items whose memory was taken back.",
			metric("memcached_items_reclaimed_total"), total(counts.Expired)},
		{"cleaning_moved_bytes", Counter, "Bytes copied to close gaps, or to keep an item from eviction.",
			noMetric, total(counts.MovedBytes)},
		// The thread that needs the room evicts, so every eviction is direct.
		{"direct_reclaims", Counter, "Items that were evicted to make room for a request.",
			metric("memcached_direct_reclaims_total"), total(counts.Evicted)},
		{"pages_total", Gauge, "Pages of 16 KiB that the cache may use. The other `pages_` figures add up to it.",
			noMetric, func(r *Reading) value { return integer(r.store().Pages.Total) }},
		{"pages_index", Gauge, "Pages of the index.",
			pageOwners.with("index"), func(r *Reading) value { return integer(r.store().Pages.Index) }},
		{"pages_log", Gauge, "Pages of the log, which holds keys and short values.",
			pageOwners.with("log"), func(r *Reading) value { return integer(r.store().Pages.Log) }},
		{"pages_long_values", Gauge, "Pages of values of 16 KiB or more.",
			pageOwners.with("long_values"), func(r *Reading) value { return integer(r.store().Pages.Chains) }},
		{"pages_flushed", Gauge, "Pages of long values that were flushed, and have yet to be freed.",
			pageOwners.with("flushed"), func(r *Reading) value { return integer(r.store().Pages.Flushed) }},
		{"pages_requests", Gauge, "Pages of uploads, reads from flash and unsent replies, and the few that each thread has at hand.",
			pageOwners.with("requests"), func(r *Reading) value { return integer(r.store().Pages.Requests) }},
		{"pages_free", Gauge, "Pages that nothing uses.",
			pageOwners.with("free"), func(r *Reading) value { return integer(r.store().Pages.Free) }},
	},
}

var watchSection = section{
	title: "Watchers",
	about: "These count the lines of the `watch` command.",
	when:  func(r *Reading) bool { return r.parts.Watch != nil },
	rows: []row{
		{"log_worker_written", Counter, "Lines that were published.",
			noMetric, func(r *Reading) value { return integer(r.parts.Watch.Published()) }},
		{"log_watcher_skipped", Counter, "Lines that a watcher lost because it read too slowly.",
			noMetric, func(r *Reading) value { return integer(r.watchCounts().skipped) }},
		{"log_watcher_sent", Counter, "Lines that were passed to a watcher.",
			noMetric, func(r *Reading) value { return integer(r.watchCounts().sent) }},
		{"log_watchers", Gauge, "Connections that watch.",
			noMetric, func(r *Reading) value { return integer(r.watchCounts().watchers) }},
	},
}

type watchCounts struct {
	watchers      int
	sent, skipped uint64
}

func (r *Reading) watchCounts() (c watchCounts) {
	c.watchers, c.sent, c.skipped = r.parts.Watch.Counts()
	return c
}

func hasBuffers(r *Reading) bool { return r.parts.BufferBytes != nil }

var bufferSection = section{
	title: "Input buffers",
	about: "Shown once clients are served.",
	when:  hasBuffers,
	rows: []row{
		{"read_buf_bytes", Gauge, "Buffers for long command lines and pipelined input.",
			noMetric, func(r *Reading) value { return integer(r.parts.BufferBytes()) }},
	},
}

var bufferCountSection = section{
	title: "Input buffers, as memcached counts them",
	about: "Shown once clients are served.",
	when:  hasBuffers,
	rows: []row{
		{"read_buf_count", Gauge, "`read_buf_bytes` in units of 16 KiB, rounded up.",
			noMetric, func(r *Reading) value {
				return integer((r.parts.BufferBytes() + readBufferBytes - 1) / readBufferBytes)
			}},
	},
}
