package reclaim

import (
	"time"

	"github.com/warmshelf/warmshelf/internal/store/alarm"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/offload"
	"github.com/warmshelf/warmshelf/internal/store/plan"
)

// SmallBatchPause is the time after which a mover writes a batch that is smaller than usual.
const SmallBatchPause = 100 * time.Millisecond

// A phase is how far an offloader's batch has come.
type phase uint8

const (
	noBatch phase = iota
	gathered
	written
)

// An Offloader is a goroutine that keeps memory free by moving values to flash. It is not safe
// for concurrent use.
type Offloader struct {
	r     *Reclaimer
	mover *offload.Mover

	phase     phase
	hasFailed bool // to write all of its last batch
}

// NewOffloader returns one with a thread of its own. buffers are as for offload.Tier.NewMover.
func (s *Sources) NewOffloader(buffers []byte) *Offloader {
	r := s.NewReclaimer()
	return &Offloader{r: r, mover: s.Flash.NewMover(r.thread, buffers)}
}

// Run works until stop is closed. It waits for a batch that is worth a write, but takes a smaller
// one after a pause. Then it sleeps until a writer or maintenance finds memory short.
func (o *Offloader) Run(stop <-chan struct{}) {
	defer o.Close()
	timer := time.NewTimer(SmallBatchPause)
	defer timer.Stop()
	for leastBatch := 1; !isClosed(stop); {
		if o.Step(leastBatch) {
			continue
		}
		var pauseEnd <-chan time.Time
		if leastBatch > 1 {
			timer.Reset(SmallBatchPause)
			pauseEnd = timer.C
		}
		select {
		case <-stop:
		case <-o.r.Flash.Wake:
			leastBatch = o.UsualBatch()
		case <-pauseEnd:
			leastBatch = 1
		}
	}
}

// UsualBatch is the least batch of a mover that has just been woken.
func (o *Offloader) UsualBatch() int { return plan.UsualBatch(o.r.State()) }

func isClosed(stop <-chan struct{}) bool {
	select {
	case <-stop:
		return true
	default:
		return false
	}
}

// HasBatch reports that values have been gathered, and are not yet committed.
func (o *Offloader) HasBatch() bool { return o.phase != noBatch }

// Close finishes the batch under way.
func (o *Offloader) Close() {
	for o.HasBatch() {
		o.Step(1)
	}
	o.mover.Close()
}

// Step frees some memory, or takes its batch one phase further. It reports whether it should be
// called again at once.
func (o *Offloader) Step(leastBatch int) (worked bool) {
	switch o.phase {
	case gathered:
		o.hasFailed = !o.mover.Write()
		o.phase = written
		return true
	case written:
		o.mover.Commit()
		o.phase = noBatch
		return !o.hasFailed
	}
	o.r.thread.ReadClock()
	var effort plan.Effort
	for {
		step, worked := o.takeNextStep(leastBatch, &effort)
		if step == plan.Stop {
			o.r.Flash.EndDemand()
		}
		if worked || step == plan.Stop {
			return worked
		}
	}
}

func (o *Offloader) takeNextStep(leastBatch int, effort *plan.Effort) (step plan.Step, worked bool) {
	r, t := o.r, o.r.thread
	t.Enter()
	t.PublishIfDue()
	s := r.State()
	s.Memory.Waste = r.cleaner.findWaste(1, plan.WorthwhileWaste, false)
	r.readCPU(s)
	step = plan.Mover(s, leastBatch, effort)
	if step != plan.Offload {
		worked = r.take(step, s, effort)
	}
	if step == plan.Stop || step == plan.Offload {
		r.cleaner.beginEffort() // the next compactions are judged afresh
	}
	t.Leave()
	if step == plan.Offload {
		worked = o.beginBatch(s)
		effort.Note(step, worked)
	}
	return step, worked
}

func (o *Offloader) beginBatch(s *plan.State) bool {
	r := o.r
	s.Memory.Saved = r.Table.Encoded().Saved()
	if !o.mover.MakeRoom(plan.MayEvictFromFlash(s)) {
		return false
	}
	hasBatch := o.gather()
	if !hasBatch && r.State().FlashIsBehind() { // writers may be waiting for values that lie in open segments
		hasBatch = o.sealAll() && o.gather()
	}
	if !hasBatch {
		return false
	}
	o.phase = gathered
	// Another mover can work while this one waits for the disk. But movers whose writes fail would
	// wake each other, or themselves, for ever.
	if !o.hasFailed {
		alarm.Signal(r.Flash.Wake)
	}
	return true
}

func (o *Offloader) gather() bool {
	s := o.r.State()
	q, unwritten := s.ToOffload()
	return o.mover.Gather(q, unwritten, s.Backlog(q))
}

func (o *Offloader) sealAll() bool {
	t := o.r.thread
	t.Enter()
	found := items.SealAll(t)
	t.Leave()
	return found
}
