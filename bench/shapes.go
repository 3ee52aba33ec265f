package main

import (
	"math"

	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

const (
	speedMemory    = 256
	speedHashPower = 21
	speedKeys      = 1_000_000
	smallValue     = 64
	oneHour        = 3600
)

// shape is a closed-loop workload.
type shape struct {
	name               string
	connections, depth int
	dialect            wire.Dialect
	mix                mix
	keysPerGet         int     // with a depth of 1; 0 is one
	keys               int     // 0: every key is new and the cache is full
	alpha              float64 // a key's popularity is 1/rank^alpha
	keySize            int     // 0 is wire.KeySize
	sizes              sizeRange
	corpus             *wire.Corpus // if not nil, it gives the keys and values, and sizes is their mean
	refills            bool         // the cache starts empty, and the client stores what it misses
	ttl                int32
	tls                bool
	reconnectAfter     int
	// epollTarget is for where it differs from target.
	target, epollTarget float64
	// latency adds an open loop, whose p99 must be no worse than the peer's.
	latency bool
}

func (w shape) workloadName() string { return w.name }

// mix is the weight of each command. Every gets that hits is followed by a cas, so those two share evenly.
type mix struct{ get, set, add, getsOrCAS int }

var tenPercentSets, onlySets = mix{get: 90, set: 10}, mix{set: 100}

// sizeRange is where each store draws its value's size from, log-uniformly.
type sizeRange struct{ least, most int }

func exactly(size int) sizeRange { return sizeRange{size, size} }

// averaging spans a factor of 16.
func averaging(mean float64) sizeRange {
	least := mean * math.Log(16) / 15
	return sizeRange{int(math.Round(least)), int(math.Round(16 * least))}
}

func (s sizeRange) varies() bool { return s.most > s.least }

func (s sizeRange) mean() float64 {
	if !s.varies() {
		return float64(s.least)
	}
	return float64(s.most-s.least) / math.Log(float64(s.most)/float64(s.least))
}

var (
	pipeline = shape{name: "pipeline", connections: 16, depth: 32, mix: tenPercentSets, keys: speedKeys, sizes: exactly(smallValue), target: 3}
	evicting = shape{name: "evicting", connections: 16, depth: 32, mix: onlySets, sizes: exactly(smallValue), target: 2.5}
	web      = shape{
		name: "web", connections: 16, depth: 16, mix: mix{get: 75, set: 25}, keys: 2_000_000, alpha: 1,
		sizes: sizeRange{30, 4000}, ttl: oneHour, target: 2, epollTarget: 1.5,
	}
	resizing = shape{
		name: "resizing", connections: 16, depth: 16, mix: onlySets, keys: 300_000,
		sizes: sizeRange{100, 2000}, ttl: oneHour, target: 2, epollTarget: 1.5,
	}
)

var speedShapes = []shape{
	{name: "single", connections: 64, depth: 1, mix: tenPercentSets, keys: speedKeys, sizes: exactly(smallValue), target: 1.3},
	pipeline,
	{name: "multiget", connections: 16, depth: 32, dialect: wire.Multiget, mix: mix{get: 100}, keys: speedKeys, sizes: exactly(smallValue), target: 3},
	{name: "writes", connections: 16, depth: 32, mix: onlySets, keys: speedKeys, sizes: exactly(smallValue), target: 4},
	evicting,
	{name: "large", connections: 16, depth: 1, mix: tenPercentSets, keys: 8000, sizes: exactly(16 << 10), target: 1.1},
	web,
	resizing,
	{name: "pages", connections: 16, depth: 1, mix: tenPercentSets, keys: 1500, sizes: sizeRange{50_000, 150_000}, target: 1},
	{
		name: "fragments", connections: 16, depth: 1, dialect: wire.Multiget, keysPerGet: 16, mix: tenPercentSets,
		keys: 4000, sizes: sizeRange{10_000, 60_000}, target: 1,
	},
	{
		name: "chunks", connections: 16, depth: 1, dialect: wire.Multiget, keysPerGet: 4, mix: mix{get: 80, set: 20},
		keys: 250, sizes: sizeRange{300_000, 1_000_000}, target: 1,
	},
	{name: "uploads", connections: 16, depth: 1, mix: onlySets, sizes: sizeRange{300_000, 1_000_000}, target: 1},
	{name: "connect", connections: 16, depth: 1, reconnectAfter: 3, mix: tenPercentSets, keys: 100_000, sizes: exactly(smallValue), target: 1},
	{name: "tls", connections: 50, depth: 16, tls: true, mix: tenPercentSets, keys: 100_000, sizes: exactly(256), target: 1.1},
	{name: "tls-single", connections: 50, depth: 1, tls: true, mix: tenPercentSets, keys: 100_000, sizes: exactly(256), target: 1, latency: true},
	twitter("twitter-52", 20, 273, mix{get: 91, add: 4, getsOrCAS: 4}, 24*oneHour, 1.21),
	twitter("twitter-29", 36, 799, mix{get: 86, set: 13}, oneHour, 1.23),
	twitter("twitter-12", 44, 1030, mix{get: 20, set: 80}, 300, 0.30),
}

// twitter takes a production cluster's figures from twitter/cache-trace (CC BY 4.0).
// The number of keys and the spread of sizes are our own.
func twitter(name string, keySize int, meanValue float64, commands mix, ttl int32, alpha float64) shape {
	return shape{
		name: name, connections: 16, depth: 8, mix: commands, keys: 2_000_000, alpha: alpha,
		keySize: keySize, sizes: averaging(meanValue), ttl: ttl, target: 1.5,
	}
}

// dialectShapes are compared with warmshelf's own pipeline, not with the peer.
var dialectShapes = []shape{pipelineOver("meta", wire.Meta), pipelineOver("binary", wire.Binary), pipelineOver("gets", wire.Gets)}

func pipelineOver(name string, dialect wire.Dialect) shape {
	w := pipeline
	w.name, w.dialect, w.target = name, dialect, 0.8
	return w
}

func (w shape) renamed(name string) shape {
	w.name = name
	return w
}
