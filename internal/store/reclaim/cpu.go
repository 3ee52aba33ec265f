package reclaim

import (
	"sync"
	"time"
)

// A CPU is what the process uses of its processors, and may use.
type CPU interface {
	// Used is the CPU time of all its threads. It may be asked only while Quota or Cores is not zero.
	Used() time.Duration
	// Quota is in cores, or zero for none.
	Quota() float64
	// Cores is the lesser of the quota and the processors that it may run on, or zero if unknown.
	Cores() float64
}

const (
	// The kernel stops all threads once they have used the quota of such a period.
	quotaPeriod = 100 * time.Millisecond
	// Optional work goes on while the process has used less than this share of the quota...
	usableQuota = 0.7
	// ...and may catch up on this share of one period's. The rest is for requests that come in bursts.
	burstQuota = 0.1
)

// A cpuBudget is what requests leave of the process's quota, or of its cores. It is safe for concurrent use.
type cpuBudget struct {
	used  func() time.Duration
	cores func() float64 // zero for any number; nil is the same
	// The CPU time is not read again for so long, since that is a system call over all threads.
	staleAfter time.Duration

	mu          sync.Mutex
	left        time.Duration // of CPU time; negative after the process has used more
	readAt, was time.Duration // the clock and the CPU time, when left was worked out
}

// wait is zero if optional work may go on now, and otherwise the least time until it may.
// isAmple says that most of the budget is left.
func (b *cpuBudget) wait(clock func() time.Duration) (wait time.Duration, isAmple bool) {
	var quota float64
	if b.cores != nil {
		quota = b.cores()
	}
	if quota == 0 {
		return 0, true
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	ofOnePeriod := time.Duration(float64(quotaPeriod) * quota)
	most := time.Duration(float64(ofOnePeriod) * burstQuota)
	if now := clock(); now-b.readAt >= b.staleAfter {
		used := b.used()
		earned := time.Duration(float64(now-b.readAt) * quota * usableQuota)
		b.left = min(max(b.left+earned-(used-b.was), -ofOnePeriod), most)
		b.readAt, b.was = now, used
	}
	if b.left > 0 {
		return 0, b.left > most/2
	}
	// Until the budget is full again, since each wake-up costs CPU too.
	return time.Duration(float64(most-b.left) / (quota * usableQuota)), false
}
