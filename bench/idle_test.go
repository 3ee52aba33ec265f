package main

import (
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

func TestAPacedTurnHoldsAWholeNumberOfRequests(t *testing.T) {
	for _, quick := range []bool{false, true} {
		length := (&bench{options: options{quick: quick}}).pacedTurnLength()
		for _, w := range pacedShapes {
			reachesEveryConnection := int(length/w.interval()) >= w.connections
			if length%w.interval() != 0 || !reachesEveryConnection {
				t.Errorf("%s sends every %v over %d connections, in turns of %v", w.name, w.interval(), w.connections, length)
			}
		}
	}
}

func TestAPacedRowGivesTheCostAndWarnsOfALateClient(t *testing.T) {
	const cost = "200.0 and 50.0 µs a request; 20.0 and 5.00 millicores"
	second := func(cpu time.Duration, late int) tally {
		return tally{counts: load.Counts{wire.Hit: 90, wire.Stored: 10}, elapsed: time.Second, cpu: cpu, late: late}
	}
	quiet := pacedShapes[slices.Index(names(pacedShapes), "quiet")]
	for late, want := range map[int]string{0: cost, 5: cost, 6: cost + "; 0% and 6% were sent late"} {
		ours := rounds{second(20*time.Millisecond, 0)}
		peer := rounds{second(5*time.Millisecond, late)}
		row := pacedRow(quiet, pairing{backend: epoll}, ours, peer)
		if row.Name != "quiet, epoll" || row.Detail != want {
			t.Errorf("%d late: got %q with %q, want %q", late, row.Name, row.Detail, want)
		}
		if math.Abs(row.Ratio()-0.25) > 1e-9 || row.Verdict() != report.Missed {
			t.Errorf("%d late: the ratio is %v, and the target was %s", late, row.Ratio(), row.Verdict())
		}
	}
}

func TestARestingServerIsChargedOnlyForEachRound(t *testing.T) {
	waits := 0
	steady := func() (time.Duration, error) { return time.Duration(1000 + 7*waits), nil }
	rising := func() (time.Duration, error) { return time.Duration(waits * waits), nil }
	results, err := watchClocks([]cpuClock{steady, rising}, 3, func() { waits++ })
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range []report.Samples{{7, 7, 7}, {1, 3, 5}} {
		got := results[i].samples(func(round tally) float64 { return float64(round.cpu) })
		if !slices.Equal(got, want) {
			t.Errorf("clock %d went %v, want %v", i, got, want)
		}
	}
}

func TestAServerThatEndsWhileRestingFailsTheRun(t *testing.T) {
	gone := errors.New("no such process")
	var state error
	clock := func() (time.Duration, error) { return 0, state }
	_, err := watchClocks([]cpuClock{clock}, 1, func() { state = gone })
	if !errors.Is(err, gone) {
		t.Errorf("got %v, want %v", err, gone)
	}
}
