package reclaim

import (
	"sync"
	"time"
)

const (
	// A thread spends at most this part of its time on compression...
	usualShare = 3
	// ...and this part while values come so fast that all of its time would not do. Compressing a
	// few of those would cost the clients more than it saves.
	overloadedShare = 16
	// It may catch up on what it has not used of its share of this long.
	shareMemory = 150 * time.Millisecond
	// Whether it is overloaded is judged over so long.
	overloadWindow = 50 * time.Millisecond
)

// A share is how much of one thread's time goes to compression.
type share struct {
	isOverloaded bool
	debt         time.Duration
	paidAt       time.Duration
	pageCost     time.Duration // when it was last known

	// In the present window.
	since, spent      time.Duration
	examined, skipped int // pages
}

func (s *share) allows(now time.Duration) bool {
	if now-s.since >= overloadWindow {
		s.endWindow(now)
	}
	part := time.Duration(usualShare)
	if s.isOverloaded {
		part = overloadedShare
	}
	s.debt = max(0, s.debt-(now-s.paidAt)/part)
	s.paidAt = now
	return s.debt < shareMemory/part
}

func (s *share) endWindow(now time.Duration) {
	if s.examined > 0 {
		s.pageCost = s.spent / time.Duration(s.examined)
	}
	needed := s.pageCost * time.Duration(s.examined+s.skipped)
	s.isOverloaded = s.skipped > 0 && needed > s.paidAt-s.since // a pause since then does not count
	s.since, s.spent = now, 0
	s.examined, s.skipped = 0, 0
}

func (s *share) spend(took time.Duration, examined int) {
	s.debt += took
	s.spent += took
	s.examined += examined
}

// A CPU is what the process uses of its processors, and may use.
type CPU interface {
	// Used is the CPU time of all its threads.
	Used() time.Duration
	// Quota is in cores, or zero for none.
	Quota() float64
}

const (
	// The kernel stops all threads once they have used the quota of such a period.
	quotaPeriod = 100 * time.Millisecond
	// Optional work goes on while the process has used less than this share of the quota...
	usableQuota = 0.7
	// ...and may catch up on this share of one period's. The rest is for requests that come in bursts.
	burstQuota = 0.1
)

// A quotaBudget is what requests leave of the process's CPU quota. It is safe for concurrent use.
type quotaBudget struct {
	cpu CPU // nil if there is no quota

	mu          sync.Mutex
	left        time.Duration // of CPU time; negative after the process has used more
	readAt, was time.Duration // the clock and the CPU time, when left was worked out
}

// wait is zero if optional work may go on now, and otherwise the least time until it may.
func (b *quotaBudget) wait(clock func() time.Duration) time.Duration {
	if b.cpu == nil {
		return 0
	}
	quota := b.cpu.Quota()
	if quota == 0 {
		return 0
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	now, used := clock(), b.cpu.Used()
	earned := time.Duration(float64(now-b.readAt) * quota * usableQuota)
	ofOnePeriod := time.Duration(float64(quotaPeriod) * quota)
	most := time.Duration(float64(ofOnePeriod) * burstQuota)
	b.left = min(max(b.left+earned-(used-b.was), -ofOnePeriod), most)
	b.readAt, b.was = now, used
	if b.left > 0 {
		return 0
	}
	// Until the budget is full again, since each wake-up costs CPU too.
	return time.Duration(float64(most-b.left) / (quota * usableQuota))
}
