package main

import (
	"errors"
	"fmt"

	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

const (
	// slowRate, in MB a second, leaves a server the time to compress all that it wants to.
	slowRate = 10
	// corpusOverfill is how many times -m a corpus should make, so that a cache that compresses still evicts.
	corpusOverfill = 3.5
	// leastCorpusMemory is the smallest -m that a corpus gets.
	leastCorpusMemory = 8
)

// memoryFor halves -m until the corpus overfills it. The first corpus gives the headline
// figures, whose targets hold for one -m only, so it keeps that whatever its size.
func (b *bench) memoryFor(corpus *wire.Corpus) int {
	memory := b.scaled(missMemory)
	if corpus == b.corpora[0] {
		return memory
	}
	for memory > leastCorpusMemory && !overfills(corpus, memory) {
		memory /= 2
	}
	return memory
}

func overfills(corpus *wire.Corpus, memory int) bool {
	return float64(corpus.Bytes()) >= corpusOverfill*float64(memory*mib)
}

// withMemory adds -m to a row's name if it is not the usual one.
func (b *bench) withMemory(name string, memory int) string {
	if memory == b.scaled(missMemory) {
		return name
	}
	return fmt.Sprintf("%s, -m %d", name, memory)
}

// fillRate keeps --quick short.
func (b *bench) fillRate(megabytes float64) float64 {
	if b.quick {
		return megabytes * quickDivisor
	}
	return megabytes
}

// nearlyAllFit does not wait for every item to fit, since a server may evict some before it has compressed the rest.
func nearlyAllFit(held, stored int64) bool { return 10*held >= 9*stored }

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
			batch, bytes = append(batch, r), bytes+r.KeyLength()+int(r.Size)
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
	remark  string // why the figure may be too low
}

// hold stores the parts together at the given MB a second, and reads them back.
func (s *server) hold(megabytes float64, parts ...items) (h holding, err error) {
	h.remark, err = s.storeAtRate(interleaved(parts), megabytes)
	if err != nil {
		return h, err
	}
	var stored int64
	for _, part := range parts {
		served, err := s.countServed(part)
		if err != nil {
			return h, err
		}
		h.served = append(h.served, served)
		h.total += served
		stored += int64(part.count)
	}
	if h.total == 0 {
		return h, errors.New("none of the items is served")
	}
	if nearlyAllFit(h.total, stored) {
		percent := 100 * h.total / stored
		h.remark = details(h.remark, fmt.Sprintf("%s holds %d%% of the items, so its figure is a lower bound", s.contender.name, percent))
	}
	peak, err := s.PeakRSS()
	h.peakMiB = float64(peak) / mib
	return h, err
}
