package transport

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// The monitor looks 20 µs after it was woken, and a cold thread takes a while to get there.
	monitorPause = 500 * time.Microsecond
	// To put it to sleep and have it wake again costs about as much as so many turns for each
	// loop lose while it is awake.
	turnsPerLoop = 4
	// While it keeps being woken early, the turns before the next attempt double up to this factor.
	maxBackoff = 256
)

// A monitor stands for the thread of Go's runtime that preempts goroutines, sysmon.
//
// That thread goes to sleep when it finds all processors idle. Only a Go timer or an ordinary
// system call wakes it, and not a goroutine that starts to run. So if all loops pause together
// for a moment, they can afterwards keep their processors through any wait and are not preempted:
// a request then wakes one thread, as in a server written in C. The collector still interrupts
// them, and nothing but the cost depends on whether the monitor really sleeps.
type monitor struct {
	loops int64
	sleep func(time.Duration) // must not wake the monitor; nil if there is no such way

	isAsleep atomic.Bool
	turns    atomic.Int64 // since isAsleep changed
	backoff  atomic.Int64
	pause    atomic.Pointer[sync.WaitGroup] // while the loops pause together
}

func (m *monitor) breakEven() int64 { return turnsPerLoop * m.loops }

// noteTurn counts a turn of a loop that is not busy.
func (m *monitor) noteTurn() { m.turns.Add(1) }

// noteAwake is called by a loop that has been preempted.
func (m *monitor) noteAwake() {
	if !m.isAsleep.Swap(false) {
		return
	}
	if hasPaid := m.turns.Swap(0) >= 2*m.breakEven(); hasPaid {
		m.backoff.Store(1)
	} else {
		m.backoff.Store(min(2*max(1, m.backoff.Load()), maxBackoff))
	}
}

// isWorthPausing reports whether the turns since the monitor woke have lost as much as a pause costs.
func (m *monitor) isWorthPausing() bool {
	return m.sleep != nil && !m.isAsleep.Load() && m.turns.Load() >= m.breakEven()*max(1, m.backoff.Load())
}

// putToSleep pauses the calling loop. wakeAll must make the others call joinPause.
func (m *monitor) putToSleep(wakeAll func()) {
	pause := new(sync.WaitGroup)
	pause.Add(1)
	if m.pause.CompareAndSwap(nil, pause) {
		wakeAll()
		// The thread that polls the network for all goroutines gives that up to wake a loop, and
		// only the monitor would notice. After it has woken another goroutine, it polls again.
		go m.endLater(pause)
	}
	m.joinPause()
}

func (m *monitor) endLater(pause *sync.WaitGroup) {
	m.sleep(monitorPause)
	m.turns.Store(0)
	m.isAsleep.Store(true)
	m.pause.Store(nil)
	pause.Done()
}

// joinPause returns at once unless the loops are pausing.
func (m *monitor) joinPause() {
	if pause := m.pause.Load(); pause != nil {
		pause.Wait()
	}
}
