package stats

import (
	"fmt"
	"math/bits"
	"os"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/store"
	"github.com/warmshelf/warmshelf/internal/version"
)

// Number makes a Stat.
func Number[N int | int64 | uint64](name string, n N) Stat {
	return Stat{Name: name, Value: fmt.Sprint(n)}
}

// General is the report of plain `stats`.
func (s *Server) General() []Stat {
	items := s.Store()
	total := items.Counts.Total
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // fails only for a bad argument
	s.mu.Lock()
	cfg, extras := s.config, s.extras
	s.mu.Unlock()
	open, accepting := s.Conns.Open(), 1
	if s.ListenPaused.Load() {
		accepting = 0
	}
	report := []Stat{
		Number("pid", os.Getpid()),
		Number("uptime", s.uptime()),
		Number("time", s.clock.Wall().Unix()),
		{Name: "version", Value: version.Memcached},
		{Name: "warmshelf_version", Value: version.String()},
		Number("pointer_size", strconv.IntSize),
		seconds("rusage_user", usage.Utime),
		seconds("rusage_system", usage.Stime),
		Number("max_connections", cfg.MaxConns),
		Number("curr_connections", open),
		Number("total_connections", s.Total(Accepted)),
		Number("rejected_connections", s.Total(Rejected)),
		Number("connection_structures", s.Conns.Len()),
		Number("cmd_get", total(store.GetHits)+total(store.GetMisses)),
		Number("cmd_set", total(store.Sets)),
		Number("cmd_flush", s.Total(Flushes)),
		Number("cmd_touch", total(store.TouchHits)+total(store.TouchMisses)),
		Number("cmd_meta", s.Total(MetaCommands)),
		Number("get_hits", total(store.GetHits)),
		Number("get_misses", total(store.GetMisses)),
		Number("get_expired", total(store.GetExpired)),
		Number("delete_misses", total(store.DeleteMisses)),
		Number("delete_hits", total(store.DeleteHits)),
		Number("incr_misses", total(store.IncrMisses)),
		Number("incr_hits", total(store.IncrHits)),
		Number("decr_misses", total(store.DecrMisses)),
		Number("decr_hits", total(store.DecrHits)),
		Number("cas_misses", total(store.CASMisses)),
		Number("cas_hits", total(store.CASHits)),
		Number("cas_badval", total(store.CASMismatches)),
		Number("touch_hits", total(store.TouchHits)),
		Number("touch_misses", total(store.TouchMisses)),
		Number("store_too_large", total(store.RefusedTooLarge)),
		Number("store_no_memory", total(store.RefusedNoMemory)),
		Number("auth_cmds", s.Total(Logins)),
		Number("auth_errors", s.Total(FailedLogins)),
		Number("idle_kicks", s.Total(IdleKicks)),
		Number("stall_kicks", s.Total(StallKicks)),
		Number("read_buf_oom", s.Total(StallKicks)),
		Number("connection_panics", s.Total(Panics)),
		Number("bytes_read", s.Total(BytesRead)),
		Number("bytes_written", s.Total(BytesWritten)),
		Number("limit_maxbytes", items.Limit),
		Number("accepting_conns", accepting),
		Number("listen_disabled_num", s.Total(ListenPauses)),
		Number("time_in_listen_disabled_us", s.ListenPaused.Total().Microseconds()),
		Number("threads", cfg.Threads),
		Number("conn_yields", s.Total(Yields)),
		Number("hash_power_level", max(0, bits.Len64(uint64(items.Index/hashSlotBytes))-1)),
		Number("hash_bytes", items.Index),
		Number("malloc_fails", items.MapFailures),
		Number("bytes", total(store.Bytes)),
		Number("curr_items", total(store.Items)),
		Number("total_items", total(store.Stored)),
		Number("expired_unfetched", total(store.ExpiredUnfetched)),
		Number("evicted_unfetched", total(store.EvictedUnfetched)),
		Number("evictions", total(store.Evicted)),
		Number("reclaimed", total(store.Expired)),
		Number("cleaning_moved_bytes", total(store.MovedBytes)),
		Number("direct_reclaims", total(store.Evicted)), // the thread that needs the room evicts
	}
	for _, extra := range extras {
		report = append(report, extra()...)
	}
	return slices.Concat(report, compressionReport(items), s.flashReport(items), readBufferCount(report), absentGeneral)
}

// Monitors convert between counts and bytes by the sizes of memcached's parts.
const hashSlotBytes, readBufferBytes = 8, 16 << 10

// readBufferCount restates the buffer budget in use, which the transport includes once it runs.
func readBufferCount(report []Stat) []Stat {
	for _, stat := range report {
		if stat.Name == "read_buf_bytes" {
			used, _ := strconv.Atoi(stat.Value)
			return []Stat{Number("read_buf_count", (used+readBufferBytes-1)/readBufferBytes)}
		}
	}
	return nil
}

// Monitors read what follows the dot as microseconds.
func seconds(name string, t unix.Timeval) Stat {
	return Stat{Name: name, Value: fmt.Sprintf("%d.%06d", t.Sec, t.Usec)}
}

// MaxThreadsPerUDP is how many threads serve one UDP socket at most.
const MaxThreadsPerUDP = 4

// Settings is the report of `stats settings`.
func (s *Server) Settings() []Stat {
	s.mu.Lock()
	cfg := s.config
	s.mu.Unlock()
	cfg.MemoryLimit, cfg.Verbosity, cfg.DetailStats = s.store.WholeLimit(), int(s.Verbosity.Load()), s.Detail.Load()
	const tlsRecordBytes = 16 << 10
	return slices.Concat(cfg.Settings(), []Stat{
		Number("oldest", s.flushAt.Load()),
		Number("num_threads_per_udp", min(cfg.Threads, MaxThreadsPerUDP)),
		Number("slab_chunk_max", cfg.MaxItemSize), // a chunk is a whole item
		Number("ssl_wbuf_size", tlsRecordBytes),
		{Name: "hash_algorithm", Value: "maphash"},
		// What monitors learn from these two holds: a thread in the background reclaims expired items.
		{Name: "lru_crawler", Value: "yes"},
		{Name: "lru_maintainer_thread", Value: "yes"},
	}, s.flashSettings(), absentSettings)
}

// Items is the report of `stats items`. As in a memcached whose LRU is not segmented, all items are cold.
func (s *Server) Items() (report []Stat) {
	s.mu.Lock()
	ages := s.worker.Ages()
	s.mu.Unlock()
	greatestAge := 0
	for _, age := range ages {
		greatestAge = max(greatestAge, age)
	}
	for class, c := range s.Store().Counts {
		if class == 0 || c[store.Items]+c[store.Evicted]+c[store.RefusedNoMemory] == 0 {
			continue
		}
		prefix := fmt.Sprintf("items:%d:", class)
		age, known := ages[class]
		if !known && c[store.Items] > 0 {
			age = greatestAge // all classes share the queues, so its items can expect to get as old
		}
		report = append(report,
			Number(prefix+"number", c[store.Items]),
			Number(prefix+"number_cold", c[store.Items]),
			Number(prefix+"age", age),
			Number(prefix+"mem_requested", c[store.Bytes]),
			Number(prefix+"evicted", c[store.Evicted]),
			Number(prefix+"evicted_nonzero", c[store.EvictedWithExpiry]),
			Number(prefix+"evicted_time", c[store.EvictedIdle]),
			Number(prefix+"outofmemory", c[store.RefusedNoMemory]),
			Number(prefix+"reclaimed", c[store.Expired]),
			Number(prefix+"expired_unfetched", c[store.ExpiredUnfetched]),
			Number(prefix+"evicted_unfetched", c[store.EvictedUnfetched]),
			Number(prefix+"direct_reclaims", c[store.Evicted]),
			Number(prefix+"hits_to_cold", c[store.GetHits]),
		)
		report = append(report, zeros(prefix, absentPerClass...)...)
	}
	return report
}

// Slabs is the report of `stats slabs`. A chunk is an item, and a page a MiB of items.
func (s *Server) Slabs() (report []Stat) {
	const mib = 1 << 20
	items, active := s.Store(), 0
	for class, c := range items.Counts {
		if class == 0 || c == (store.Counts{}) {
			continue
		}
		active++
		prefix := fmt.Sprintf("%d:", class)
		report = append(report,
			Number(prefix+"chunk_size", store.ClassSize(class)),
			Number(prefix+"chunks_per_page", max(1, mib/store.ClassSize(class))),
			Number(prefix+"total_pages", (c[store.Bytes]+mib-1)/mib),
			Number(prefix+"total_chunks", c[store.Items]),
			Number(prefix+"used_chunks", c[store.Items]),
			Number(prefix+"free_chunks", 0),
			Number(prefix+"free_chunks_end", 0),
			Number(prefix+"get_hits", c[store.GetHits]),
			Number(prefix+"cmd_set", c[store.Sets]),
			Number(prefix+"delete_hits", c[store.DeleteHits]),
			Number(prefix+"incr_hits", c[store.IncrHits]),
			Number(prefix+"decr_hits", c[store.DecrHits]),
			Number(prefix+"cas_hits", c[store.CASHits]),
			Number(prefix+"cas_badval", c[store.CASMismatches]),
			Number(prefix+"touch_hits", c[store.TouchHits]),
		)
	}
	return append(report, Number("active_slabs", active), Number("total_malloced", items.Log))
}
