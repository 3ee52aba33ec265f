package main

import (
	"fmt"

	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

const (
	growthFactor = 10
	// growthHashPower loads memcached's table most nearly as in the small cache.
	growthHashPower = 24
	// flatOverhead is how much the overhead per item may rise and count as flat.
	flatOverhead = 1.1
)

// grownCache is the pipeline workload at one size on one server.
type grownCache struct {
	*session
	overhead float64 // resident bytes per item beyond its key and value
	speeds   report.Samples
}

func (g *grownCache) fill(b *bench) error {
	empty, err := g.restingRSS()
	if err != nil {
		return err
	}
	b.progress("storing %s keys in %s", report.Count(g.requests.keys), g.contender.name)
	if err := g.preload(g.requests); err != nil {
		return err
	}
	full, err := g.RSS()
	if err != nil {
		return err
	}
	g.overhead = float64(full-empty)/float64(g.requests.keys) - wire.KeySize - smallValue
	return g.settle(b)
}

func runGrowth(b *bench) ([]report.Table, error) {
	grown := pipeline
	grown.keys *= growthFactor
	sizes := []struct {
		*traffic
		how setup
	}{
		{b.traffic(pipeline, speedMemory), b.tuned(speedMemory, speedHashPower)},
		{b.traffic(grown, growthFactor*speedMemory), b.tuned(growthFactor*speedMemory, growthHashPower)},
	}
	caches := map[*contender][]*grownCache{}
	var sides []turn
	for _, c := range b.inTurn(0) {
		for _, size := range sizes {
			s, err := b.openSession(c, size.how, size.traffic)
			if err != nil {
				return nil, err
			}
			defer s.Close()
			cache := &grownCache{session: s}
			if err := cache.fill(b); err != nil {
				return nil, s.Explain(err)
			}
			caches[c], sides = append(caches[c], cache), append(sides, s.explained(s.turn))
		}
	}
	results, err := b.takeTurns(b.turns, sides)
	if err != nil {
		return nil, err
	}
	kept := report.Row{Name: "share of speed kept", Target: report.RatioAtLeast(1)}
	for i, c := range b.inTurn(0) {
		small, large := caches[c][0], caches[c][1]
		small.speeds, large.speeds = results[2*i].perCPUSecond(), results[2*i+1].perCPUSecond()
		for round := range small.speeds {
			b.record(&kept, c, large.speeds[round]/small.speeds[round])
		}
	}

	speeds := b.table("growth", "Growth: thousands of keys per second of server CPU (higher is better)",
		fmt.Sprintf("The pipeline workload with ten times the keys, beside its size under Speed. %s", b.describe(sizes[1].how)))
	for i, size := range sizes {
		speeds.Rows = append(speeds.Rows, report.Row{
			Name:    fmt.Sprintf("%s keys in -m %d", report.Count(size.keys), size.how.memory),
			Subject: caches[b.ours][i].speeds, Baseline: caches[b.peer][i].speeds,
		})
	}
	speeds.Rows = append(speeds.Rows, kept)

	overheads := b.table("overhead", "Growth: bytes of overhead per item (lower is better)",
		"The rise in RSS from storing the items, per item, less its key and value.")
	overheads.OffPage = true
	overheads.Subject, overheads.Baseline = report.Count(sizes[1].keys)+" keys", report.Count(sizes[0].keys)+" keys"
	for _, c := range b.inTurn(0) {
		overheads.Rows = append(overheads.Rows, report.Row{
			Name: c.name, Subject: report.Samples{caches[c][1].overhead}, Baseline: report.Samples{caches[c][0].overhead},
		})
	}
	overheads.Rows[0].Target = report.RatioAtMost(flatOverhead)
	return []report.Table{speeds, overheads}, nil
}
