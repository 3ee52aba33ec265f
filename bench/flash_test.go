package main

import (
	"testing"

	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

func TestThePeersBetterFigureStands(t *testing.T) {
	r := flashRun{sides: []flashSide{{}, {label: "defaults"}, {label: "tuned"}}}
	for prefer, want := range map[preference]float64{higherIsBetter: 3, lowerIsBetter: 2} {
		row := r.bestRow("", prefer, []report.Samples{{9}, {2}, {3}})
		if row.Subject.Median() != 9 || row.Baseline.Median() != want || row.Detail != "defaults 2.00, tuned 3.00" {
			t.Errorf("preference %d: got %+v", prefer, row)
		}
	}
}

func TestListedKeysWithoutValuesAreNotKept(t *testing.T) {
	f := flashReader{stored: items{count: 1000}, listed: 800, sampled: load.Counts{wire.Hit: 75, wire.Miss: 25, wire.Refused: 50}}
	if got := f.keptPercent(); got != 60 {
		t.Errorf("got %v%%, want 60%%", got)
	}
}
