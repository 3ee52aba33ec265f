package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/report"
)

// restingMillicores is the target for a server that gets no requests.
const restingMillicores = 0.5

// runResting measures the CPU that servers use without any request.
func runResting(b *bench) ([]report.Table, error) {
	if !b.wants(resting) {
		return nil, nil
	}
	contenders := b.allContenders()
	var clocks []cpuClock
	for _, c := range contenders {
		s, err := b.start(c, setup{})
		if err != nil {
			return nil, fmt.Errorf("%s: %w", resting, err)
		}
		defer s.Close()
		clocks = append(clocks, s.CPUTime)
	}
	// Servers that sleep do not get in each other's way, so they share each round instead of taking turns.
	roundLength := 2 * b.pacedTurnLength()
	time.Sleep(2 * roundLength) // for what a server does only after its start
	results, err := watchClocks(clocks, b.rounds, func() { time.Sleep(roundLength) })
	if err != nil {
		return nil, fmt.Errorf("%s: %w", resting, err)
	}
	of := func(c *contender) report.Samples {
		return results[slices.Index(contenders, c)].samples(tally.millicores)
	}
	table := b.table(resting, "No requests: millicores (lower is better)",
		"Each server has its default options, no items and no connections. A millicore is a thousandth of a CPU.")
	for _, p := range b.pairings {
		table.Rows = append(table.Rows, report.Row{
			Name: p.label(resting), Subject: of(p.ours), Baseline: of(p.peer), Target: report.Under(restingMillicores),
		})
	}
	return []report.Table{table}, nil
}

// cpuClock reads a server's CPU time without waking it.
type cpuClock func() (time.Duration, error)

// watchClocks calls wait count times, and returns for each clock how far it went during each call.
func watchClocks(clocks []cpuClock, count int, wait func()) ([]rounds, error) {
	results := make([]rounds, len(clocks))
	for range count {
		start := time.Now()
		before, err := readClocks(clocks)
		if err != nil {
			return nil, err
		}
		wait()
		after, err := readClocks(clocks)
		if err != nil {
			return nil, err
		}
		elapsed := time.Since(start)
		for i := range clocks {
			results[i] = append(results[i], tally{elapsed: elapsed, cpu: after[i] - before[i]})
		}
	}
	return results, nil
}

func readClocks(clocks []cpuClock) ([]time.Duration, error) {
	var readings []time.Duration
	for _, read := range clocks {
		reading, err := read()
		if err != nil {
			return nil, err
		}
		readings = append(readings, reading)
	}
	return readings, nil
}
