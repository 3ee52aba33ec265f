package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

const coresConnections, coresTarget = 4, 1.4

var coresShapes = []shape{evicting.renamed("cores-evicting"), resizing.renamed("cores-resizing")}

// streamed is a server with the connections that stream sets to it.
type streamed struct {
	*server
	streams   load.Streams
	requests  *generator
	prepared  *load.Prepared // shared, since servers take turns
	perSecond float64        // in the last turn, which decides how many sets the next one needs
}

func (b *bench) settledStreams(c *contender, threads int, w *traffic, prepared *load.Prepared) (*streamed, error) {
	how := b.tuned(speedMemory, speedHashPower)
	how.oneCore, how.args = false, []string{"-t", strconv.Itoa(threads)}
	started, err := b.start(c, how)
	if err != nil {
		return nil, err
	}
	s := &streamed{server: started, requests: w.generator(0), prepared: prepared, perSecond: 500_000}
	if err := s.settle(b); err != nil {
		defer s.Close()
		return nil, s.Explain(err)
	}
	return s, nil
}

func (s *streamed) Close() {
	s.streams.Close()
	s.server.Close()
}

func (s *streamed) settle(b *bench) (err error) {
	// First, so that a server that deals connections to its threads in turn deals these evenly.
	if s.streams, err = load.DialStreams(s.Port, coresConnections); err != nil {
		return err
	}
	if err := s.preload(s.requests); err != nil {
		return err
	}
	for settled := false; !settled && err == nil; {
		if _, err := s.turn(b.turnLength()); err != nil {
			return err
		}
		if settled = s.requests.hasTurnedOver(); s.requests.keys == 0 {
			settled, err = s.isEvicting()
		}
	}
	return err
}

// turn prepares its sets before the clock starts, so that the client takes little CPU from the server.
func (s *streamed) turn(length time.Duration) (tally, error) {
	last := s.prepared.Prepare(s.requests.batch, int64(s.perSecond*length.Seconds()), &s.history)
	result, err := s.streams.Send(s.prepared)
	if err == nil {
		err = errors.Join(s.checkRefusals(load.Counts{wire.Refused: result.Refused}), s.readBack(last))
	}
	s.perSecond = float64(result.Timed) / result.Elapsed.Seconds()
	return tally{counts: load.Counts{wire.Stored: result.Timed}, elapsed: result.Elapsed}, err
}

// readBack stands in for the replies that noreply sets do not have.
func (s *streamed) readBack(sets []wire.Request) error {
	var gets []wire.Request
	for _, r := range sets {
		gets = append(gets, wire.Request{Item: r.Item, Size: wire.AnySize})
	}
	counts, err := s.drive(1, wire.Classic, load.Once(gets...))
	if err == nil && counts[wire.Hit] == 0 {
		err = errors.New("none of the items that were stored last is served")
	}
	return err
}

func runCores(b *bench) ([]report.Table, error) {
	table := b.table("cores", "A second core: thousands of sets per second (higher is better)", fmt.Sprintf(
		"%d connections stream prepared `noreply` sets to a server with `-m %d`. Nothing is pinned, so the client shares the cores.",
		coresConnections, b.scaled(speedMemory)))
	table.Subject, table.Baseline = "-t 2", "-t 1"
	var prepared load.Prepared
	for _, w := range wanted(b, coresShapes) {
		rows, err := b.measureCores(b.traffic(w, speedMemory), &prepared)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", w.name, err)
		}
		table.Rows = append(table.Rows, rows...)
	}
	return []report.Table{table}, nil
}

func (b *bench) measureCores(w *traffic, prepared *load.Prepared) ([]report.Row, error) {
	contenders := b.allContenders()
	var sides []turn
	for _, c := range contenders {
		for _, threads := range []int{2, 1} {
			s, err := b.settledStreams(c, threads, w, prepared)
			if err != nil {
				return nil, err
			}
			defer s.Close()
			if sides = append(sides, s.explained(s.turn)); b.alone > 0 {
				return nil, b.runAlone(w.name, s.PID(), sides[0])
			}
		}
	}
	b.progress("%s has settled", w.name)
	results, err := b.takeTurns(b.halfTurns(), sides)
	if err != nil {
		return nil, err
	}
	var rows []report.Row
	for i, c := range contenders {
		row := report.Row{Name: w.name + ", " + c.fullName(), Subject: results[2*i].perSecond(), Baseline: results[2*i+1].perSecond()}
		if slices.ContainsFunc(b.pairings, func(p pairing) bool { return p.ours == c }) {
			row.Target = report.RatioAtLeast(coresTarget)
		}
		rows = append(rows, row)
	}
	return rows, nil
}
