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
