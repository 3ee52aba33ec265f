package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

const missMemory = 64

// missWorkload is a stream of requests whose misses are counted.
type missWorkload struct {
	name   string
	target report.Target
	// bytesTarget bounds the share of the requested value bytes that miss.
	bytesTarget report.Target
	plan        missPlanner
}

func (w missWorkload) workloadName() string { return w.name }

// missPlanner returns a fresh copy of the same stream each time.
type missPlanner func(b *bench) missPlan

type missPlan struct {
	preload   []load.Source
	next      func(i int) access // called with 0, 1, 2, ...
	requests  int
	uncounted int // how many requests at the start only warm the cache
	perSecond int // 0: as fast as the server answers
}

// access is a request, and whether the client stores the item if it misses.
type access struct {
	wire.Request
	refill bool
}

func (set *items) lookUp(i int) access { return access{set.request(i, false), true} }
func (set *items) read(i int) access   { return access{set.request(i, false), false} }
func (set *items) write(i int) access  { return access{set.request(i, true), false} }

// missClient plays a plan over one connection: each batch refills what the last
// one missed and then asks for more.
type missClient struct {
	missPlan
	missCounts
	sent    int
	refills []bool // for each request at the end of the last batch that came from the plan
	start   time.Time
	spare   []wire.Request
}

const missDepth = 32

func (c *missClient) nextBatch(previous []wire.Request) []wire.Request {
	batch, fresh := c.spare[:0], len(c.refills)
	c.spare = previous
	for i, r := range previous[len(previous)-fresh:] {
		if r.Set {
			continue
		}
		missed := r.Outcome == wire.Miss
		if missed && c.refills[i] {
			// A client without a pipeline would have stored a key before asking for
			// it again. So a repeat is no miss, and is sent again for the server to see.
			missed = !slices.ContainsFunc(batch, func(stored wire.Request) bool { return stored.Item == r.Item })
			r.Set = missed
			batch = append(batch, r)
		}
		if c.sent-fresh+i >= c.uncounted {
			c.count(r.Size, missed)
		}
	}
	if c.perSecond > 0 {
		time.Sleep(time.Until(c.start.Add(time.Duration(c.sent) * time.Second / time.Duration(c.perSecond))))
	}
	c.refills = c.refills[:0]
	for range min(missDepth, c.requests-c.sent) {
		a := c.next(c.sent)
		batch, c.refills = append(batch, a.Request), append(c.refills, a.refill)
		c.sent++
	}
	return batch
}

func runMisses(b *bench) ([]report.Table, error) {
	how := setup{memory: b.scaled(missMemory)}
	table := b.table("misses", "Misses: share of gets that miss (lower is better)",
		b.describe(how)+" Both get the same requests.")
	table.Chart = true
	bytes := b.table("misses-bytes", "Missed bytes: share of the requested value bytes that miss (lower is better)",
		"The same runs, where values differ in size. A cache can miss less often by keeping small values, and then misses more bytes.")
	oneSize := b.table("misses-bytes-one-size", "Missed bytes where all values have one size (lower is better)",
		"The same runs. These shares equal those of the gets.")
	oneSize.OffPage = true
	workloads := slices.Clone(missWorkloads)
	for _, t := range b.traces {
		workloads = append(workloads, traceWorkload(t))
	}
	for _, w := range wanted(b, workloads) {
		ours, peer, err := w.compare(b, how)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", w.name, err)
		}
		row := pair(w.name, ours.missRatio(), peer.missRatio())
		row.Target = w.target
		row.Detail = strings.TrimSpace(ours.lag + " " + peer.lag)
		table.Rows = append(table.Rows, row)

		bytesRow := pair(w.name, ours.byteMissRatio(), peer.byteMissRatio())
		bytesRow.Target = w.bytesTarget
		if ours.sizesVary {
			bytes.Rows = append(bytes.Rows, bytesRow)
		} else {
			oneSize.Rows = append(oneSize.Rows, bytesRow)
		}
	}
	return []report.Table{table, bytes, oneSize}, nil
}

// missResult is what one server made of a plan.
type missResult struct {
	missCounts
	lag string // says so if the server was too slow for a paced plan
}

// compare plays the workload to a fresh server of each contender.
func (w missWorkload) compare(b *bench, how setup) (ours, peer missResult, err error) {
	work := func(s *server) (err error) {
		if s.contender == b.ours {
			ours, err = w.measure(b, s)
		} else {
			peer, err = w.measure(b, s)
		}
		return err
	}
	isPaced := w.plan(b).perSecond > 0
	if isPaced {
		err = b.withEachServer(how, work)
	} else {
		err = b.withBothServers(how, work)
	}
	return ours, peer, err
}

func (w missWorkload) measure(b *bench, s *server) (missResult, error) {
	client := missClient{missPlan: w.plan(b)}
	for _, source := range client.preload {
		if _, err := s.drive(4, wire.Classic, source); err != nil {
			return missResult{}, err
		}
	}
	client.start = time.Now()
	if _, err := s.drive(1, wire.Multiget, client.nextBatch); err != nil {
		return missResult{}, err
	}
	result := missResult{missCounts: client.missCounts}
	reached := float64(client.requests) / time.Since(client.start).Seconds()
	if reached < 0.95*float64(client.perSecond) {
		result.lag = fmt.Sprintf("%s kept up only %s requests/s.", s.contender.name, report.Number(reached))
	}
	b.progress("%s, %s: %.3f of the gets, %.3f of the bytes", w.name, s.contender.name, result.missRatio(), result.byteMissRatio())
	return result, nil
}
