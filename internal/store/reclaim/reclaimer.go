// Package reclaim finds memory. It shows the planner the state of the cache, and takes the steps
// that it gets back: sweeping, compacting, compressing, moving to flash and evicting. It measures
// time and CPU, and leaves the choice between steps to the planner.
package reclaim

import (
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/warmshelf/warmshelf/internal/store/alarm"
	"github.com/warmshelf/warmshelf/internal/store/compressor"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/offload"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/plan"
)

// A thread wakes maintenance each time that it has taken so many pages.
const pagesPerAlarm = 32

// Sources are where the memory of one cache can come from. They are safe for concurrent use.
type Sources struct {
	Table       *items.Table
	Compressors *compressor.Set // nil without compression
	Flash       *offload.Tier   // nil without flash
	Maintenance *alarm.Alarm    // rings when much is written
	Threads     int             // that serve requests
	IsDense     bool            // compression may take more CPU

	quota, cores cpuBudget
	waiting      waitBudget
	decoding     decodingMeter
	seeds        atomic.Uint64

	_ [64]byte
	// The ticks of the last eviction or refusal, and of the last writer that skipped a segment.
	evictedAt, skippedAt atomic.Int64
}

// UseCPU keeps optional work within what requests leave of the CPU. Call it before there is a reclaimer.
func (s *Sources) UseCPU(cpu CPU) {
	if cpu != nil {
		s.quota.used, s.quota.cores = cpu.Used, cpu.Quota
		s.cores.used, s.cores.cores = cpu.Used, cpu.Cores
		s.cores.staleAfter = time.Millisecond // nothing is throttled if this budget is a little off
	}
}

// EvictedLately reports whether an item was evicted, or a write refused, in the last second.
func (s *Sources) EvictedLately(now expiry.Tick) bool {
	return isWithin(&s.evictedAt, expiry.Second, now)
}

func isWithin(at *atomic.Int64, ticks, now expiry.Tick) bool {
	then := expiry.Tick(at.Load())
	return then != 0 && now-then <= ticks
}

// noteTick writes at most once a tick, so that the cache line stays shared.
func noteTick(at *atomic.Int64, now expiry.Tick) {
	if at.Load() != int64(now) {
		at.Store(int64(now))
	}
}

// A Reclaimer finds memory for one thread. It is not safe for concurrent use.
type Reclaimer struct {
	*Sources
	thread     *items.Thread
	examiner   *compressor.Examiner // nil without compression
	cleaner    cleaner
	share      share
	relocation relocation

	state           plan.State
	pagesSinceAlarm int

	// Set during an import; see Importing.
	evictImported func() bool
	// An import that has had to evict goes on like that, even in a cache that may not. To compact
	// instead would bring the oldest items to the new end.
	importEvicts bool
}

// NewReclaimer returns a reclaimer with a new thread.
func (s *Sources) NewReclaimer() *Reclaimer {
	r := &Reclaimer{Sources: s, share: share{isDense: s.IsDense}}
	r.thread = s.Table.NewThread(r)
	r.cleaner = cleaner{thread: r.thread, flash: s.Flash, compressors: s.Compressors, random: rand.New(rand.NewPCG(s.seeds.Add(1), 0))}
	if s.Compressors != nil {
		r.examiner = s.Compressors.NewExaminer(r.thread)
	}
	return r
}

// Thread is the one that it finds memory for.
func (r *Reclaimer) Thread() *items.Thread { return r.thread }

// State reads the state of the cache, but for its waste and the CPU. It is good until the next call.
func (r *Reclaimer) State() *plan.State {
	t, log := r.thread, r.Table.Log()
	now, view := t.Now(), t.View()
	m := &r.state.Memory
	m.Limit, m.Free = int(r.Table.Limit()/pages.Size), r.Table.Pool().Spare()
	m.MayEvict = r.Table.MayEvict() || r.importEvicts
	m.Room, m.Saved, m.SmallShare = view.Room, view.Saved, view.Rules.SmallShare()
	m.EvictedLately = r.EvictedLately(now.Tick)
	for q := range eviction.Queues {
		stages := &m.Queues[q]
		stages.Fresh, stages.Examined = log.Pages(q, itemlog.Fresh), log.Pages(q, itemlog.Examined)
		stages.Offloaded = log.Pages(q, itemlog.Offloaded)
	}
	m.HasFlushed, m.HasExpired = log.HasFlushed(), log.HasDue(now.Due())
	m.IndexIsSparse, m.IsCompact = items.IndexIsSparse(t), r.cleaner.isCompact()
	m.Waste, m.WouldGrow, m.IsScattered = 0, false, false

	if r.examiner != nil {
		c := &r.state.Compression
		c.On = true
		c.Codecs, c.Uncharged = r.Compressors.Charged()
		c.HasUnfinished, c.IsFruitless = r.Compressors.HasUnfinished(), r.examiner.IsFruitless()
		c.HasSkipped, c.ReadLoad = r.examiner.HasSkipped(), r.ReadLoad()
		c.SkippedLately = isWithin(&r.skippedAt, expiry.Second/2, now.Tick)
	}
	if r.Flash != nil {
		r.state.Flash = r.Flash.State()
	}
	r.state.CPU = plan.CPU{}
	return &r.state
}

// readCPU adds the CPU to the state, which costs a system call or two. It returns how long
// background work has to wait for the quota, or for spare cores.
func (r *Reclaimer) readCPU(s *plan.State) time.Duration {
	if r.evictImported != nil {
		s.CPU = plan.CPU{HasQuota: true, HasFullShare: true, HasShare: true, IsImporting: true} // nobody is served yet, but all wait
		return 0
	}
	clock := r.Table.Clock()
	forQuota, _ := r.quota.wait(clock.Elapsed)
	forCores, isAmple := r.cores.wait(clock.Elapsed)
	s.CPU = plan.CPU{HasQuota: forQuota == 0, IsSpare: forCores == 0, IsAmple: isAmple}
	r.share.read(clock.Elapsed(), &s.CPU)
	return max(forQuota, forCores)
}

// Reclaim implements items.Reclaimer. It is the one place where a request's memory comes from.
func (r *Reclaimer) Reclaim(wanted int) bool {
	missing := wanted - r.thread.Free.Len()
	r.pagesSinceAlarm += missing
	if r.pagesSinceAlarm >= pagesPerAlarm {
		r.pagesSinceAlarm = 0
		r.Maintenance.Ring()
	}
	r.workAhead(missing)
	return r.thread.Free.Fill(wanted) || r.endShortage(wanted)
}

func (r *Reclaimer) workAhead(missing int) {
	free := &r.thread.Free
	before := free.Gained()
	s := r.State()
	if plan.WantsMovers(s) {
		alarm.Signal(r.Flash.Wake)
	}
	s.Memory.WouldGrow = r.Table.Pool().WouldGrow(missing)
	if s.Memory.WouldGrow {
		s.Memory.Waste = r.cleaner.findWaste(1, plan.NearlyAllWaste, false)
	}
	for effort := (plan.Effort{}); ; s = r.State() {
		if c := &s.Compression; s.WantsCompression() && (c.HasUnfinished || !c.IsFruitless) {
			r.readCPU(s)
		}
		step := plan.Ahead(s, missing, &effort)
		if step == plan.Stop {
			return
		}
		r.take(step, s, &effort)
		effort.Gained = free.Gained() - before
	}
}

// endShortage takes steps until the thread has its pages. Each page that it gains renews the effort.
func (r *Reclaimer) endShortage(wanted int) bool {
	t := r.thread
	var effort plan.Effort
	r.cleaner.beginEffort()
	for best := t.Free.Gained(); ; {
		t.PublishIfDue()
		s := r.State()
		s.Memory.Waste = r.cleaner.findWasteToKeep(plan.MustKeepAll(s))
		step := plan.Shortage(s, &effort)
		if step.IsLastResort() {
			noteTick(&r.evictedAt, t.Now().Tick)
		}
		switch {
		case step.IsLastResort() && r.evictImported != nil:
			if !r.evictImported() {
				return false
			}
		case step == plan.Stop:
			return false
		default:
			r.take(step, s, &effort)
		}
		if t.Free.Fill(wanted) {
			return true
		}
		if gained := t.Free.Gained(); gained > best {
			best, effort = gained, plan.Effort{}
			r.cleaner.beginEffort()
		}
	}
}

// take does any step but Offload, notes it in the effort, and reports whether it found work. The
// thread must be active.
func (r *Reclaimer) take(step plan.Step, s *plan.State, effort *plan.Effort) (worked bool) {
	t, c := r.thread, &r.cleaner
	switch step {
	case plan.FreeFlushed:
		worked = t.FreeFlushed()
	case plan.Sweep:
		worked = t.Sweep()
	case plan.MergeIndex:
		worked = items.MergeIndex(t)
	case plan.SearchAll:
		worked = c.compactAnyWaste()
	case plan.Compact:
		worked = c.compact()
	case plan.Relocate:
		r.relocation.step(t)
		worked = true
	case plan.Compress:
		q, backlog := s.ToCompress()
		worked = r.compress(q, backlog > 0, compressor.Orders{Method: s.Method(), EvictsCold: s.EvictsAtWindow(q)})
	case plan.Revisit:
		worked = r.revisit(s.Method())
	case plan.Tighten:
		worked = r.tighten()
	case plan.PassOver:
		q, _ := s.ToCompress()
		worked = r.examiner.PassOver(q) > 0
	case plan.Skip:
		effort.Skipped += r.skip(s)
		worked = true
	case plan.EvictUnwritten:
		worked = c.evictUnwritten(s)
	case plan.Evict, plan.EvictAnywhere, plan.EvictHot, plan.EvictAll:
		worked = c.evict(step, effort.Evictions())
	}
	effort.Note(step, worked)
	return worked
}

func (r *Reclaimer) compress(q eviction.Queue, mayBegin bool, how compressor.Orders) bool {
	start := r.Table.Clock().Elapsed()
	examined, worked := r.examiner.Step(q, mayBegin, how)
	r.chargeCompression(start, examined)
	return worked
}

func (r *Reclaimer) revisit(method plan.Method) bool {
	start := r.Table.Clock().Elapsed()
	examined, worked := r.examiner.Revisit(method)
	r.chargeCompression(start, examined)
	r.thread.Count(counts.RevisitedBytes, int64(examined)*pages.Size)
	return worked
}

func (r *Reclaimer) tighten() bool {
	start := r.Table.Clock().Elapsed()
	examined, worked := r.examiner.Tighten()
	r.chargeCompression(start, examined)
	return worked
}

func (r *Reclaimer) chargeCompression(start time.Duration, examined int) {
	took := r.Table.Clock().Elapsed() - start
	r.share.spend(took, examined)
	r.thread.Count(counts.CompressionNanoseconds, int64(took))
}

// skip returns the pages that it has passed over, and at least one.
func (r *Reclaimer) skip(s *plan.State) int {
	q, _ := s.ToCompress()
	skipped := max(1, r.examiner.Skip(q))
	r.share.skipped += skipped
	r.thread.Count(counts.UnexaminedBytes, int64(skipped)*pages.Size)
	noteTick(&r.skippedAt, r.thread.Now().Tick)
	return skipped
}

// DraftStep is how many of n bytes one step may add to a draft.
func (r *Reclaimer) DraftStep(n int) int {
	if n <= items.MaxDraftStep {
		return n
	}
	return min(n, max(items.MaxDraftStep, plan.FreeStep(r.State())*pages.Size))
}

// MayExpand reports whether a compressed value of some length, which is read often, may become
// plain again. It first compresses a little, so that the value displaces another from the window.
func (r *Reclaimer) MayExpand(length int) bool {
	s := r.State()
	if s.WantsCompression() {
		r.thread.Enter()
		r.readCPU(s)
		var effort plan.Effort
		r.take(plan.Ahead(s, 0, &effort), s, &effort)
		r.thread.Leave()
	}
	return plan.MayExpand(r.State(), length/pages.Size)
}

// MayRecache reports whether a value of some length, which is read often, may return from flash.
func (r *Reclaimer) MayRecache(length int) bool {
	switch plan.MayRecache(r.State(), length/pages.Size) {
	case plan.RecacheFreely:
		return true
	case plan.RecacheSparingly:
		return r.Flash.SpendOnRecache(int64(length), r.Table.Limit()/4, r.thread.Now().Tick)
	}
	return false
}

// Importing has the reclaimer call evict in the place of any step that would lose items, and
// compress without regard to its share of the CPU. evict reports whether it has found a victim.
func (r *Reclaimer) Importing(evict func() bool) { r.evictImported = evict }

// ShrinkImported is the first resort of the function given to Importing. It compresses a segment
// of the windows, or else evicts values that flash should have taken. It reports whether it has.
func (r *Reclaimer) ShrinkImported() bool {
	how := compressor.Orders{Method: plan.Coded}
	if r.examiner != nil && r.Compressors.HasStarted() && (r.compress(eviction.Small, true, how) || r.compress(eviction.Main, true, how)) {
		return true
	}
	s := r.State()
	return s.FlashIsBehind() && r.cleaner.evictUnwritten(s)
}

// EvictImported is the last resort of the function given to Importing. It cleans the oldest segment of a queue, and reports
// whether there was one.
func (r *Reclaimer) EvictImported(q eviction.Queue, evenHot bool) bool {
	r.importEvicts = true
	return r.cleaner.evictFrom(r.Table.Log().TakeOldest(q), evenHot, true)
}
