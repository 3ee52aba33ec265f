package main

import (
	"errors"
	"fmt"

	"github.com/warmshelf/warmshelf/bench/internal/report"
)

type densityWorkload struct {
	name   string
	size   int
	target float64
}

var densityWorkloads = []densityWorkload{
	{"density-32", 32, 1.6},
	{"density-64", 64, 1.45},
	{"density-256", 256, 1.25},
	{"density-2400", 2400, 1.15},
}

func (w densityWorkload) workloadName() string { return w.name }

func runDensity(b *bench) ([]report.Table, error) {
	how := setup{memory: b.scaled(256)}
	table := b.table("density", "Density: items served per MiB of peak RSS (higher is better)",
		b.describe(how)+" It is sent 1.5 times that in keys and values with a one-hour expiry, and then every key is read back.")
	table.Chart = true
	for _, w := range wanted(b, densityWorkloads) {
		row := report.Row{Name: report.Count(w.size) + " B values", Target: report.RatioAtLeast(w.target)}
		set := filling(how.memory*3/2, w.size, w.size)
		set.ttl = oneHour
		err := b.withBothServers(how, func(s *server) error {
			c := s.contender
			served, peak, err := s.overfillAndCount(set)
			if err != nil {
				return err
			}
			b.progress("%s, %s: %s items in %.1f MiB", row.Name, c.name, report.Count(served), peak)
			b.record(&row, c, float64(served)/peak)
			if c == b.ours {
				row.Detail = fmt.Sprintf("%s items in %.1f MiB", report.Count(served), peak)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
		table.Rows = append(table.Rows, row)
	}
	return []report.Table{table}, nil
}

// overfillAndCount stores the sets in order and reads the last one back.
func (s *server) overfillAndCount(sets ...items) (served int64, peakMiB float64, err error) {
	for _, set := range sets {
		if err := s.store(set); err != nil {
			return 0, 0, err
		}
	}
	if served, err = s.countServed(sets[len(sets)-1]); err != nil {
		return 0, 0, err
	}
	if served == 0 {
		return 0, 0, errors.New("none of the items that were stored last is served")
	}
	peak, err := s.PeakRSS()
	return served, float64(peak) / mib, err
}
