package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// speedTables holds the family's results, with one of cpu and wall for each pairing.
type speedTables struct {
	cpu, wall         []report.Table
	dialects, latency report.Table
}

func (b *bench) newSpeedTables() *speedTables {
	var t speedTables
	for _, p := range b.pairings {
		cpu := p.table("speed", "Speed", "thousands of keys per second of server CPU (higher is better)",
			b.describe(b.tuned(speedMemory, speedHashPower)))
		cpu.Chart = true
		t.cpu = append(t.cpu, cpu)
		wall := p.table("speed-wall", "Speed by the clock", "thousands of keys per second",
			"The same turns. A server that is not busy all the time is waiting for the client.")
		wall.OffPage = true
		t.wall = append(t.wall, wall)
	}
	t.dialects = b.table("dialects", "Other protocols: thousands of keys per second of server CPU",
		"The pipeline workload on warmshelf alone, taking turns with classic `get` and `set`.")
	t.dialects.Subject, t.dialects.Baseline = "This protocol", "Classic"
	t.latency = b.table("speed-latency", "Latency with TLS: microseconds from when a request was due (lower is better)",
		"The same servers take turns in an open loop, at half of the peer's speed by the clock.")
	return &t
}

func runSpeed(b *bench) ([]report.Table, error) {
	if b.alone > 0 {
		return nil, b.runSpeedAlone(wanted(b, slices.Concat(speedShapes, dialectShapes))[0])
	}
	tables := b.newSpeedTables()
	for _, w := range speedShapes {
		var variants []shape
		if w == pipeline {
			variants = wanted(b, dialectShapes)
		}
		if !b.wants(w.name) && len(variants) == 0 {
			continue
		}
		if err := b.measureSpeed(w, variants, tables); err != nil {
			return nil, fmt.Errorf("%s: %w", w.name, err)
		}
	}
	return slices.Concat(tables.cpu, tables.wall, []report.Table{tables.dialects, tables.latency}), nil
}

// settledSession starts a server and brings it to where the workload can be timed.
func (b *bench) settledSession(c *contender, w *traffic) (*session, error) {
	return b.settledSessionWith(c, b.tuned(speedMemory, speedHashPower), w)
}

func (b *bench) settledSessionWith(c *contender, how setup, w *traffic) (*session, error) {
	s, err := b.openSession(c, how, w)
	if err != nil {
		return nil, err
	}
	if err = s.preload(s.requests); err == nil {
		err = s.settle(b)
	}
	if err != nil {
		defer s.Close()
		return nil, s.Explain(err)
	}
	return s, nil
}

func (b *bench) runSpeedAlone(w shape) error {
	s, err := b.settledSession(b.ours, b.traffic(w, speedMemory))
	if err != nil {
		return err
	}
	defer s.Close()
	return b.runAlone(w.name, s.PID(), s.explained(s.turn))
}

// measureSpeed gives the workload to every contender, and each variant to one more warmshelf.
func (b *bench) measureSpeed(w shape, variants []shape, tables *speedTables) error {
	contenders := b.allContenders()
	workloads := slices.Repeat([]*traffic{b.traffic(w, speedMemory)}, len(contenders))
	for _, v := range variants {
		contenders, workloads = append(contenders, b.ours), append(workloads, b.traffic(v, speedMemory))
	}
	var sessions []*session
	var sides []turn
	for i, c := range contenders {
		s, err := b.settledSession(c, workloads[i])
		if err != nil {
			return err
		}
		defer s.Close()
		sessions, sides = append(sessions, s), append(sides, s.explained(s.turn))
	}
	b.progress("%s has settled", w.name)
	before, err := sessions[0].readCleaning()
	if err != nil {
		return err
	}
	results, err := b.takeTurns(b.turns, sides)
	if err != nil {
		return err
	}
	after, err := sessions[0].readCleaning()
	if err != nil {
		return err
	}
	of := func(c *contender) rounds { return results[slices.Index(contenders, c)] }
	for i, p := range b.pairings {
		cpu, wall := speedRows(w, p, of(p.ours), of(p.peer))
		if p.ours == sessions[0].contender {
			cpu.Detail = strings.Trim(cpu.Detail+"; "+after.since(before), "; ")
		}
		b.progress("%s: %.2fx", p.label(w.name), cpu.Ratio())
		tables.cpu[i].Rows, tables.wall[i].Rows = append(tables.cpu[i].Rows, cpu), append(tables.wall[i].Rows, wall)
	}
	for i, v := range variants {
		tables.dialects.Rows = append(tables.dialects.Rows, report.Row{
			Name: v.name, Target: report.RatioAtLeast(v.target),
			Subject: results[len(results)-len(variants)+i].perCPUSecond(), Baseline: of(b.ours).perCPUSecond(),
		})
	}
	if w.latency {
		tables.latency.Rows, err = b.measureLatencyInTurns(w.name, sessions, of(b.peer).perSecond().Median()*1e3/2)
	}
	return err
}

func speedRows(w shape, p pairing, ours, peer rounds) (cpu, wall report.Row) {
	target := w.target
	if p.backend == epoll {
		target = cmp.Or(w.epollTarget, target)
	}
	cpu = report.Row{Name: w.name, Subject: ours.perCPUSecond(), Baseline: peer.perCPUSecond(), Target: report.RatioAtLeast(target)}
	wall = report.Row{Name: w.name, Subject: ours.perSecond(), Baseline: peer.perSecond()}
	ourTotal, peerTotal := ours.total(), peer.total()
	wall.Detail = fmt.Sprintf("servers busy %s and %s", ourTotal.busyShare(), peerTotal.busyShare())
	// A miss is cheaper than a hit, so the reader has to know of them.
	if ourTotal.counts[wire.Miss]+peerTotal.counts[wire.Miss] > 0 {
		cpu.Detail = fmt.Sprintf("misses %s and %s", ourTotal.missShare(), peerTotal.missShare())
	} else if refused := peerTotal.counts[wire.Refused]; refused > 0 {
		cpu.Detail = fmt.Sprintf("the peer refused %s requests", report.Count(refused))
	}
	return cpu, wall
}

// measureLatencyInTurns returns p50 and p99 for each pairing, with a sample from each turn.
func (b *bench) measureLatencyInTurns(name string, sessions []*session, perSecond float64) ([]report.Row, error) {
	p50, p99 := map[*contender]report.Samples{}, map[*contender]report.Samples{}
	var sides []turn
	for _, s := range sessions {
		sides = append(sides, s.explained(func(length time.Duration) (tally, error) {
			counts, latencies, err := s.client.RunAtRate(s.requests.next, perSecond, max(int(perSecond*length.Seconds()), 1))
			if err != nil {
				return tally{}, err
			}
			slices.Sort(latencies)
			p50[s.contender] = append(p50[s.contender], report.Percentile(latencies, 50))
			p99[s.contender] = append(p99[s.contender], report.Percentile(latencies, 99))
			return tally{}, s.checkRefusals(counts)
		}))
	}
	if _, err := b.takeTurns(b.halfTurns(), sides); err != nil {
		return nil, err
	}
	var rows []report.Row
	for _, p := range b.pairings {
		rows = append(rows,
			report.Row{Name: p.label(name + " p50"), Subject: b.medians(p50[p.ours]), Baseline: b.medians(p50[p.peer]), Detail: report.Number(perSecond) + " requests/s"},
			report.Row{Name: p.label(name + " p99"), Subject: b.medians(p99[p.ours]), Baseline: b.medians(p99[p.peer]), Target: report.RatioAtMost(1)})
	}
	return rows, nil
}

// medians turns a sample from each turn into one from each round. The first turn does not count.
func (b *bench) medians(turns report.Samples) (medians report.Samples) {
	turns = turns[1:]
	count := min(b.rounds, len(turns))
	for i := range count {
		medians = append(medians, turns[i*len(turns)/count:(i+1)*len(turns)/count].Median())
	}
	return medians
}
