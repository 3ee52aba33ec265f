package stats

import (
	"github.com/warmshelf/warmshelf/internal/store/counts"
)

// The rows of `stats items` and `stats slabs`. Size classes exist only in these reports.

const (
	firstClass = 1 // class 0 counts the events that have no item
	classLabel = "slab"
	mib        = 1 << 20
)

var (
	classCommands = family{"memcached_slab_commands_total", "Requests by size class, command and outcome.", []string{"command", "status"}}
	classHits     = family{"memcached_slab_lru_hits_total", "Hits in the size class, all of which count as cold.", []string{"lru"}}
)

var classItemsSection = section{
	title: "Items by size class",
	about: "Each name begins with `items:`, the class and a colon. A class is shown if it has items, or has evicted or refused any.",
	when: func(r *Reading) bool {
		return r.ofClass(counts.Items)+r.ofClass(counts.Evicted)+r.ofClass(counts.RefusedNoMemory) != 0
	},
	perClass: true,
	prefix:   "items:",
	rows: []row{
		{"number", Gauge, "Items in the size class.",
			metric("memcached_slab_current_items"), ofClass(counts.Items)},
		// As in a memcached whose LRU is not segmented, all items are cold.
		{"number_cold", Gauge, "Items in the size class, all of which count as cold.",
			metric("memcached_slab_cold_items"), ofClass(counts.Items)},
		{"age", Gauge, "Longest idle time among the items that are next in line for eviction.",
			metric("memcached_slab_items_age_seconds"), classAge},
		{"mem_requested", Gauge, "Memory that the class's items take.",
			metric("memcached_slab_mem_requested_bytes"), ofClass(counts.Bytes)},
		{"evicted", Counter, "Live items of the class dropped to make room.",
			metric("memcached_slab_items_evicted_total"), ofClass(counts.Evicted)},
		{"evicted_nonzero", Counter, "Evicted items of the class that had an expiry time.",
			metric("memcached_slab_items_evicted_nonzero_total"), ofClass(counts.EvictedWithExpiry)},
		{"evicted_time", Gauge, "Idle time of the class's last evicted item.",
			metric("memcached_slab_items_evicted_time_seconds"), ofClass(counts.EvictedIdle)},
		{"outofmemory", Counter, "Values of the class refused for lack of memory.",
			metric("memcached_slab_items_outofmemory_total"), ofClass(counts.RefusedNoMemory)},
		{"reclaimed", Counter, "Expired and flushed items of the class whose memory was taken back.",
			metric("memcached_slab_items_reclaimed_total"), ofClass(counts.Expired)},
		{"expired_unfetched", Counter, "Expired items of the class that were never read.",
			metric("memcached_slab_items_expired_unfetched_total"), ofClass(counts.ExpiredUnfetched)},
		{"evicted_unfetched", Counter, "Evicted items of the class that were never read.",
			metric("memcached_slab_items_evicted_unfetched_total"), ofClass(counts.EvictedUnfetched)},
		{"direct_reclaims", Counter, "The same as `evicted`.",
			noMetric, ofClass(counts.Evicted)},
		{"hits_to_cold", Counter, "Gets that found an item of the class.",
			classHits.with("cold"), ofClass(counts.GetHits)},
		{"number_hot", Gauge, alwaysZero,
			metric("memcached_slab_hot_items"), zero},
		{"number_warm", Gauge, alwaysZero,
			metric("memcached_slab_warm_items"), zero},
		{"number_temp", Gauge, alwaysZero,
			metric("memcached_slab_temporary_items"), zero},
		{"age_hot", Gauge, alwaysZero,
			metric("memcached_slab_hot_age_seconds"), zero},
		{"age_warm", Gauge, alwaysZero,
			metric("memcached_slab_warm_age_seconds"), zero},
		{"hits_to_hot", Counter, alwaysZero,
			classHits.with("hot"), zero},
		{"hits_to_warm", Counter, alwaysZero,
			classHits.with("warm"), zero},
		{"hits_to_temp", Counter, alwaysZero,
			classHits.with("temporary"), zero},
		{"moves_to_cold", Gauge, alwaysZero,
			metric("memcached_slab_items_moves_to_cold"), zero},
		{"moves_to_warm", Gauge, alwaysZero,
			metric("memcached_slab_items_moves_to_warm"), zero},
		{"moves_within_lru", Gauge, alwaysZero,
			metric("memcached_slab_items_moves_within_lru"), zero},
		absent("evicted_active", integer(0)),
		{"tailrepairs", Counter, alwaysZero,
			metric("memcached_slab_items_tailrepairs_total"), zero},
		absent("lrutail_reflocked", integer(0)),
		{"crawler_reclaimed", Counter, alwaysZero,
			metric("memcached_slab_items_crawler_reclaimed_total"), zero},
		absent("crawler_items_checked", integer(0)),
	},
}

// classAge gives a class that has no item next in line for eviction the greatest age of any class.
// All classes share the queues, so its items can expect to get as old.
func classAge(r *Reading) value {
	age, known := r.ages()[r.class]
	if known || r.ofClass(counts.Items) <= 0 {
		return integer(age)
	}
	for _, other := range r.ages() {
		age = max(age, other)
	}
	return integer(age)
}

var classSlabsSection = section{
	title:    "Memory and requests by size class",
	about:    "Each name begins with the class and a colon. A class is shown if it has counted anything. A chunk is an item, and a page a MiB of items.",
	when:     func(r *Reading) bool { return r.isActive(r.class) },
	perClass: true,
	rows: []row{
		{"chunk_size", Gauge, "Size of the largest item that belongs to the class.",
			metric("memcached_slab_chunk_size_bytes"), func(r *Reading) value { return integer(counts.ClassSize(r.class)) }},
		{"chunks_per_page", Gauge, "How many of the class's largest items fit in a MiB, and at least 1.",
			metric("memcached_slab_chunks_per_page"), func(r *Reading) value { return integer(max(1, mib/counts.ClassSize(r.class))) }},
		{"total_pages", Gauge, "Memory that the class's items take, in MiB, rounded up.",
			metric("memcached_slab_current_pages"), func(r *Reading) value { return integer((r.ofClass(counts.Bytes) + mib - 1) / mib) }},
		{"total_chunks", Gauge, "Items in the size class.",
			metric("memcached_slab_current_chunks"), ofClass(counts.Items)},
		{"used_chunks", Gauge, "Items in the size class.",
			metric("memcached_slab_chunks_used"), ofClass(counts.Items)},
		{"free_chunks", Gauge, "Always 0, since no class owns free memory.",
			metric("memcached_slab_chunks_free"), zero},
		{"free_chunks_end", Gauge, "Always 0, since no class owns free memory.",
			metric("memcached_slab_chunks_free_end"), zero},
		{"get_hits", Counter, "Keys that a get asked for and found.",
			classCommands.with("get", "hit"), ofClass(counts.GetHits)},
		{"cmd_set", Counter, "Requests to store a value, compare-and-swaps included.",
			noMetric, ofClass(counts.Sets)},
		{noName, Counter, "Requests to store a value, without compare-and-swaps.",
			classCommands.with("set", "hit"), classSetsWithoutCAS},
		{"delete_hits", Counter, "Deletes that found their key.",
			classCommands.with("delete", "hit"), ofClass(counts.DeleteHits)},
		{"incr_hits", Counter, "Increments that found their key.",
			classCommands.with("incr", "hit"), ofClass(counts.IncrHits)},
		{"decr_hits", Counter, "Decrements that found their key.",
			classCommands.with("decr", "hit"), ofClass(counts.DecrHits)},
		{"cas_hits", Counter, "Compare-and-swaps that stored their value.",
			classCommands.with("cas", "hit"), ofClass(counts.CASHits)},
		{"cas_badval", Counter, "Compare-and-swaps refused because the item had changed.",
			classCommands.with("cas", "badval"), ofClass(counts.CASMismatches)},
		{"touch_hits", Counter, "Touches that found their key.",
			classCommands.with("touch", "hit"), ofClass(counts.TouchHits)},
	},
}

func (r *Reading) isActive(class int) bool { return r.store().Counts[class] != counts.Counts{} }

func classSetsWithoutCAS(r *Reading) value {
	return integer(r.ofClass(counts.Sets) - r.ofClass(counts.CASHits) - r.ofClass(counts.CASMismatches))
}

var allSlabsSection = section{
	title: "All size classes",
	rows: []row{
		{"active_slabs", Gauge, "Classes that the report shows.",
			noMetric, activeClasses},
		{"total_malloced", Gauge, "Memory in pages that hold items.",
			metric("memcached_malloced_bytes"), func(r *Reading) value { return integer(r.store().Log) }},
	},
}

func activeClasses(r *Reading) value {
	active := 0
	for class := firstClass; class < counts.Classes; class++ {
		if r.isActive(class) {
			active++
		}
	}
	return integer(active)
}
