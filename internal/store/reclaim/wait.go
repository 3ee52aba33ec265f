package reclaim

import (
	"sync"
	"time"

	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/plan"
)

const (
	// Writers wait for flash to catch up for at most a quarter of the time, and this long at a stretch.
	waitShare = 4
	waitBurst = 100 * time.Millisecond
	// A writer that is put off asks again sooner than this, unless the process is held up.
	waitGap = 12 * time.Millisecond
	// No client waits longer, however slowly the process runs. It then evicts until flash has caught up.
	longestWait = 2 * time.Second
)

// A waitBudget is how long all writers together may still wait for flash. Beyond it they evict,
// since a disk that cannot keep up must not set the pace of the cache.
type waitBudget struct {
	mu      sync.Mutex
	debt    time.Duration
	askedAt time.Duration
	wasTold bool // the last writer that asked, to wait
}

// allows charges the time since a writer's last call as a wait, if it is short and that call began one.
func (b *waitBudget) allows(now time.Duration, isWriter bool) (waited time.Duration, allowed bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	gap := max(0, now-b.askedAt)
	debt := max(0, b.debt-gap/waitShare)
	if !isWriter {
		return 0, debt < waitBurst*3/4
	}
	if gap < waitGap && b.wasTold {
		waited = gap
	}
	b.debt, b.askedAt = debt+waited, now
	b.wasTold = b.debt < waitBurst
	return waited, b.wasTold
}

// A Wait is one client's wait for memory. The zero value is none.
type Wait struct {
	isUnderWay bool
	since      time.Duration
}

// MustWaitToWrite reports whether a request that needs so many pages should come again in a
// moment, when flash has freed them, instead of evicting. It is false without flash.
func (r *Reclaimer) MustWaitToWrite(pages int, w *Wait) bool {
	return r.Flash != nil && r.mustWait(pages, w, true)
}

// MustWaitToRead is the same for a read from flash. It is not charged to the writers' budget, and
// waits only while they have some of that left.
func (r *Reclaimer) MustWaitToRead(pages int, w *Wait) bool { return r.mustWait(pages, w, false) }

func (r *Reclaimer) mustWait(pages int, w *Wait, isWriter bool) bool {
	if plan.IsPlenty(r.Table.Pool().Spare(), pages) || !plan.MustWait(r.State(), pages) {
		w.isUnderWay = false
		return false
	}
	r.Flash.Demand(pages)
	now := r.Table.Clock().Elapsed()
	if !w.isUnderWay {
		w.since = now
	}
	waited, allowed := r.waiting.allows(now, isWriter)
	r.thread.Enter()
	r.thread.Count(counts.DelayNanoseconds, int64(waited))
	r.thread.Leave()
	w.isUnderWay = allowed
	return allowed && now-w.since < longestWait
}
