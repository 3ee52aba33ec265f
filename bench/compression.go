package main

import (
	"fmt"
	"slices"

	"github.com/warmshelf/warmshelf/bench/internal/report"
)

type compressionWorkload struct {
	name    string
	corpora int // how many it needs
	// timed gives the client and the server a core each.
	timed   bool
	measure func(*compressionRun) error
}

func (w compressionWorkload) workloadName() string { return w.name }

var compressionWorkloads = []compressionWorkload{
	{name: "corpus-density", corpora: 1, measure: (*compressionRun).measureCorpora},
	{name: "corpus-mixed", corpora: 2, measure: (*compressionRun).measureMixtures},
	{name: "corpus-zipf", corpora: 1, timed: true, measure: (*compressionRun).measureZipf},
	{name: "random-speed", timed: true, measure: (*compressionRun).measureRandomSpeed},
	{name: "random-density", measure: (*compressionRun).measureRandomDensity},
	{name: "corpus-flood", corpora: 1, timed: true, measure: (*compressionRun).measureFloods},
}

// compressionRun is the family's tables, and what its workloads share.
type compressionRun struct {
	*bench
	off    *contender // the subject without compression; nil if it is memcached
	single []holding  // what the subject held of each corpus by itself

	density, memory, mixtures, busy, cost report.Table
}

func runCompression(b *bench) ([]report.Table, error) {
	r := newCompressionRun(b)
	for _, w := range wanted(b, compressionWorkloads) {
		if len(b.corpora) < w.corpora {
			b.progress("%s is left out: it needs at least %d --corpus", w.name, w.corpora)
			continue
		}
		if err := b.pinClient(!w.timed); err != nil {
			return nil, err
		}
		if err := w.measure(r); err != nil {
			return nil, fmt.Errorf("%s: %w", w.name, err)
		}
	}
	return []report.Table{r.density, r.memory, r.mixtures, r.busy, r.cost}, nil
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
	fill := b.corpusFill()
	r.density = b.table("compression", "Real values: items served per MiB of peak RSS (higher is better)", fmt.Sprintf(
		"%s It is sent %d times that at %v MB/s, and then every key is read back. A value is a line of the corpus with every digit drawn afresh.",
		b.describe(fill.how), fill.times, fill.megabytes))
	r.density.Chart = true
	r.memory = b.table("compression-rss", "Real values: peak RSS in MiB (lower is better)", "The same runs.")
	r.mixtures = b.table("compression-mixed", "Mixed and changing values: items served per MiB of peak RSS (higher is better)",
		"The same method, beside what the server's figures for each kind of value alone predict for the items that it serves.")
	r.mixtures.Baseline = "Predicted"
	r.memory.OffPage, r.mixtures.OffPage = true, true
	r.busy = b.table("compression-speed", "Real values under load", b.describe(b.corpusSetup())+
		" In `zipf`, keys have popularity 1/rank and the client stores what it misses. A flood is unpaced sets of new keys."+
		" CPU time includes background work.")
	r.cost = b.table("compression-cost", "The cost of compression (higher is better)",
		"warmshelf beside itself with `-o no_compression`, in a full cache. Random values are those of the speed and density tables.")
	r.cost.Baseline = "no_compression"
	return r
}
