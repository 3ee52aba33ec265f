package web

import (
	"maps"
	"testing"

	"github.com/warmshelf/warmshelf/internal/stats"
)

func TestBucketsAreCumulativeAndTheLastHasNoBound(t *testing.T) {
	count, upTo := accumulate(&stats.Buckets{Bounds: []float64{0.1, 0.5, 1}, Counts: []uint64{2, 0, 3, 1}})
	want := map[float64]uint64{0.1: 2, 0.5: 2, 1: 5}
	if count != 6 || !maps.Equal(upTo, want) {
		t.Errorf("got %d in all and %v, want 6 and %v", count, upTo, want)
	}
}
