package main

import (
	"fmt"

	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

const (
	randomPartSize = 1000 // of the random values in a mixture
	mixtureTarget  = 0.8
)

// randomPart returns as many items that do not compress as make the given bytes.
func randomPart(bytes int) items {
	set := itemsOfSize(max(bytes/(wire.KeySize+randomPartSize), 1), randomPartSize)
	set.ttl = oneHour
	return set
}

// thirds returns equal bytes of two corpora and of random values.
func thirds(first, second *wire.Corpus) []items {
	bytes := min(first.Bytes(), second.Bytes())
	return []items{itemsOf(first.Head(bytes)), itemsOf(second.Head(bytes)), randomPart(bytes)}
}

// measureMixtures mixes two corpora with random values, and replaces each with the other.
func (r *compressionRun) measureMixtures() error {
	corpora, _ := disjointPair(r.corpora)
	first, second := corpora[0], corpora[1]
	memory := min(r.memoryFor(first), r.memoryFor(second))
	rate := r.fillRate(slowRate)
	// fill returns a job that gives a fresh server the items before, and then the parts that count.
	fill := func(h *holding, before items, parts ...items) func() error {
		work := func(s *server) (err error) {
			if before.count > 0 {
				_, err = s.storeAtRate(before.each(true), rate)
			}
			if err == nil {
				*h, err = s.hold(rate, parts...)
			}
			return err
		}
		return func() error { return r.withServer(r.ours, setup{memory: memory}, work) }
	}

	var firstAlone, secondAlone, randomAlone holding
	err := together(
		fill(&firstAlone, items{}, itemsOf(first)),
		fill(&secondAlone, items{}, itemsOf(second)),
		fill(&randomAlone, items{}, randomPart(2*memory*mib)))
	if err != nil {
		return err
	}
	var mixed, firstLast, secondLast holding
	err = together(
		fill(&mixed, items{}, thirds(first, second)...),
		fill(&secondLast, itemsOf(first), itemsOf(second)),
		fill(&firstLast, itemsOf(second), itemsOf(first)))
	if err != nil {
		return err
	}
	r.addMixture(first.Name+", "+second.Name+" and a third random", memory, mixed, firstAlone, secondAlone, randomAlone)
	r.addMixture(first.Name+", then "+second.Name, memory, secondLast, secondAlone)
	r.addMixture(second.Name+", then "+first.Name, memory, firstLast, firstAlone)
	return nil
}

func (r *compressionRun) addMixture(name string, memory int, h holding, alone ...holding) {
	row := pair(r.withMemory(name, memory), float64(h.total), h.predicted(alone))
	row.Target = report.RatioAtLeast(mixtureTarget)
	row.Detail = details(fmt.Sprintf("peak RSS %.1f MiB", h.peakMiB), h.remark)
	for _, part := range alone {
		if part.remark != "" {
			row.Detail = details(row.Detail, "of one kind alone, "+part.remark)
		}
	}
	r.add(&r.mixtures, row)
	r.progress("%s: %.2fx", row.Name, row.Ratio())

	bound := report.AtMost(float64(memory + rssAllowance))
	r.add(&r.memory, report.Row{Name: row.Name, Subject: report.Samples{h.peakMiB}, Target: bound})
}

// predicted is how many items would fill the cache if each took the room that its kind takes alone. It weighs the parts
// by what is served of them, not by what was sent, so that a server gains nothing by keeping the small items.
func (h holding) predicted(alone []holding) float64 {
	var caches float64
	for i, served := range h.served {
		caches += float64(served) / float64(alone[i].total)
	}
	return float64(h.total) / caches
}
