package web

import (
	"time"

	"github.com/warmshelf/warmshelf/internal/flash"
)

// diskTimes is a reading of a histogram, in seconds. The last count has no bound.
type diskTimes struct {
	Bounds []float64 `json:"bounds"`
	Counts []uint64  `json:"counts"`
	sum    float64
}

func readDiskTimes(times *flash.Times) *diskTimes {
	h := &diskTimes{sum: time.Duration(times.Nanoseconds.Load()).Seconds()}
	for _, bound := range flash.TimeBounds {
		h.Bounds = append(h.Bounds, bound.Seconds())
	}
	for i := range times.Buckets {
		h.Counts = append(h.Counts, uint64(times.Buckets[i].Load()))
	}
	return h
}
