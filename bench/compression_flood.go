package main

import (
	"fmt"
	"slices"

	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

func (r *compressionRun) measureFloods() error {
	for _, corpus := range firstIfQuick(r.bench, r.corpora) {
		if err := r.measureFlood(corpus); err != nil {
			return fmt.Errorf("%s: %w", corpus.Name, err)
		}
	}
	return nil
}

// measureFlood starts fresh servers for each round, since a flood uses up a corpus within a second.
func (r *compressionRun) measureFlood(corpus *wire.Corpus) error {
	contenders := []*contender{r.ours, r.peer}
	if r.off != nil {
		contenders = append(contenders, r.off)
	}
	how := r.corpusSetup(r.memoryFor(corpus))
	results := map[*contender]rounds{}
	for range r.rounds {
		for _, c := range contenders {
			err := r.withServer(c, how, func(s *server) error {
				done, err := s.flood(corpus)
				results[c] = append(results[c], done)
				return err
			})
			if err != nil {
				return err
			}
		}
		// A machine that drifts then favours none.
		slices.Reverse(contenders)
	}

	name := r.withMemory("flood, "+corpus.Name, how.memory)
	row := cpuRow(name, results[r.ours], results[r.peer])
	if !overfills(corpus, how.memory) {
		row.Detail = "the corpus is too small to keep this cache full"
	}
	r.add(&r.busy, row)
	if r.off != nil {
		row.Baseline = results[r.off].perCPUSecond()
		r.add(&r.cost, row)
	}
	return nil
}

// flood stores a corpus as fast as the server takes it. The first half only fills the cache.
func (s *server) flood(corpus *wire.Corpus) (done tally, err error) {
	uncounted, counted := halves(itemsOf(corpus))
	if err := s.store(uncounted); err != nil {
		return done, err
	}
	before, err := s.CPUTime()
	if err != nil {
		return done, err
	}
	done.counts, err = s.drive(4, wire.Classic, counted.each(true))
	if err != nil {
		return done, err
	}
	after, err := s.CPUTime()
	done.cpu = after - before
	return done, err
}

func halves(set items) (first, second items) {
	first, second = set, set
	first.count /= 2
	second.first += first.count
	second.count -= first.count
	return first, second
}
