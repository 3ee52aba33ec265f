package main

import (
	"github.com/warmshelf/warmshelf/bench/internal/report"
)

// rssAllowance is how many MiB the whole process may use beyond -m.
const rssAllowance = 16

type rssWorkload struct {
	name, label string
	// sizes are value size ranges, which share the bytes written evenly.
	sizes [][2]int
}

var rssWorkloads = []rssWorkload{
	{"rss-steady", "256 B values", [][2]int{{256, 256}}},
	{"rss-mixed", "changing sizes", [][2]int{
		{32, 32}, {1000, 4000}, {16, 256}, {100_000, 500_000}, {256, 256},
		{16 << 10, 16 << 10}, {16, 8000}, {1_000_000, 1_000_000}, {100, 1000}, {64, 64},
	}},
}

func (w rssWorkload) workloadName() string { return w.name }

func runRSS(b *bench) ([]report.Table, error) {
	how := setup{memory: b.scaled(256)}
	table := b.table("rss", "Memory limit: peak RSS in MiB (lower is better)",
		b.describe(how)+" It is sent ten times that in keys and values. Changing sizes are ten phases, from 16 B to 1 MB.")
	for _, w := range wanted(b, rssWorkloads) {
		var phases []items
		written := 0
		for _, size := range w.sizes {
			set := filling(10*how.memory/len(w.sizes), size[0], size[1])
			set.first = written
			written += set.count
			phases = append(phases, set)
		}
		row := report.Row{Name: w.label, Target: report.AtMost(float64(how.memory + rssAllowance))}
		err := b.withBothServers(how, func(s *server) error {
			c := s.contender
			_, peak, err := s.overfillAndCount(phases...)
			if err == nil {
				b.progress("%s, %s: %.1f MiB", w.label, c.name, peak)
				b.record(&row, c, peak)
			}
			return err
		})
		if err != nil {
			return nil, err
		}
		table.Rows = append(table.Rows, row)
	}
	return []report.Table{table}, nil
}
