//go:build !race

// The simulation has one thread, which gives the race detector nothing to find.

package store

import (
	"flag"
	"fmt"
	"hash/maphash"
	"math/rand/v2"
	"runtime/debug"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/warmshelf/warmshelf/internal/store/counts"
)

// The simulation drives the real store from one goroutine. A seed decides all else: the options,
// the requests, the faults, how long each step takes and whose step comes next. So a seed that
// fails does so again in the same step:
//
//	go test ./internal/store -run 'Simulation$' -seed 17 -seeds 1
//
// sim_world_test.go has the machine, sim_actors_test.go the background work, sim_client_test.go
// the requests, and sim_checks_test.go what must hold.

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of the simulation; 0 draws one")
	seedCount = flag.Int("seeds", 24, "how many seeds the simulation runs")
)

const (
	episodes        = 5
	stepsPerEpisode = 6000
)

func TestSimulation(t *testing.T) {
	first := *firstSeed
	if first == 0 {
		first = uint64(rand.Uint32())
	}
	var seen counts.Counts
	for seed := first; seed < first+uint64(*seedCount); seed++ {
		for counter, n := range simulate(t, seed).seen {
			seen[counter] += n
		}
	}
	if *seedCount < 24 || t.Failed() {
		return
	}
	for name, counter := range map[string]counts.Counter{
		"compressions": counts.Compressions, "refusals": counts.RefusedNoMemory, "expiries": counts.Expired,
		"hits on flash": counts.FlashHits, "failed reads": counts.FlashMisses, "rescues": counts.Rescues,
		"evictions for memory": counts.EvictedForMemory, "evictions for full flash": counts.EvictedForFullFlash,
		"evictions for failing flash": counts.EvictedForFailingFlash, "waits for flash": counts.DelayNanoseconds,
	} {
		if seen[counter] == 0 {
			t.Errorf("no seed led to %s", name)
		}
	}
}

func TestASeedOfTheSimulationReplaysExactly(t *testing.T) {
	for seed := uint64(1); seed <= 3; seed++ {
		first, again := simulate(t, seed), simulate(t, seed)
		if first.history.Sum64() != again.history.Sum64() || first.seen != again.seen {
			t.Errorf("seed %d took another course", seed)
		}
	}
}

// A simulation is one seed's run.
type simulation struct {
	*world
	t    *testing.T
	seed uint64

	store   *Store
	checker *Worker // of the checks, between steps
	actors  []*actor
	clients []*simClient
	movers  []*simMover
	model   simModel
	mix     mix

	steps   int
	history maphash.Hash  // of all outcomes
	seen    counts.Counts // over all restarts
}

var historySeed = maphash.MakeSeed()

// A violation ends a simulation.
type violation string

func (s *simulation) fail(format string, args ...any) { panic(violation(fmt.Sprintf(format, args...))) }

func simulate(t *testing.T, seed uint64) (s *simulation) {
	s = &simulation{t: t, seed: seed, world: newWorld(seed)}
	s.history.SetSeed(historySeed)
	defer s.reportFailure()
	s.model = newSimModel(s)
	s.start()
	s.serve()
	for range episodes {
		s.runEpisode()
	}
	s.checkEmptiedCache()
	s.stop()
	s.close()
	return s
}

func (s *simulation) reportFailure() {
	cause := recover()
	if _, isViolation := cause.(violation); !isViolation && cause != nil {
		cause = fmt.Sprintf("%v\n%s", cause, debug.Stack())
	}
	if cause != nil {
		s.t.Errorf("seed %d, step %d: %v\n%v\n%+v", s.seed, s.steps, cause, s.setup, s.mix)
	}
}

func (s *simulation) storeOptions() Options {
	opts := s.setup.Options
	opts.Clock, opts.CPU = s.world, s.world
	opts.Hash = func(key []byte) uint64 { return xxhash.Sum64(key) * (2*s.seed + 1) }
	return opts
}

func (s *simulation) start() {
	opts := s.storeOptions()
	opts.Flash = s.openFlash()
	var err error
	s.store, err = New(opts)
	if err != nil {
		s.fail("%v", err)
	}
	s.checker = s.store.NewWorker()
}

func (s *simulation) close() {
	all := s.store.Stats().Counts
	for counter := range s.seen {
		s.seen[counter] += all.Total(counts.Counter(counter))
	}
	s.store.Close()
	if device := s.store.Flash(); device != nil {
		device.Close()
	}
}

func (s *simulation) runEpisode() {
	s.mix = s.drawMix()
	for _, a := range s.actors {
		a.weight = []int{1, 4, 16, 16}[s.random.IntN(4)]
	}
	for range stepsPerEpisode {
		if s.random.IntN(600) == 0 {
			s.disturb()
		}
		if a := s.pickActor(); a.isReady(s.now) {
			s.step(a)
		} else {
			s.now += 10 * time.Microsecond
		}
	}
	s.settle()
	s.checkAtRest()
	if s.random.IntN(3) == 0 {
		s.restart()
	}
}

func (s *simulation) pickActor() *actor {
	for {
		if a := s.actors[s.random.IntN(len(s.actors))]; s.random.IntN(16) < a.weight {
			return a
		}
	}
}

func (s *simulation) step(a *actor) {
	s.steps++
	s.readings = 0
	s.work(time.Duration(2+s.random.IntN(60)) * time.Microsecond)
	s.model.beginStep()
	a.step()
	s.checkStep()
}

func (s *simulation) disturb() {
	switch n := s.random.IntN(20); {
	case n < 6: // a thread is not scheduled, or a disk stands still
		s.pickActor().stalledUntil = s.now + time.Duration(s.random.IntN(400))*time.Millisecond
	case n < 10: // the whole process is stopped
		s.now += time.Duration(s.random.IntN(1500)) * time.Millisecond
	case n < 16:
		s.drawDiskFaults()
	case n < 18:
		s.resize()
	case n < 19:
		s.store.Lend(s.random.Int64N(s.store.WholeLimit()) * s.random.Int64N(2))
	case s.random.IntN(2) == 0:
		s.checker.Begin()
		s.checker.Flush(Past)
		s.model.clear()
	}
}

func (s *simulation) resize() {
	limit := max(s.drawLimit(), 2*int64(s.setup.MaxValue))
	if err := s.store.SetLimit(limit); err != nil {
		s.fail("a limit of %d: %v", limit, err)
	}
	s.setup.Limit = limit
}

// settle lets the requests under way end, and the short-lived items expire, and then runs until
// nobody has work left.
func (s *simulation) settle() {
	s.mix.isOver = true
	s.healDisks()
	s.store.Lend(0)
	s.runFor(longestRequest + longestLife)
	for _, c := range s.clients {
		if c.request != nil {
			s.fail("%v has not ended", c.request)
		}
	}
}

// runFor gives all actors their turns for some time, and returns the steps that they took.
func (s *simulation) runFor(d time.Duration) (steps int) {
	const mostSteps = 200_000
	for end := s.now + d; s.now < end; {
		next := end
		for _, a := range s.actors {
			if a.isReady(s.now) {
				s.step(a)
				steps++
				next = s.now
			}
			next = min(next, a.nextTurn(s.now))
		}
		s.now = max(s.now, next)
		if steps > mostSteps {
			s.fail("the store does not come to rest")
		}
	}
	return steps
}
