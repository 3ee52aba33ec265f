package items

// The functions in this file reach into the threads that are not active, from one that is.

// SealAll seals their open segments, so that the items there can be evicted or moved to flash.
// It reports whether there were any.
func SealAll(t *Thread) (found bool) {
	t.eachIdle(func(other *Thread) {
		if other.log.SealAll() {
			found = true
		}
	})
	return found
}

// CollectPages is SealAll for a cache so small that its pages are all in threads' hands. It also
// returns their free pages to the pool.
func CollectPages(t *Thread) (found bool) {
	found = SealAll(t)
	t.eachIdle(func(other *Thread) {
		if other != t && other.Free.Len() > 0 {
			other.Free.Trim(0)
			found = true
		}
	})
	return found
}

// CatchUp does what idle threads would do if they had requests: it seals their segments that hold
// expired records, so that a sweep finds them, and publishes their changes.
func CatchUp(t *Thread) {
	t.eachIdle(func(other *Thread) {
		other.log.SealDue(t.now.Due())
		t.table.totals.add(&other.pending.sums)
	})
}
