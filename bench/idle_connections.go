package main

import (
	"fmt"
	"strconv"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// runIdleConnections measures the memory that an open connection takes.
func runIdleConnections(b *bench) ([]report.Table, error) {
	if !b.wants(idleConnections) {
		return nil, nil
	}
	connections := b.scaled(10_000)
	how := setup{memory: 64, args: []string{"-c", strconv.Itoa(connections + 100)}}
	table := b.table("idle", "Idle connections: bytes of RSS each (lower is better)",
		"Each connection has been served one get. The kernel's socket memory is not in RSS.")
	row := report.Row{Name: report.Count(connections) + " connections", Target: report.Under(1024)}
	for _, c := range b.inTurn(0) {
		err := b.withServer(c, how, func(s *server) error {
			each, err := s.idleCost(connections)
			if err == nil {
				b.progress("%s: %.0f B each", c.name, each)
				b.record(&row, c, each)
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	table.Rows = append(table.Rows, row)
	return []report.Table{table}, nil
}

func (s *server) idleCost(connections int) (float64, error) {
	// Slow enough that the connections are not all busy at once.
	const getsPerSecond = 20_000
	item := itemsOfSize(1, smallValue)
	if err := s.store(item); err != nil {
		return 0, err
	}
	before, err := s.restingRSS()
	if err != nil {
		return 0, err
	}
	client, err := s.dial(connections, wire.Classic)
	if err != nil {
		return 0, err
	}
	defer client.Close()
	counts, _, err := client.RunAtRate(func() wire.Request { return item.request(0, false) }, getsPerSecond, connections)
	if err != nil {
		return 0, err
	}
	if counts[wire.Miss] > 0 {
		return 0, fmt.Errorf("%d gets missed the only item", counts[wire.Miss])
	}
	after, err := s.RSS()
	return float64(after-before) / float64(connections), err
}

// restingRSS is a baseline. A server that has just started still holds memory that it is about
// to give back, which would make whatever is measured against it look smaller.
func (s *server) restingRSS() (int64, error) {
	time.Sleep(300 * time.Millisecond)
	return s.RSS()
}
