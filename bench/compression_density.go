package main

import (
	"fmt"

	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// densityCase is a row of corpus-density.
type densityCase struct {
	name      string
	corpus    *wire.Corpus
	how       setup
	megabytes float64 // a second
	target    report.Target
}

func (b *bench) densityCases() []densityCase {
	first := b.corpora[0]
	how := setup{memory: b.memoryFor(first)}
	atRate := func(megabytes, target float64) densityCase {
		name := fmt.Sprintf("%s, %v MB/s", first.Name, megabytes)
		return densityCase{name: name, corpus: first, how: how, megabytes: megabytes, target: report.RatioAtLeast(target)}
	}
	cases := []densityCase{atRate(slowRate, 3), atRate(50, 2.6), atRate(150, 1.5)}
	cases = append(cases, densityCase{name: first.Name + ", zlib", corpus: first.Zlib(), how: how, megabytes: slowRate})
	if b.ours.isWarmshelf {
		dense := how
		dense.warmshelfArgs = []string{"-o", "dense_compression"}
		cases = append(cases, densityCase{name: first.Name + ", dense", corpus: first, how: dense, megabytes: slowRate})
	}
	for _, corpus := range b.corpora[1:] {
		memory := b.memoryFor(corpus)
		name := b.withMemory(corpus.Name, memory)
		cases = append(cases, densityCase{name: name, corpus: corpus, how: setup{memory: memory}, megabytes: slowRate})
	}
	return cases
}

func (r *compressionRun) measureCorpora() error {
	for _, c := range r.densityCases() {
		if err := r.measureDensity(c); err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
	}
	return nil
}

func (r *compressionRun) measureDensity(c densityCase) error {
	var ours, peer holding
	work := func(s *server) (err error) {
		if s.contender == r.ours {
			ours, err = s.hold(r.fillRate(c.megabytes), itemsOf(c.corpus))
		} else {
			peer, err = s.hold(r.fillRate(c.megabytes), itemsOf(c.corpus))
		}
		return err
	}
	withServers := r.withBothServers
	if c.megabytes > slowRate {
		// What a server holds then depends on the CPU that it gets.
		withServers = r.withEachServer
	}
	if err := withServers(c.how, work); err != nil {
		return err
	}
	bound := c.how.memory + rssAllowance
	peaks := fmt.Sprintf("peak RSS %.1f MiB (bound %d) beside %.1f", ours.peakMiB, bound, peer.peakMiB)
	row := pair(c.name, float64(ours.total), float64(peer.total))
	row.Target = c.target
	row.Detail = details(peaks, ours.remark, peer.remark)
	r.add(&r.density, row)
	r.progress("%s: %.2fx", row.Name, row.Ratio())

	memory := pair(c.name, ours.peakMiB, peer.peakMiB)
	memory.Target = report.AtMost(float64(bound))
	r.add(&r.memory, memory)
	return nil
}

func (r *compressionRun) measureRandomDensity() error {
	if r.off == nil {
		return nil
	}
	const size = 256
	how := setup{memory: r.scaled(256)}
	set := filling(how.memory*3/2, size, size)
	set.ttl = oneHour
	var on, off float64
	measure := func(c *contender, density *float64) func() error {
		return func() error {
			return r.withServer(c, how, func(s *server) error {
				served, peak, err := s.overfillAndCount(set)
				*density = float64(served) / peak
				return err
			})
		}
	}
	if err := together(measure(r.ours, &on), measure(r.off, &off)); err != nil {
		return err
	}
	row := pair(fmt.Sprintf("random, %d B: items per MiB", size), on, off)
	row.Target = report.RatioAtLeast(randomTarget)
	r.add(&r.cost, row)
	return nil
}
