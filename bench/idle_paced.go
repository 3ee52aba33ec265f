package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// pacedShape is an open loop that leaves the server asleep most of the time.
// Its cost is that of waking and of background work, which a closed loop hides.
type pacedShape struct {
	shape
	perSecond int // requests, over all connections
	args      []string
}

var pacedShapes = []pacedShape{
	{shape: lightTraffic("trickle", 50, 1), perSecond: 5000, args: []string{"-t", "4"}},
	{shape: lightTraffic("quiet", 8, 0.6), perSecond: 100},
}

// defaultMemory is the -m of either server when it is given none.
const defaultMemory = 64

// lightTraffic has so few keys that all of them fit in defaultMemory.
func lightTraffic(name string, connections int, target float64) shape {
	return shape{name: name, connections: connections, depth: 1, mix: tenPercentSets, keys: 10_000, sizes: exactly(1000), target: target}
}

func (w pacedShape) interval() time.Duration { return time.Second / time.Duration(w.perSecond) }

// pacedTurnLength is a whole second, so that what a server does once a second falls into each turn once.
func (b *bench) pacedTurnLength() time.Duration {
	if b.quick {
		return 100 * time.Millisecond
	}
	return time.Second
}

// pacedTurns is a quarter of --turns, since each is long.
func (b *bench) pacedTurns() int { return (b.turns + 3) / 4 }

func runPaced(b *bench) ([]report.Table, error) {
	table := b.table("paced", "Light load: thousands of keys per second of server CPU (higher is better)",
		"Values have 1,000 B, and the servers may use every core. `trickle` is 5,000 requests a second over 50 connections, with `-t 4`."+
			" `quiet` is 100 a second over 8 connections, with default options.")
	for _, w := range wanted(b, pacedShapes) {
		rows, err := b.measurePaced(w)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", w.name, err)
		}
		table.Rows = append(table.Rows, rows...)
	}
	return []report.Table{table}, nil
}

// measurePaced returns a row for each pairing.
func (b *bench) measurePaced(w pacedShape) ([]report.Row, error) {
	contenders := b.allContenders()
	var sides []turn
	for _, c := range contenders {
		s, err := b.filledSession(c, w)
		if err != nil {
			return nil, err
		}
		defer s.Close()
		sides = append(sides, s.explained(s.pacedTurn(w.interval())))
	}
	results, err := b.takeTurnsOf(b.pacedTurnLength(), b.pacedTurns(), sides)
	if err != nil {
		return nil, err
	}
	of := func(c *contender) rounds { return results[slices.Index(contenders, c)] }
	var rows []report.Row
	for _, p := range b.pairings {
		row := pacedRow(w, p, of(p.ours), of(p.peer))
		b.progress("%s: %.2fx", row.Name, row.Ratio())
		rows = append(rows, row)
	}
	return rows, nil
}

// filledSession starts a server, stores the workload's items and opens its connections.
// The caller must Close it.
func (b *bench) filledSession(c *contender, w pacedShape) (*session, error) {
	s, err := b.openSession(c, setup{args: w.args}, b.traffic(w.shape, defaultMemory))
	if err != nil {
		return nil, err
	}
	err = s.preload(s.requests)
	if err == nil {
		err = s.awaitIdle()
	}
	if err == nil {
		s.client, err = s.dial(w.connections, w.dialect)
	}
	if err != nil {
		defer s.Close()
		return nil, s.Explain(err)
	}
	return s, nil
}

// pacedTurn counts a stretch from the middle of a steady load: a lead-in of a quarter of its
// length comes first. Work that the server put off during the lead-in stands in for what it
// puts off until after the turn. Charging the time between turns instead, as a closed loop
// does, would count the background work once for each side.
func (s *session) pacedTurn(interval time.Duration) turn {
	return func(length time.Duration) (tally, error) {
		if _, err := s.runPaced(interval, length/4); err != nil {
			return tally{}, err
		}
		return s.runPaced(interval, length)
	}
}

// runPaced sends a request each interval, and tallies the server's CPU time meanwhile.
func (s *session) runPaced(interval, length time.Duration) (done tally, err error) {
	before, err := s.CPUTime()
	if err != nil {
		return done, err
	}
	start := time.Now()
	done.counts, done.late, err = s.client.RunPaced(s.requests.next, interval, int(length/interval))
	if err != nil {
		return done, err
	}
	done.elapsed = time.Since(start)
	after, err := s.CPUTime()
	if err != nil {
		return done, err
	}
	done.busy = after - before
	done.cpu = done.busy
	if misses := done.counts[wire.Miss]; misses > 0 {
		return done, fmt.Errorf("%d gets missed although every item fits", misses)
	}
	return done, s.checkRefusals(done.counts)
}

func pacedRow(w pacedShape, p pairing, ours, peer rounds) report.Row {
	ourSpeed := ours.perCPUSecond()
	peerSpeed := peer.perCPUSecond()
	// Thousands of requests a second are requests a millisecond.
	microseconds := func(speed report.Samples) string { return report.Number(1e3 / speed.Median()) }
	millicores := func(r rounds) string { return report.Number(r.samples(tally.millicores).Median()) }
	return report.Row{
		Name:     p.label(w.name),
		Subject:  ourSpeed,
		Baseline: peerSpeed,
		Target:   report.RatioAtLeast(w.target),
		Detail: details(
			fmt.Sprintf("%s and %s µs a request", microseconds(ourSpeed), microseconds(peerSpeed)),
			fmt.Sprintf("%s and %s millicores", millicores(ours), millicores(peer)),
			lateness(ours.total(), peer.total())),
	}
}

// lateness warns of a client that fell behind. Its requests then arrive in bursts, which cost a server less.
func lateness(ours, peer tally) string {
	const toleratedPercent = 5
	percent := func(t tally) float64 { return 100 * float64(t.late) / float64(t.counts.Total()) }
	if max(percent(ours), percent(peer)) <= toleratedPercent {
		return ""
	}
	return fmt.Sprintf("%.0f%% and %.0f%% were sent late", percent(ours), percent(peer))
}
