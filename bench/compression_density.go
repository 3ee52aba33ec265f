package main

import (
	"errors"
	"fmt"

	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

const (
	randomPartSize = 1000 // of the random values in a mixture
	mixtureTarget  = 0.8
)

// corpusTargets go to the corpora in the order of --corpus.
var corpusTargets = []float64{2.2, 5}

// corpusFill says how a cache is filled with real values.
type corpusFill struct {
	how       setup
	megabytes float64 // a second
	// How many times -m is stored, and how many before that of a corpus that is to be replaced.
	times, timesBefore int
}

func (b *bench) corpusFill() corpusFill {
	if b.quick {
		return corpusFill{how: setup{memory: 8}, megabytes: 100, times: 2, timesBefore: 1}
	}
	return corpusFill{how: setup{memory: 128}, megabytes: 50, times: 10, timesBefore: 3}
}

// fillingWith returns as many items of a corpus as make the given MiB. Each part has its own keys.
func fillingWith(corpus *wire.Corpus, mebibytes, part int) items {
	set := filling(mebibytes, corpus.MeanSize(), corpus.MeanSize())
	set.corpus, set.first, set.ttl = corpus, part*otherKeys, oneHour
	return set
}

// interleaved sets each item of the parts once, so that all parts advance evenly and end together.
func interleaved(parts []items) load.Source {
	const batchBytes = 64 << 10
	next := make([]int, len(parts))
	return func(batch []wire.Request) []wire.Request {
		batch = batch[:0]
		for bytes := 0; bytes < batchBytes; {
			behind := 0
			for i := range parts {
				if next[i]*parts[behind].count < next[behind]*parts[i].count {
					behind = i
				}
			}
			if next[behind] == parts[behind].count {
				break
			}
			r := parts[behind].request(next[behind], true)
			batch, bytes = append(batch, r), bytes+wire.KeySize+int(r.Size)
			next[behind]++
		}
		return batch
	}
}

// holding is what a server served after a fill.
type holding struct {
	served  []int64 // of each part
	total   int64
	peakMiB float64
	remark  string
}

func (h holding) density() float64 { return float64(h.total) / h.peakMiB }

func (h holding) String() string {
	return details(fmt.Sprintf("%s items in %.1f MiB", report.Count(h.total), h.peakMiB), h.remark)
}

// hold stores the parts together, and reads them back.
func (f corpusFill) hold(s *server, parts ...items) (h holding, err error) {
	if h.remark, err = s.storeAtRate(interleaved(parts), f.megabytes); err != nil {
		return h, err
	}
	var stored int64
	for _, part := range parts {
		served, err := s.countServed(part)
		if err != nil {
			return h, err
		}
		h.served, h.total, stored = append(h.served, served), h.total+served, stored+int64(part.count)
	}
	switch h.total {
	case 0:
		return h, errors.New("none of the items is served")
	case stored:
		h.remark = details(h.remark, "all fit, so the figure is a lower bound")
	}
	peak, err := s.PeakRSS()
	h.peakMiB = float64(peak) / mib
	return h, err
}

func (r *compressionRun) measureCorpora() error {
	fill := r.corpusFill()
	for i, corpus := range r.corpora {
		var ours, peer holding
		err := r.withBothServers(fill.how, func(s *server) error {
			h, err := fill.hold(s, fillingWith(corpus, fill.times*fill.how.memory, 0))
			if s.contender == r.ours {
				ours = h
			} else {
				peer = h
			}
			return err
		})
		if err != nil {
			return fmt.Errorf("%s: %w", corpus.Name, err)
		}
		row := pair(corpus.Name, ours.density(), peer.density())
		if row.Detail = details(ours.String(), peer.remark); i < len(corpusTargets) {
			row.Target = report.RatioAtLeast(corpusTargets[i])
		}
		r.progress("%s: %.2fx", row.Name, row.Ratio())
		memory := pair(corpus.Name, ours.peakMiB, peer.peakMiB)
		memory.Target = report.AtMost(float64(fill.how.memory + rssAllowance))
		r.single, r.density.Rows, r.memory.Rows = append(r.single, ours), append(r.density.Rows, row), append(r.memory.Rows, memory)
	}
	return nil
}

// measureMixtures mixes the first two corpora with random values, and replaces each with the other.
func (r *compressionRun) measureMixtures() error {
	if r.single == nil {
		if err := r.measureCorpora(); err != nil {
			return err
		}
	}
	fill := r.corpusFill()
	all := fill.times * fill.how.memory
	randomPart := filling(all/3, randomPartSize, randomPartSize)
	randomPart.first, randomPart.ttl = 2*otherKeys, oneHour
	var random, mixed holding
	var replacing [2]holding
	onFreshServer := func(h *holding, before items, parts ...items) func() error {
		return func() error {
			return r.withServer(r.ours, fill.how, func(s *server) (err error) {
				if before.count > 0 {
					_, err = s.storeAtRate(before.each(true), fill.megabytes)
				}
				if err == nil {
					*h, err = fill.hold(s, parts...)
				}
				return err
			})
		}
	}
	replace := func(old, with int) func() error {
		return onFreshServer(&replacing[with], fillingWith(r.corpora[old], fill.timesBefore*fill.how.memory, 1), fillingWith(r.corpora[with], all, 0))
	}
	// Random values take the same room however long the fill is, so a short one tells their density.
	randomAlone := filling(fill.how.memory*3/2, randomPartSize, randomPartSize)
	randomAlone.ttl = oneHour
	mix := func() error {
		if err := onFreshServer(&random, items{}, randomAlone)(); err != nil {
			return err
		}
		return onFreshServer(&mixed, items{}, fillingWith(r.corpora[0], all/3, 0), fillingWith(r.corpora[1], all/3, 1), randomPart)()
	}
	if err := together(mix, replace(0, 1), replace(1, 0)); err != nil {
		return err
	}
	r.addMixture("both, and a third random", mixed, r.single[0], r.single[1], random)
	r.addMixture(r.corpora[0].Name+", then "+r.corpora[1].Name, replacing[1], r.single[1])
	r.addMixture(r.corpora[1].Name+", then "+r.corpora[0].Name, replacing[0], r.single[0])
	return nil
}

func (r *compressionRun) addMixture(name string, h holding, alone ...holding) {
	row := pair(name, h.density(), h.predictedDensity(alone))
	row.Target, row.Detail = report.RatioAtLeast(mixtureTarget), h.String()
	r.progress("%s: %.2fx", name, row.Ratio())
	memory := report.Row{Name: name, Subject: report.Samples{h.peakMiB}, Target: report.AtMost(float64(r.corpusFill().how.memory + rssAllowance))}
	r.mixtures.Rows, r.memory.Rows = append(r.mixtures.Rows, row), append(r.memory.Rows, memory)
}

// predictedDensity weighs the parts by what is served of them, not by what was sent,
// so that a server gains nothing by keeping the small items and evicting the large.
func (h holding) predictedDensity(alone []holding) float64 {
	var mebibytes float64
	for i, served := range h.served {
		mebibytes += float64(served) / alone[i].density()
	}
	return float64(h.total) / mebibytes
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
	r.cost.Rows = append(r.cost.Rows, row)
	return nil
}
