package main

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

const (
	// randomTarget is the share of its speed and density that compression must leave to values that do not compress.
	randomTarget = 0.97
	perCPUSecond = ": thousands of keys per CPU-second"
)

// corpusSetup leaves out -L, whose page for every size class would cost memcached much of so small a cache.
func (b *bench) corpusSetup(memory int) setup {
	how := b.tuned(missMemory, speedHashPower)
	how.memory = memory
	how.tuning = slices.DeleteFunc(how.tuning, func(arg string) bool { return arg == "-L" })
	return how
}

// compareInTurns settles a server of each contender, and gives work their sessions and what they did in their turns.
func (b *bench) compareInTurns(contenders []*contender, how setup, t *traffic, turns int, work func([]*session, []rounds) error) error {
	var sessions []*session
	var sides []turn
	for _, c := range contenders {
		s, err := b.settledSessionWith(c, how, t)
		if err != nil {
			return err
		}
		defer s.Close()
		sessions, sides = append(sessions, s), append(sides, s.explained(s.turn))
	}
	b.progress("%s has settled", t.name)
	results, err := b.takeTurns(turns, sides)
	if err != nil {
		return err
	}
	return work(sessions, results)
}

func cpuRow(name string, subject, baseline rounds) report.Row {
	return report.Row{Name: name + perCPUSecond, Subject: subject.perCPUSecond(), Baseline: baseline.perCPUSecond()}
}

func (r *compressionRun) measureZipf() error {
	corpus := r.corpora[0]
	t := r.traffic(shape{
		name: "zipf, " + corpus.Name, connections: 16, depth: 16, mix: mix{get: 100}, refills: true, alpha: 1, ttl: oneHour,
		corpus: corpus, sizes: exactly(corpus.MeanSize()),
	}, missMemory)
	return r.compareInTurns([]*contender{r.ours, r.peer}, r.corpusSetup(t.memory), t, r.turns, func(sessions []*session, results []rounds) error {
		remark, err := sessions[0].remarkOnFit(corpus)
		if err != nil {
			return err
		}
		misses := report.Row{
			Name: t.name + ": share of gets that miss", Target: report.RatioAtMost(0.7), Detail: details(report.Count(t.keys)+" keys", remark),
			Subject: results[0].samples(tally.missRatio), Baseline: results[1].samples(tally.missRatio),
		}
		speed := cpuRow(t.name, results[0], results[1])
		speed.Target = report.RatioAtLeast(1)
		tail, err := r.measureTail(sessions[0], sessions[1])
		r.add(&r.busy, misses, speed, tail)
		return err
	})
}

// remarkOnFit says how much of a corpus the server has, and whether that leaves too little to evict.
func (s *server) remarkOnFit(corpus *wire.Corpus) (string, error) {
	stats, err := s.Stats()
	if err != nil {
		return "", err
	}
	held, err := strconv.ParseInt(stats["curr_items"], 10, 64)
	if err != nil {
		return "", fmt.Errorf("reading stats: %w", err)
	}
	remark := fmt.Sprintf("%s holds %.0f%% of them", s.contender.name, 100*float64(held)/float64(corpus.Len()))
	if nearlyAllFit(held, int64(corpus.Len())) {
		remark += ", so the corpus is too small for this cache"
	}
	return remark, nil
}

// measureTail goes on in an open loop, at half of what the peer can do without a pipeline.
func (b *bench) measureTail(ours, peer *session) (report.Row, error) {
	one := func(batch []wire.Request) []wire.Request { return append(batch[:0], peer.requests.next()) }
	start := time.Now()
	counts, err := peer.client.Run(one, 4*b.turnLength())
	if err != nil {
		return report.Row{}, peer.Explain(err)
	}
	perSecond := float64(counts.Total()) / time.Since(start).Seconds() / 2
	var byTurn [2][][]float64
	var sides []turn
	for i, s := range []*session{ours, peer} {
		sides = append(sides, s.explained(func(length time.Duration) (tally, error) {
			counts, latencies, err := s.client.RunAtRate(s.requests.next, perSecond, max(int(perSecond*length.Seconds()), 1))
			if err == nil {
				// The servers share a core, so background work would delay the other's requests.
				err = s.awaitIdle()
			}
			if err != nil {
				return tally{}, err
			}
			byTurn[i] = append(byTurn[i], latencies)
			return tally{}, s.checkRefusals(counts)
		}))
	}
	if _, err := b.takeTurns(b.halfTurns(), sides); err != nil {
		return report.Row{}, err
	}
	return report.Row{
		Name: ours.requests.name + ": p99.9 in microseconds", Subject: b.tails(byTurn[0]), Baseline: b.tails(byTurn[1]),
		Target: report.RatioAtMost(1), Detail: report.Number(perSecond) + " requests/s",
	}, nil
}

// tails is each round's p99.9, for which one turn has too few requests. The first turn does not count.
func (b *bench) tails(turns [][]float64) (tails report.Samples) {
	turns = turns[1:]
	count := min(b.rounds, len(turns))
	for i := range count {
		latencies := slices.Concat(turns[i*len(turns)/count : (i+1)*len(turns)/count]...)
		slices.Sort(latencies)
		tails = append(tails, report.Percentile(latencies, 99.9))
	}
	return tails
}

func (r *compressionRun) measureRandomSpeed() error {
	if r.off == nil {
		return nil
	}
	for _, w := range firstIfQuick(r.bench, []shape{evicting, web}) {
		how, t := r.tuned(speedMemory, speedHashPower), r.traffic(w, speedMemory)
		err := r.compareInTurns([]*contender{r.ours, r.off}, how, t, r.turns, func(_ []*session, results []rounds) error {
			row := cpuRow("random, "+w.name, results[0], results[1])
			row.Target = report.RatioAtLeast(randomTarget)
			r.add(&r.cost, row)
			return nil
		})
		if err != nil {
			return fmt.Errorf("%s: %w", w.name, err)
		}
	}
	return nil
}
