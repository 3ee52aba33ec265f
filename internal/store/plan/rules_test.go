package plan

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

const limit = 4096

// A change makes a case out of a cache that is full of fresh items, beyond what it promises to keep.
type change func(*State, *Effort)

func full(changes ...change) (*State, *Effort) {
	s, e := new(State), new(Effort)
	s.Memory = Memory{Limit: limit, MayEvict: true, Room: -1, SmallShare: 0.5}
	s.Memory.Queues[eviction.Small].Fresh = limit
	s.CPU = CPU{HasQuota: true, IsSpare: true, IsAmple: true, HasFullShare: true, HasShare: true, HasTightShare: true}
	for _, apply := range changes {
		apply(s, e)
	}
	return s, e
}

func fitting(s *State, _ *Effort)     { s.Memory.Room = 1 << 20 }
func noEviction(s *State, _ *Effort)  { s.Memory.MayEvict = false }
func flushed(s *State, _ *Effort)     { s.Memory.HasFlushed = true }
func expired(s *State, _ *Effort)     { s.Memory.HasExpired = true }
func sparseIndex(s *State, _ *Effort) { s.Memory.IndexIsSparse = true }
func compact(s *State, _ *Effort)     { s.Memory.IsCompact = true }
func growing(s *State, _ *Effort)     { s.Memory.WouldGrow = true }
func compressing(s *State, _ *Effort) { s.Compression.On = true }
func fruitless(s *State, _ *Effort)   { s.Compression.IsFruitless = true }
func noQuota(s *State, _ *Effort)     { s.CPU.HasQuota = false }
func noShare(s *State, _ *Effort)     { s.CPU.HasShare = false }

func busy(s *State, _ *Effort)       { s.CPU.IsSpare, s.CPU.IsAmple = false, false }
func skipped(s *State, _ *Effort)    { s.Compression.HasSkipped = true }
func background(s *State, _ *Effort) { s.CPU.IsBackground = true }
func manyQuick(s *State, _ *Effort)  { s.Compression.HasManyQuick = true }
func inDebt(s *State, _ *Effort)     { s.Compression.Codecs = 1 << 20 }

func evicting(s *State, _ *Effort)    { s.Memory.EvictedLately = true }
func littleIsDue(s *State, _ *Effort) { s.Memory.Queues[eviction.Small].Fresh = limit / 64 }
func examined(s *State, _ *Effort)    { s.Memory.Queues[eviction.Small] = Stages{Examined: limit} }
func onlyStubs(s *State, _ *Effort)   { s.Memory.Queues[eviction.Small] = Stages{Offloaded: limit} }

func waste(bytes int) change     { return func(s *State, _ *Effort) { s.Memory.Waste = bytes } }
func free(pages int) change      { return func(s *State, _ *Effort) { s.Memory.Free = pages } }
func flash(c Condition) change   { return func(s *State, _ *Effort) { s.Flash.Condition = c } }
func demand(pages int) change    { return func(s *State, _ *Effort) { s.Flash.Demand = pages } }
func readLoad(l ReadLoad) change { return func(s *State, _ *Effort) { s.Compression.ReadLoad = l } }
func failed(step Step) change    { return func(_ *State, e *Effort) { e.Note(step, false) } }

func taken(step Step, times int) change {
	return func(_ *State, e *Effort) {
		for range times {
			e.Note(step, true)
		}
	}
}

type rule struct {
	name    string
	changes []change
	want    Step
}

func when(name string, want Step, changes ...change) rule { return rule{name, changes, want} }

func check(t *testing.T, decide func(*State, *Effort) Step, rules ...rule) {
	t.Helper()
	for _, r := range rules {
		if got := decide(full(r.changes...)); got != r.want {
			t.Errorf("%s: step %d, want %d", r.name, got, r.want)
		}
	}
}

func TestShortage(t *testing.T) {
	check(t, Shortage,
		when("nothing else helps", Evict),
		when("a flush has left segments", FreeFlushed, flushed, expired, waste(pages.Size)),
		when("items have expired", Sweep, expired, waste(WorthwhileWaste)),
		when("waste is cheaper than a sweep", Compact, expired, waste(cheapWaste)),
		when("a sweep has found nothing", Evict, expired, failed(Sweep)),
		when("the index is sparse", MergeIndex, sparseIndex),
		when("little waste", Evict, waste(LeastWaste)),
		when("little waste, and the items fit", Compact, waste(LeastWaste), fitting),
		when("no waste in sight, and the items fit", SearchAll, fitting),
		when("no waste anywhere", Evict, fitting, compact),
		when("compactions gain no page", Evict, waste(WorthwhileWaste), taken(Compact, maxCompactions)),
		when("no eviction, and little waste", Compact, noEviction, waste(LeastWaste)),
		when("no eviction", Stop, noEviction),
		when("the old end is hot", EvictAnywhere, taken(Evict, orderlyEvictions)),
		when("all is hot", EvictHot, taken(Evict, selectiveEvictions)),
		when("all is spared", EvictAll, taken(EvictHot, sparingEvictions)),
		when("all is pinned", Stop, taken(EvictHot, maxEvictions)),
		when("flash is behind", EvictUnwritten, flash(Writable)),
		when("flash has taken all", Evict, flash(Writable), onlyStubs),
	)
}

func TestAhead(t *testing.T) {
	check(t, func(s *State, e *Effort) Step { return Ahead(s, 1, e) },
		when("no compression", Stop),
		when("a dead segment spares fresh memory", Compact, growing, waste(NearlyAllWaste)),
		when("memory is short", Compress, compressing),
		when("maintenance has time for the little that is due", Stop, compressing, littleIsDue, evicting),
		when("it has none", Compress, compressing, littleIsDue, evicting, busy),
		when("to wait for it would cost the first items", Compress, compressing, littleIsDue),
		when("the items fit", Stop, compressing, fitting),
		when("much is free", Stop, compressing, free(limit/2)),
		when("the last values did not shrink", PassOver, compressing, fruitless),
		when("no share is left, but some memory", Stop, compressing, noShare, free(1)),
		when("a flood, in which the codecs have yet to pay", Compress, compressing, noShare, inDebt),
		when("no quota and no memory is left", Skip, compressing, noQuota),
		when("no quota is left, and no eviction", Stop, compressing, noQuota, noEviction),
		when("the writer has done its part", Stop, compressing, taken(Compress, 2*compressionStepsPerPage)),
	)
}

func TestBackground(t *testing.T) {
	check(t, Background,
		when("nothing to do", Stop),
		when("nothing to do, and no quota", Stop, noQuota),
		when("items have expired", Sweep, expired),
		when("a segment is dead", Compact, waste(pages.Size)),
		when("a segment is nearly dead", Stop, waste(pages.Size-1)),
		when("a shrink has left items far apart", Relocate, func(s *State, _ *Effort) { s.Memory.IsScattered = true }),
		when("memory is short", Compress, compressing),
		when("requests have used the cores", Wait, compressing, busy),
		when("new values come before skipped ones", Compress, compressing, skipped),
		when("only skipped ones are left", Revisit, compressing, examined, skipped, free(limit/2)),
		when("and no time", Wait, compressing, examined, skipped, noShare),
		when("values were compressed in a hurry", Tighten, compressing, examined, background, manyQuick),
		when("and the cores are still busy", Wait, compressing, examined, background, manyQuick, busy),
		when("and are read much", Stop, compressing, examined, background, manyQuick, readLoad(1)),
		when("requests have used the quota", Wait, compressing, noQuota),
	)
}

func TestTheMethodIsTheBestThatLeavesTimeOver(t *testing.T) {
	for name, c := range map[string]struct {
		changes []change
		want    Method
	}{
		"compression keeps up":   {[]change{examined, background}, Tight},
		"a request waits":        {[]change{examined}, Coded},
		"it is behind":           {nil, Quick},
		"the cores are busy":     {[]change{examined, background, busy}, Coded},
		"much has to be decoded": {[]change{examined, readLoad(1)}, Quick},
	} {
		if s, _ := full(c.changes...); s.Method() != c.want {
			t.Errorf("%s: method %d, want %d", name, s.Method(), c.want)
		}
	}
}

func TestTheReadLoadFollowsTheShareOfDecoding(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		from, want     ReadLoad
		used, decoding time.Duration
	}{
		"heavy":                 {0, 1, 900 * ms, 400 * ms},
		"heavy, at the top":     {4, 4, 900 * ms, 400 * ms},
		"heavy, but half idle":  {1, 1, 100 * ms, 40 * ms},
		"no longer busy":        {4, 3, 100 * ms, 40 * ms},
		"moderate":              {2, 2, 900 * ms, 80 * ms},
		"light":                 {2, 1, 900 * ms, 30 * ms},
		"light, at the bottom":  {0, 0, 900 * ms, 0},
		"a few gets in silence": {1, 0, ms, ms / 2},
	} {
		if got := c.from.Next(Stretch{time.Second, c.used, c.decoding}); got != c.want {
			t.Errorf("%s: load %d, want %d", name, got, c.want)
		}
	}
}

func TestAReadLoadKeepsMoreValuesPlainUnlessNothingMayBeEvicted(t *testing.T) {
	window := func(changes ...change) int {
		s, _ := full(changes...)
		return s.Window(eviction.Main)
	}
	if none, most, kept := window(), window(readLoad(4)), window(readLoad(4), noEviction); none != limit/32 || most != limit/2 || kept != none {
		t.Errorf("windows of %d, %d and %d pages", none, most, kept)
	}
}

func TestMover(t *testing.T) {
	check(t, func(s *State, e *Effort) Step { return Mover(s, 1, e) },
		when("memory is short", Offload, flash(Writable)),
		when("enough is free", Stop, flash(Writable), free(limit/FlashHeadroomPart)),
		when("a request wants more than that", Offload, flash(Writable), free(limit/FlashHeadroomPart), demand(limit/4)),
		when("waste is cheaper than a write", Compact, flash(Writable), waste(WorthwhileWaste)),
		when("waste, and nothing to write to", Stop, flash(Failing), waste(WorthwhileWaste)),
		when("values are compressed first", Compress, flash(Writable), compressing),
		when("but not beyond the quota", Offload, flash(Writable), compressing, noQuota),
		when("the disk fails", Stop, flash(Failing)),
		when("the day's writes are spent", Stop, flash(OverBudget)),
		when("no room can be made", Stop, flash(Full), failed(Offload)),
		when("flash has taken all", Stop, flash(Writable), onlyStubs),
	)
}

func anyState(r *rand.Rand) *State {
	maybe := func() bool { return r.IntN(2) == 0 }
	s := new(State)
	s.Memory = Memory{
		Limit: 128 << r.IntN(12), MayEvict: maybe(), Room: r.Int64N(2) - 1, SmallShare: r.Float64(),
		HasExpired: maybe(), IndexIsSparse: maybe(), IsCompact: true, Waste: r.IntN(pages.Size),
	}
	some := func() int { return r.IntN(s.Memory.Limit >> r.IntN(7)) }
	s.Memory.Free = some() - 8
	for q := range s.Memory.Queues {
		s.Memory.Queues[q] = Stages{some(), some(), some()}
	}
	s.Flash.Condition = Condition(r.IntN(int(Failing) + 1))
	return s
}

func TestNoRequestWaitsForMoversThatAreAtRest(t *testing.T) {
	r, waits := rand.New(rand.NewPCG(1, 1)), 0
	for range 20_000 {
		s := anyState(r)
		wanted := 1 + r.IntN(s.Memory.Limit/2)
		if !MustWait(s, wanted) {
			continue
		}
		waits++
		s.Flash.Demand = wanted
		if IsPlenty(s.Memory.Free, wanted) || Mover(s, UsualBatch(s), new(Effort)) == Stop {
			t.Fatalf("a request waits for %d pages in %+v", wanted, s)
		}
	}
	if waits == 0 {
		t.Error("no request had to wait")
	}
}

func TestAShortageEndsEvenIfNoStepGainsAPage(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for range 2000 {
		s, e := anyState(r), new(Effort)
		for step := Shortage(s, e); step != Stop; step = Shortage(s, e) {
			e.Note(step, true)
			if e.steps > maxSweeps+maxMerges+maxCompactions+maxEvictions || (step.IsLastResort() && !s.Memory.MayEvict) {
				t.Fatalf("step %d follows %+v in %+v", step, e, s)
			}
		}
	}
}
