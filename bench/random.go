package main

import (
	"math"
	"math/bits"

	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// random is a repeatable stream of numbers, so both servers get the same requests.
type random uint64

func (r *random) next() uint64 {
	*r += 0x9e3779b97f4a7c15
	return wire.Scramble(uint64(*r))
}

// below maps a uniform 64-bit number onto 0 to n-1.
func below(x uint64, n int) int {
	high, _ := bits.Mul64(x, uint64(n))
	return int(high)
}

// logUniform maps a uniform 64-bit number onto least to most, with every doubling as likely as the next.
func logUniform(x uint64, least, most int) int {
	return int(float64(least) * math.Pow(float64(most)/float64(least), float64(x>>11)/(1<<53)))
}

// zipf draws from 0 to n-1 with a chance in proportion to 1/(value+1).
func (r *random) zipf(n int) int {
	uniform := func() float64 { return float64(r.next()>>11) / (1 << 53) }
	for {
		// A rank is proposed in proportion to ln(1+1/rank); rejection makes that 1/rank.
		rank := math.Floor(math.Pow(float64(n+1), uniform()))
		if uniform()*rank*math.Log1p(1/rank) <= math.Ln2 && int(rank) <= n {
			return int(rank) - 1
		}
	}
}

// fraction draws from above 0 up to 1.
func (r *random) fraction() float64 { return float64(r.next()>>11+1) / (1 << 53) }

const quantileBits = 12

// quantiles is a distribution that costs one lookup to draw from, for workloads that are timed.
// It is exact at each of its entries, and even between them.
type quantiles [1<<quantileBits + 1]float64

// draw maps a uniform 64-bit number onto the distribution.
func (q *quantiles) draw(x uint64) int {
	at, between := x>>(64-quantileBits), float64(uint16(x))/(1<<16)
	return int(q[at] + between*(q[at+1]-q[at]))
}

func logUniformQuantiles(least, most int) *quantiles {
	var q quantiles
	for i := range q {
		q[i] = float64(least) * math.Pow(float64(most)/float64(least), float64(i)/(1<<quantileBits))
	}
	return &q
}

// weightedQuantiles draws an index of weights with a chance in proportion to its weight.
func weightedQuantiles(weights []float64) *quantiles {
	var q quantiles
	var total, before float64
	for _, weight := range weights {
		total += weight
	}
	index := 0
	for i := range 1 << quantileBits {
		share := total * float64(i) / (1 << quantileBits)
		for ; before+weights[index] <= share; index++ {
			before += weights[index]
		}
		q[i] = float64(index) + (share-before)/weights[index]
	}
	q[1<<quantileBits] = float64(len(weights))
	return &q
}
