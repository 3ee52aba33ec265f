package reclaim

import (
	"time"

	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store/alarm"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/plan"
)

const (
	// The pause after maintenance has run out of work while much is being written.
	busyPause = 100 * time.Millisecond
	// It works for this long at a stretch, and then rests as long: half a core at most.
	workSlice = time.Millisecond
	// The pause while it has work that has to wait for flash, or for its share of the CPU.
	retryPause = 2 * workSlice

	shrinkStepPages = 8
)

// A Maintainer does the work that no request asks for: it drops expired items, frees dead
// segments, compresses and brings a lowered limit about. It is not safe for concurrent use.
type Maintainer struct {
	r          *Reclaimer
	reviewedAt expiry.Tick // when it last looked at the encoded items as a whole
	populated  pages.ID    // the last huge page that it has faulted in
}

// NewMaintainer returns one with a thread of its own.
func (s *Sources) NewMaintainer() *Maintainer { return &Maintainer{r: s.NewReclaimer()} }

// Run works until stop is closed. While little is written it looks for work only when the alarm
// Maintenance is nudged.
func (m *Maintainer) Run(stop <-chan struct{}) {
	wake := m.r.Maintenance
	timer := time.NewTimer(busyPause)
	defer timer.Stop()
	for awake := wake.Pause(timer, busyPause, stop); awake; {
		hadRung := wake.Reset()
		m.prepareHugePage()
		switch pause := m.workForSlice(); {
		case pause > 0:
			awake = wake.Pause(timer, pause, stop)
		case hadRung:
			awake = wake.Pause(timer, busyPause, stop)
		default:
			awake = wake.Await(stop)
		}
	}
}

// prepareHugePage spares requests the first touch of a huge page, which can take milliseconds.
func (m *Maintainer) prepareHugePage() {
	if first, memory := m.r.Table.Pool().NextHugePage(); memory != nil && first > m.populated {
		m.populated = first
		offheap.Populate(memory)
	}
}

// workForSlice returns how long to pause, or zero if there is no work left.
func (m *Maintainer) workForSlice() time.Duration {
	for start := time.Now(); time.Since(start) < workSlice; {
		if worked, retryIn := m.Step(); !worked {
			return retryIn
		}
	}
	return workSlice
}

// Step does one small piece of work, and reports whether there was any. If there is some that
// cannot be done yet, it says when to try again.
func (m *Maintainer) Step() (worked bool, retryIn time.Duration) {
	r, t := m.r, m.r.thread
	t.ReadClock()
	if m.reviewedAt != t.Now().Tick {
		m.reviewedAt = t.Now().Tick
		if r.Compressors != nil {
			r.Compressors.RetireDictionaries(t)
		}
		r.judgeReadLoad()
		r.Table.NoteSavings()
	}
	t.Enter()
	items.CatchUp(t)
	t.Publish()
	released := r.Table.Pool().ReleaseSurplus()
	shrank, mustWait := m.shrink()
	worked, retryIn = m.takeNextStep()
	if mustWait && retryIn == 0 {
		retryIn = retryPause
	}
	t.Free.Trim(0)
	t.Leave()
	return worked || released || shrank, retryIn
}

func (m *Maintainer) takeNextStep() (worked bool, retryIn time.Duration) {
	r := m.r
	s := r.State()
	if plan.WantsMovers(s) {
		alarm.Signal(r.Flash.Wake)
	}
	forCPU := r.readCPU(s)
	usage := r.Table.Pool().Usage()
	s.Memory.IsScattered = r.relocation.isDue(s, usage) && usage.Excess <= usage.Charge
	s.CPU.IsBackground = true
	s.Compression.HasManyQuick = r.examiner != nil && r.examiner.HasManyQuick()
	if !s.Memory.HasFlushed {
		s.Memory.Waste = r.cleaner.findWaste(thoroughScan, pages.Size, false)
	}
	for effort := (plan.Effort{}); ; {
		step := plan.Background(s, &effort)
		switch {
		case step == plan.Stop:
			return false, 0
		case step == plan.Wait:
			return false, max(forCPU, retryPause)
		case r.take(step, s, &effort):
			return true, 0
		case step == plan.FreeFlushed: // another thread was first
			return true, 0
		}
	}
}

// shrink gives a few pages back to the system while the pool's limit is above its goal. In a
// cache that may not evict, that falls only as clients delete.
func (m *Maintainer) shrink() (shrank, mustWait bool) {
	r := m.r
	usage := r.Table.Pool().Usage()
	if r.relocation.isDue(r.State(), usage) {
		usage.Excess -= usage.Charge // no item should go for bookkeeping that is about to be freed
	}
	n := min(usage.Excess, shrinkStepPages)
	if n <= 0 {
		return false, false
	}
	if plan.MustWaitToShrink(r.State(), n) {
		return false, true
	}
	shrank = r.thread.Reserve(n)
	r.thread.Free.Retire(n)
	return shrank, false
}
