package main

import (
	"fmt"
	"strconv"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

const (
	pauseValueMiB = 128
	pauseTarget   = 5 // milliseconds
)

// pauseWorkload is one large request, with the set that has to come before it.
type pauseWorkload struct {
	name          string
	before, large wire.Request
}

var pauseWorkloads = []pauseWorkload{
	{"pause-get", wire.Request{Set: true}, wire.Request{}},
	{"pause-set", wire.Request{Set: true}, wire.Request{Set: true}},
	{"pause-prepend", wire.Request{Set: true, Variant: wire.SecondHalf}, wire.Request{Set: true, Variant: wire.PrependFirstHalf}},
}

func (w pauseWorkload) workloadName() string { return w.name }

func runPauses(b *bench) ([]report.Table, error) {
	size := b.scaled(pauseValueMiB)
	how := setup{memory: 8 * size, oneCore: true, args: []string{"-I", strconv.Itoa(2*size) + "m"}}
	table := b.table("pauses", "Pauses: the longest wait of a small get, in milliseconds (lower is better)", fmt.Sprintf(
		"%s Another connection gets or sets %d MiB, or prepends one half of that to the other.", b.describe(how), size))
	for _, w := range wanted(b, pauseWorkloads) {
		w.before.Size, w.large.Size = int32(size*mib), int32(size*mib)
		waits := map[*contender]report.Samples{}
		for _, c := range b.allContenders() {
			err := b.withServer(c, how, func(s *server) (err error) {
				waits[c], err = w.measure(s, b.longRounds())
				return err
			})
			if err != nil {
				return nil, fmt.Errorf("%s: %w", w.name, err)
			}
			b.progress("%s, %s: %s ms", w.name, c.fullName(), waits[c])
		}
		for _, p := range b.pairings {
			table.Rows = append(table.Rows, report.Row{
				Name: p.label(w.name), Subject: waits[p.ours], Baseline: waits[p.peer], Target: report.AtMost(pauseTarget),
			})
		}
	}
	return []report.Table{table}, nil
}

func (w pauseWorkload) measure(s *server, rounds int) (waits report.Samples, err error) {
	client, err := s.dial(2, wire.Classic)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	small := wire.Request{Item: 1, Size: smallValue}
	var counts load.Counts
	run := func(r wire.Request) error {
		done, err := client.Run(load.Once(r), load.Forever)
		counts.Add(done)
		return err
	}
	if err := run(wire.Request{Item: small.Item, Size: small.Size, Set: true}); err != nil {
		return nil, err
	}
	for range rounds {
		if err := run(w.before); err != nil {
			return nil, err
		}
		done, longest, err := client.LongestWait(w.large, small)
		if err != nil {
			return nil, err
		}
		counts.Add(done)
		waits = append(waits, float64(longest)/float64(time.Millisecond))
	}
	if err := run(wire.Request{Item: w.large.Item, Size: w.large.Size}); err != nil {
		return nil, err
	}
	if lost := counts[wire.Miss] + counts[wire.Refused]; lost > 0 {
		return nil, fmt.Errorf("%d requests missed or were refused although both items fit", lost)
	}
	return waits, nil
}
