package reclaim

import (
	"time"

	"github.com/warmshelf/warmshelf/internal/store/plan"
)

const (
	// A thread spends at most this share of its time on compression, or the second with dense_compression.
	fullShare, denseShare = 1.0 / 3, 1.0 / 2
	// Values may come so fast that all of its time would not do. To compress a few of those costs the
	// clients more than it saves, so the share falls as the need rises, down to this.
	leastShare = 1.0 / 16

	// It may catch up on what it has not used of a share for so long.
	shareMemory = 150 * time.Millisecond
	// The need is judged over so long.
	needWindow = 50 * time.Millisecond
)

// A debt is the time that a thread has spent beyond some share.
type debt time.Duration

// pay lets time pass, and reports whether less than a part of what may be owed is.
func (d *debt) pay(passed time.Duration, share, part float64) (isLow bool) {
	*d = max(0, *d-debt(float64(passed)*share))
	return float64(*d) < float64(shareMemory)*share*part
}

// A share is how much of one thread's time goes to compression.
type share struct {
	isDense bool

	full, inFlood debt
	paidAt        time.Duration
	need          float64       // of all time, in the last window; zero if nothing was skipped
	pageCost      time.Duration // when it was last known

	// In the present window.
	since, spent      time.Duration
	examined, skipped int // pages
}

// read tells the planner which shares have time left.
func (s *share) read(now time.Duration, cpu *plan.CPU) {
	if now-s.since >= needWindow {
		s.endWindow(now)
	}
	passed := now - s.paidAt
	s.paidAt = now
	most := fullShare
	if s.isDense {
		most = denseShare
	}
	cpu.HasFullShare = s.full.pay(passed, most, 1)
	cpu.HasShare = s.inFlood.pay(passed, max(most/max(s.need, 1), leastShare), 1)
	// The tight encoder stops early, so that the fast one has time left for a burst.
	cpu.HasTightShare = s.full.pay(0, most, 0.25)
}

func (s *share) endWindow(now time.Duration) {
	if s.examined > 0 {
		s.pageCost = s.spent / time.Duration(s.examined)
	}
	s.need = 0
	if length := s.paidAt - s.since; s.skipped > 0 && length > 0 { // a pause since then does not count
		s.need = float64(s.pageCost) * float64(s.examined+s.skipped) / float64(length)
	}
	s.since, s.spent = now, 0
	s.examined, s.skipped = 0, 0
}

func (s *share) spend(took time.Duration, examined int) {
	s.full += debt(took)
	s.inFlood += debt(took)
	s.spent += took
	s.examined += examined
}
