package transport

import (
	"sync/atomic"
	"time"

	"github.com/warmshelf/warmshelf/internal/transport/kernel"
)

// How a loop waits decides what a half-idle server costs, because Go's monitor thread can take
// more CPU than the requests do.
//
//   - A busy loop keeps its processor. It pays nothing for a wait, but the monitor preempts it 50
//     times a second, and each time three threads wake up.
//   - Other loops release their processors, and are not preempted. But when all are idle the
//     monitor goes to sleep, and the next request has to wake it.
//   - So under a steady load one loop keeps its processor, which holds the monitor in its slow
//     round of 10 ms.
//   - Under a lighter load the loops let the monitor fall asleep, and then all keep their
//     processors until something else wakes it; see monitor.

const (
	// While the monitor is awake, a loop keeps its processor for a wait of at most this long.
	maxKeptWait = 20 * time.Millisecond
	// While it sleeps, for this long. Only a signal lets the collector stop the loop meanwhile.
	maxUnwatchedWait = time.Second
	// A loop is busy while it waits, on average, less than this for a turn.
	busyWait = 200 * time.Microsecond
	// The load is steady while the turns of all loops come, on average, this close together.
	steadyGap = time.Millisecond
	// The loops pause for the monitor only after such a silence, and so not within a burst of requests.
	silenceBeforePause = time.Millisecond
)

// movingAverage takes one more sample, of which it counts no more than maxKeptWait.
func movingAverage(average, sample time.Duration) time.Duration {
	const weight = 16
	return average + (min(max(sample, 0), maxKeptWait)-average)/weight
}

// waiters is what the loops of one server share.
type waiters struct {
	// Of the loops that are not busy. They may overwrite each other's updates, which does no harm.
	lastTurn, averageGap atomic.Int64

	keepers atomic.Int32 // loops that keep their processors although the monitor is awake
	monitor monitor
	wakeAll func() // wakes all loops
}

func (all *waiters) noteTurn(now time.Duration) (isSteady bool) {
	all.monitor.noteTurn()
	gap := movingAverage(time.Duration(all.averageGap.Load()), all.silence(now))
	all.averageGap.Store(int64(gap))
	all.lastTurn.Store(int64(now))
	return gap < steadyGap
}

func (all *waiters) silence(now time.Duration) time.Duration {
	return now - time.Duration(all.lastTurn.Load())
}

// A waiter chooses how one loop waits.
type waiter struct {
	all     *waiters
	mayKeep bool // no other goroutine needs the loop's processor

	averageWait time.Duration // for a turn
	waited      time.Duration // since the last turn
	keeps       bool

	// Of the wait under way.
	timeout     time.Duration
	beganAt     time.Duration
	plansAPause bool
}

func (w *waiter) isBusy() bool { return w.averageWait < busyWait && w.waited < maxKeptWait }

// choose returns how long and in which way the loop waits next. timeout is the longest that it may, or
// forever.
func (w *waiter) choose(timeout time.Duration, clock func() time.Duration) (time.Duration, kernel.Wait) {
	if timeout == 0 {
		w.timeout = 0
		return 0, kernel.Keep
	}
	how := kernel.Keep
	w.plansAPause = false
	monitor := &w.all.monitor
	switch {
	case monitor.isAsleep.Load() && w.waited < maxUnwatchedWait:
		timeout = atMost(timeout, maxUnwatchedWait)
	case w.keeps:
		timeout = atMost(timeout, maxKeptWait)
	case w.isBusy() && !w.mayKeep:
		how = kernel.Offer
	default:
		how = kernel.Release
		justHadTurn := w.waited == 0
		w.plansAPause = justHadTurn && w.all.keepers.Load() == 0 && monitor.isWorthPausing()
		if w.plansAPause {
			timeout = atMost(timeout, silenceBeforePause)
		}
	}
	w.timeout, w.beganAt = timeout, clock()
	return timeout, how
}

func atMost(timeout, limit time.Duration) time.Duration {
	if timeout == forever {
		return limit
	}
	return min(timeout, limit)
}

// noteTurn records a wait that brought work, and decides whether the loop keeps its processor in the next.
func (w *waiter) noteTurn(now time.Duration) {
	if w.timeout != 0 {
		w.waited += now - w.beganAt
	}
	w.averageWait = movingAverage(w.averageWait, w.waited)
	w.waited = 0
	if w.isBusy() {
		w.setKeeps(true)
		return
	}
	isSteady := w.all.noteTurn(now)
	otherKeepers := w.all.keepers.Load()
	if w.keeps {
		otherKeepers--
	}
	w.setKeeps(isSteady && otherKeepers == 0)
}

// noteSilence records a wait that brought no work. It then joins the loops' pause for the monitor, starts
// one, or notes that the monitor is awake.
func (w *waiter) noteSilence(now time.Duration, signalled bool) {
	if w.timeout == 0 {
		return
	}
	took := now - w.beganAt
	w.waited += took
	if w.waited >= maxKeptWait {
		w.setKeeps(false)
	}
	wasInterrupted := w.timeout == forever || took < w.timeout
	monitor := &w.all.monitor
	switch {
	case signalled:
		monitor.joinPause()
	case wasInterrupted:
		monitor.noteAwake()
	case w.plansAPause && w.all.silence(now) >= silenceBeforePause:
		monitor.putToSleep(w.all.wakeAll)
	}
}

func (w *waiter) setKeeps(keeps bool) {
	switch {
	case !w.mayKeep || keeps == w.keeps:
		return
	case keeps:
		w.all.keepers.Add(1)
	default:
		w.all.keepers.Add(-1)
	}
	w.keeps = keeps
}
