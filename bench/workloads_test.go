package main

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

func TestZipfIsOneOverRank(t *testing.T) {
	const ranks, draws = 5, 500_000
	const harmonic = 1 + 1./2 + 1./3 + 1./4 + 1./5
	var dice random
	var counts [ranks]float64
	for range draws {
		counts[dice.zipf(ranks)]++
	}
	for i, count := range counts {
		if want := draws / harmonic / float64(i+1); math.Abs(count/want-1) > 0.02 {
			t.Errorf("rank %d was drawn %v times, want about %.0f", i+1, count, want)
		}
	}
}

func TestPipelineHasItsShape(t *testing.T) {
	const batches, keys = 5000, 100
	w := pipeline
	w.keys = keys
	source, seen, sets := new(bench).traffic(w, speedMemory).generator(0).batch, map[uint64]int{}, 0
	var batch []wire.Request
	for range batches {
		batch = source(batch)
		for _, r := range batch {
			seen[r.Item]++
			if r.Set {
				sets++
			}
		}
	}
	if share := float64(sets) / (batches * 32); math.Abs(share-0.1) > 0.005 || len(seen) != keys {
		t.Errorf("%v of the requests are sets, over %d keys", share, len(seen))
	}
	for item, count := range seen {
		if math.Abs(float64(count)/(batches*32/keys)-1) > 0.15 {
			t.Errorf("item %d was asked for %d times", item, count)
		}
	}
}

// With a cache that never evicts, only the first request for a key misses,
// however the requests fall into batches.
func TestLookAsideCountsAsAClientWithoutAPipeline(t *testing.T) {
	const requests, uncounted = 1001, 45
	var dice random
	want, asked := 0, map[uint64]bool{}
	client := missClient{missPlan: missPlan{requests: requests, uncounted: uncounted, next: func(i int) access {
		item := uint64(dice.zipf(300))
		if !asked[item] && i >= uncounted {
			want++
		}
		asked[item] = true
		return access{wire.Request{Item: item}, true}
	}}}
	cache, hits := map[uint64]bool{}, 0
	for batch := client.nextBatch(nil); len(batch) > 0; batch = client.nextBatch(batch) {
		for i, r := range batch {
			switch {
			case r.Set:
				cache[r.Item], batch[i].Outcome = true, wire.Stored
			case cache[r.Item]:
				batch[i].Outcome = wire.Hit
				hits++
			default:
				batch[i].Outcome = wire.Miss
			}
		}
	}
	if client.misses != want || len(cache) != len(asked) || hits != requests-len(asked) {
		t.Errorf("got %d misses, %d items and %d hits; want %d, %d and %d",
			client.misses, len(cache), hits, want, len(asked), requests-len(asked))
	}
}

// With a cache that never evicts, a delayed read always hits, and comes as late as its name says.
func TestDelayedReadsComeOnceAndOnTime(t *testing.T) {
	b := &bench{options: options{quick: true}}
	for _, planner := range []missPlanner{oncePlan(50), onceBesideZipfPlan(50), onceAfterHotPlan(50)} {
		plan, written, reads := planner(b), 0, 0
		for i := range plan.requests {
			switch a := plan.next(i); {
			case a.refill:
			case a.Set && a.Item == uint64(written):
				written++
			case !a.Set && a.Item == uint64(reads) && written-reads-1 == b.peerCapacity()/2:
				reads++
			default:
				t.Fatalf("request %d is %+v after %d writes and %d reads", i, a, written, reads)
			}
		}
		if reads < 3*b.peerCapacity() {
			t.Errorf("only %d reads", reads)
		}
	}
}

func TestAReaderThatDoesNotRefillStoresNothing(t *testing.T) {
	set := itemsOfSize(1, 1)
	client := missClient{missPlan: missPlan{requests: 100, uncounted: 10, next: func(int) access { return set.read(0) }}}
	for batch := client.nextBatch(nil); len(batch) > 0; batch = client.nextBatch(batch) {
		for i := range batch {
			if batch[i].Outcome = wire.Miss; batch[i].Set {
				t.Fatal("a miss was refilled")
			}
		}
	}
	if client.gets != 90 || client.misses != 90 {
		t.Errorf("got %d misses in %d gets, want 90 in 90", client.misses, client.gets)
	}
}

// Every second get is of a large value that always misses.
func TestMissedBytesWeighEachGetByItsValue(t *testing.T) {
	for largeSize, wantShare := range map[int]float64{100: 0.5, 900: 0.9} {
		sets := []items{itemsOfSize(0, 100), itemsOfSize(0, largeSize)}
		next := func(i int) access { return sets[i%2].lookUp(i) }
		client := missClient{missPlan: missPlan{requests: 100, uncounted: 10, next: next}}
		for batch := client.nextBatch(nil); len(batch) > 0; batch = client.nextBatch(batch) {
			for i, r := range batch {
				batch[i].Outcome = []wire.Outcome{wire.Hit, wire.Miss}[r.Item%2]
			}
		}
		if client.missRatio() != 0.5 || client.byteMissRatio() != wantShare || client.sizesVary != (largeSize != 100) {
			t.Errorf("large values of %d B: got %+v", largeSize, client.missCounts)
		}
	}
}

func TestQuantilesFollowTheirWeights(t *testing.T) {
	const draws = 1_000_000
	weights := make([]float64, 100_000)
	var total float64
	for i := range weights {
		weights[i] = math.Pow(float64(i+1), -1.21)
		total += weights[i]
	}
	q, counts := weightedQuantiles(weights), make([]float64, len(weights))
	for dice, i := random(0), 0; i < draws; i++ {
		counts[q.draw(dice.next())]++
	}
	for from, to := 0, 1; to <= len(weights); from, to = to, to*10 {
		var got, want float64
		for i := from; i < to; i++ {
			got, want = got+counts[i], want+draws*weights[i]/total
		}
		if math.Abs(got/want-1) > 0.02 {
			t.Errorf("ranks %d to %d were drawn %v times, want about %.0f", from+1, to, got, want)
		}
	}
}

// Every get hits here, so each gets leads to a cas.
func TestShapesHaveTheirMixAndSizes(t *testing.T) {
	type shares struct{ plainSets, adds, gets, cas, meanSize, keysPerGet float64 }
	for name, want := range map[string]shares{
		"web":        {0.25, 0, 0, 0, 811, 1},
		"chunks":     {0.2, 0, 0, 0, 581_400, 4},
		"twitter-52": {0, 0.04, 0.02, 0.02, 273, 1},
		"twitter-12": {0.8, 0, 0, 0, 1030, 1},
	} {
		w := speedShapes[slices.Index(names(speedShapes), name)]
		g := (&bench{options: options{quick: true}}).traffic(w, speedMemory).generator(0)
		var got shares
		var commands, keys, stores float64
		for batch := g.batch(nil); commands < 400_000; batch = g.batch(batch) {
			commands, keys = commands+float64(w.depth), keys+float64(len(batch))
			for i, r := range batch {
				batch[i].Outcome = wire.Hit
				switch {
				case r.Variant == wire.Add:
					got.adds++
				case r.Variant == wire.WithToken:
					got.gets++
				case r.Variant == wire.CompareAndSwap:
					got.cas++
				case r.Set:
					got.plainSets++
				}
				if r.Set {
					stores, got.meanSize = stores+1, got.meanSize+float64(r.Size)
				}
			}
		}
		for what, pair := range map[string][2]float64{
			"sets": {got.plainSets / commands, want.plainSets}, "adds": {got.adds / commands, want.adds},
			"gets": {got.gets / commands, want.gets}, "cas": {got.cas / commands, want.cas},
			"mean size": {got.meanSize / stores, want.meanSize}, "keys per get": {(keys - stores) / (commands - stores), want.keysPerGet},
		} {
			if math.Abs(pair[0]-pair[1]) > 0.03*pair[1] {
				t.Errorf("%s: %s is %v, want %v", name, what, pair[0], pair[1])
			}
		}
	}
}

func TestEverySideGetsItsTurns(t *testing.T) {
	var order []int
	var sides []turn
	for i := range 3 {
		sides = append(sides, func(time.Duration) (tally, error) {
			order = append(order, i)
			return tally{elapsed: time.Duration(i + 1)}, nil
		})
	}
	results, err := (&bench{options: options{rounds: 2}}).takeTurns(4, sides)
	if want := []int{0, 2, 1, 0, 1, 2, 0, 2, 1, 0, 1, 2, 0, 2, 1}; err != nil || !slices.Equal(order, want) {
		t.Fatalf("got the order %v and error %v", order, err)
	}
	for i, got := range results {
		if round := (tally{elapsed: time.Duration(2 * (i + 1))}); !slices.Equal(got, rounds{round, round}) {
			t.Errorf("side %d has the rounds %v", i, got)
		}
	}
}

func TestBadOptionsNameTheirFault(t *testing.T) {
	for args, want := range map[string]string{
		"--quick":                          "--memcached",
		"--memcached m --only speed,zpif":  `"zpif"`,
		"--memcached m --rounds 0":         "--rounds",
		"--memcached m --seconds NaN":      "--seconds",
		"--memcached m --trace no/such.gz": "no/such.gz",
		"--memcached m --turns 0":          "--turns",
		"--memcached m --backend kqueue":   "--backend",
		"--memcached m --corpus no/such":   "no/such",
		"--memcached m --only corpus-zipf": "--corpus",
		"--alone 5":                        "--only",
		"--alone 5 --only speed":           "one workload",
		"--alone 5 --only zipf":            "one workload",
		"--memcached m speed":              `"speed"`,
	} {
		if _, err := parseOptions(strings.Fields(args)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want it to name %s", args, err, want)
		}
	}
}
