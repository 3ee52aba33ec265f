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
	plan   missPlanner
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
	sent         int
	gets, misses int
	refills      []bool // for each request at the end of the last batch that came from the plan
	start        time.Time
	spare        []wire.Request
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
			c.gets++
			if missed {
				c.misses++
			}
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

func (c *missClient) missRatio() float64 { return float64(c.misses) / float64(c.gets) }

func runMisses(b *bench) ([]report.Table, error) {
	how := setup{memory: b.scaled(missMemory)}
	table := b.table("misses", "Misses: share of gets that miss (lower is better)",
		b.describe(how)+" Both get the same requests.")
	table.Chart = true
	workloads := slices.Clone(missWorkloads)
	for _, t := range b.traces {
		workloads = append(workloads, traceWorkload(t))
	}
	for _, w := range wanted(b, workloads) {
		row := report.Row{Name: w.name, Target: w.target}
		var ourLag, peerLag string
		work := func(s *server) (err error) {
			if s.contender == b.ours {
				ourLag, err = w.measure(b, s, &row)
			} else {
				peerLag, err = w.measure(b, s, &row)
			}
			return err
		}
		var err error
		if w.plan(b).perSecond == 0 {
			err = b.withBothServers(how, work)
		} else if err = b.withServer(b.ours, how, work); err == nil { // keeping the pace may take every core
			err = b.withServer(b.peer, how, work)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", w.name, err)
		}
		row.Detail = strings.TrimSpace(ourLag + " " + peerLag)
		table.Rows = append(table.Rows, row)
	}
	return []report.Table{table}, nil
}

// measure says in lag if the server was too slow for a paced plan.
func (w missWorkload) measure(b *bench, s *server, row *report.Row) (lag string, err error) {
	client := missClient{missPlan: w.plan(b)}
	for _, source := range client.preload {
		if _, err := s.drive(4, wire.Classic, source); err != nil {
			return "", err
		}
	}
	client.start = time.Now()
	if _, err := s.drive(1, wire.Multiget, client.nextBatch); err != nil {
		return "", err
	}
	if reached := float64(client.requests) / time.Since(client.start).Seconds(); reached < 0.95*float64(client.perSecond) {
		lag = fmt.Sprintf("%s kept up only %s requests/s.", s.contender.name, report.Number(reached))
	}
	b.progress("%s, %s: %.3f", w.name, s.contender.name, client.missRatio())
	b.record(row, s.contender, client.missRatio())
	return lag, nil
}
