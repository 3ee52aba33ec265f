package main

import (
	"fmt"
	"slices"

	"github.com/warmshelf/warmshelf/bench/internal/report"
)

const compressionFamily = "compression"

type compressionWorkload struct {
	name  string
	needs corpusNeed
	// timed gives the client and the server a core each.
	timed   bool
	measure func(*compressionRun) error
}

func (w compressionWorkload) workloadName() string { return w.name }

var compressionWorkloads = []compressionWorkload{
	{name: "corpus-density", needs: oneCorpus, measure: (*compressionRun).measureCorpora},
	{name: "corpus-mixed", needs: twoDisjointCorpora, measure: (*compressionRun).measureMixtures},
	{name: "corpus-zipf", needs: oneCorpus, timed: true, measure: (*compressionRun).measureZipf},
	{name: "random-speed", timed: true, measure: (*compressionRun).measureRandomSpeed},
	{name: "random-density", measure: (*compressionRun).measureRandomDensity},
	{name: "corpus-flood", needs: oneCorpus, timed: true, measure: (*compressionRun).measureFloods},
}

// compressionRun is the family's tables, and what its workloads share.
type compressionRun struct {
	*bench
	off      *contender // the subject without compression; nil if it is memcached
	workload string     // the one that is running

	density, memory, mixtures, busy, cost report.Table
}

func runCompression(b *bench) ([]report.Table, error) {
	r := newCompressionRun(b)
	for _, w := range wanted(b, compressionWorkloads) {
		if !w.needs.isMetBy(b.corpora) {
			b.progress("%s is left out: it needs %s", w.name, w.needs)
			continue
		}
		r.workload = w.name
		if err := b.pinClient(!w.timed); err != nil {
			return nil, err
		}
		if err := w.measure(r); err != nil {
			return nil, fmt.Errorf("%s: %w", w.name, err)
		}
	}
	return []report.Table{r.density, r.memory, r.mixtures, r.busy, r.cost}, nil
}

// add puts rows of the running workload into a table.
func (r *compressionRun) add(table *report.Table, rows ...report.Row) {
	for _, row := range rows {
		row.Workload = r.workload
		table.Rows = append(table.Rows, row)
	}
}

func newCompressionRun(b *bench) *compressionRun {
	r := &compressionRun{bench: b}
	if b.ours.isWarmshelf {
		off := *b.ours
		off.name, off.extraArgs = "no_compression", slices.Concat(off.extraArgs, []string{"-o", "no_compression"})
		r.off = &off
	} else {
		b.progress("the comparisons with no_compression are left out: %s has no such option", b.ours.name)
	}
	r.density = b.table("compression", "Real values: items held (higher is better)",
		b.describe(setup{memory: b.scaled(missMemory)})+" A row that names another `-m` has a corpus too small to overfill that."+
			" Each item of the corpus is stored once under its own key, at 10 MB/s unless stated, and then every key is read back."+
			" In `zlib` the client compresses each value first. In `dense` warmshelf has `-o dense_compression`.")
	r.density.Chart = true
	r.memory = b.table("compression-rss", "Real values: peak RSS in MiB (lower is better)", "The same runs.")
	r.mixtures = b.table("compression-mixed", "Mixed and changing values: items held (higher is better)",
		"The same method, beside what the server's figures for each kind of value alone predict for the items that it serves.")
	r.mixtures.Baseline = "Predicted"
	r.memory.OffPage, r.mixtures.OffPage = true, true
	r.busy = b.table("compression-speed", "Real values under load", b.describe(b.corpusSetup(b.scaled(missMemory)))+
		" In `zipf`, keys have popularity 1/rank and the client stores what it misses. A flood stores a corpus once, unpaced, and its second half counts."+
		" CPU time includes background work.")
	r.cost = b.table("compression-cost", "The cost of compression (higher is better)",
		"warmshelf beside itself with `-o no_compression`, in a full cache. Random values are those of the speed and density tables.")
	r.cost.Baseline = "no_compression"
	return r
}
