package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

const (
	latencyConnections = 64
	// A latency round is this many times --seconds, to give p99.9 enough samples.
	latencyRoundFactor = 3
)

// latencyWorkload mixes sets of new keys with gets of recent ones.
type latencyWorkload struct {
	name       string
	setPercent int
	startsFull bool
	hashPower  int
}

var latencyWorkloads = []latencyWorkload{
	{name: "full", setPercent: 50, startsFull: true, hashPower: speedHashPower},
	{name: "growing", setPercent: 90},
}

func (w latencyWorkload) workloadName() string { return w.name }

// withServer gives work a prepared server and the stream of requests for it.
func (w latencyWorkload) withServer(b *bench, c *contender, work func(*server, func() wire.Request) error) error {
	how := b.tuned(speedMemory, w.hashPower)
	return b.withServer(c, how, func(s *server) error {
		set := itemsOfSize(0, smallValue)
		if w.startsFull {
			var err error
			if set, err = s.storeUntilEvicting(smallValue); err != nil {
				return err
			}
		}
		dice, recent := random(4), b.scaled(speedKeys)
		return work(s, func() wire.Request {
			if set.count == 0 || below(dice.next(), 100) < w.setPercent {
				set.count++
				return set.request(set.count-1, true)
			}
			return set.request(set.count-1-below(dice.next(), min(set.count, recent)), false)
		})
	})
}

// peerPeak is the peer's requests per second in a closed loop of the same mix.
func (w latencyWorkload) peerPeak(b *bench) (peak float64, err error) {
	err = w.withServer(b, b.peer, func(s *server, next func() wire.Request) error {
		one := func(batch []wire.Request) []wire.Request { return append(batch[:0], next()) }
		client, err := s.dial(latencyConnections, wire.Classic)
		if err != nil {
			return err
		}
		defer client.Close()
		if _, err := client.Run(one, b.roundTime()/8); err != nil {
			return err
		}
		start := time.Now()
		counts, err := client.Run(one, b.roundTime())
		peak = float64(counts.Total()) / time.Since(start).Seconds()
		return err
	})
	return peak, err
}

// measure returns one round's sorted latencies in microseconds.
func (w latencyWorkload) measure(b *bench, c *contender, perSecond float64, count int) (latencies []float64, err error) {
	err = w.withServer(b, c, func(s *server, next func() wire.Request) error {
		client, err := s.dial(latencyConnections, wire.Classic)
		if err != nil {
			return err
		}
		defer client.Close()
		// One request on each connection, so that accepting them is not timed.
		if _, _, err := client.RunAtRate(next, perSecond, latencyConnections); err != nil {
			return err
		}
		counts, samples, err := client.RunAtRate(next, perSecond, count)
		if err != nil {
			return err
		}
		latencies = samples
		return s.checkRefusals(counts)
	})
	slices.Sort(latencies)
	return latencies, err
}

func runLatency(b *bench) ([]report.Table, error) {
	table := b.table("latency", "Latency: microseconds from when a request was due (lower is better)",
		b.describe(b.tuned(speedMemory, speedHashPower))+" Requests arrive at half of the peer's peak rate."+
			" `full` evicts for every set. `growing` starts empty, without `hashpower`, so that the index grows.")
	table.Chart = true
	percents := []float64{50, 99, 99.9}
	for _, w := range wanted(b, latencyWorkloads) {
		peak, err := w.peerPeak(b)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", w.name, err)
		}
		perSecond := peak / 2
		count := max(int(perSecond*b.seconds*latencyRoundFactor), 1)
		rows := make([]report.Row, len(percents))
		for i, percent := range percents {
			rows[i].Name = fmt.Sprintf("%s p%v", w.name, percent)
		}
		rows[0].Detail = fmt.Sprintf("%s requests at %s/s, %d%% sets", report.Count(count), report.Number(perSecond), w.setPercent)
		rows[len(rows)-1].Target = report.RatioAtMost(1)
		for round := range b.longRounds() {
			for _, c := range b.inTurn(round) {
				latencies, err := w.measure(b, c, perSecond, count)
				if err != nil {
					return nil, fmt.Errorf("%s: %w", w.name, err)
				}
				for i, percent := range percents {
					b.record(&rows[i], c, report.Percentile(latencies, percent))
				}
				b.progress("%s, round %d of %d, %s: p99.9 %s µs", w.name, round+1, b.longRounds(), c.name,
					report.Number(report.Percentile(latencies, 99.9)))
			}
		}
		table.Rows = append(table.Rows, rows...)
	}
	return []report.Table{table}, nil
}
