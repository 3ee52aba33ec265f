package main

import (
	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/trace"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

const (
	pacedPerSecond = 200_000
	blockSize      = 4 << 10
	// memcached holds patternItemsPerMiB values of patternValue bytes in each MiB of -m. It is a
	// constant, so that the requests are the same whichever server is the peer.
	patternValue, patternItemsPerMiB = 1000, 885
	// missAllowance is the share of gets by which a server may miss more than the peer and count as level.
	missAllowance = 0.003
)

var asFewAsThePeer = report.AtMostBaselinePlus(missAllowance)

// aboutAsManyBytes keeps a server from buying fewer misses by giving up the large values.
var aboutAsManyBytes = report.RatioAtMost(1.05)

var missWorkloads = []missWorkload{
	{name: "zipf", target: report.RatioAtMost(0.85), plan: zipfPlan},
	{name: "shift", target: report.RatioAtMost(0.25), plan: shiftPlan},
	{name: "ttl", target: report.RatioAtMost(0.92), plan: ttlPlan},
	{name: "twice", target: report.RatioAtMost(1.05), plan: twicePlan},
	{name: "once-20", target: asFewAsThePeer, plan: oncePlan(20)},
	{name: "once-50", target: asFewAsThePeer, plan: oncePlan(50)},
	{name: "once-80", target: asFewAsThePeer, plan: oncePlan(80)},
	{name: "once-20-zipf", target: asFewAsThePeer, plan: onceBesideZipfPlan(20)},
	{name: "once-50-zipf", target: asFewAsThePeer, plan: onceBesideZipfPlan(50)},
	{name: "once-80-zipf", target: asFewAsThePeer, plan: onceBesideZipfPlan(80)},
	{name: "once-20-after", target: asFewAsThePeer, plan: onceAfterHotPlan(20)},
	{name: "once-50-after", target: asFewAsThePeer, plan: onceAfterHotPlan(50)},
	{name: "once-80-after", target: asFewAsThePeer, plan: onceAfterHotPlan(80)},
	{name: "scans", target: asFewAsThePeer, plan: scansPlan},
	{name: "loop-90", target: asFewAsThePeer, plan: loopPlan(90)},
	{name: "loop-110", target: asFewAsThePeer, plan: loopPlan(110)},
	{name: "loop-130", target: asFewAsThePeer, plan: loopPlan(130)},
	{name: "jump", target: asFewAsThePeer, plan: refilled(jumpingKeys)},
	{name: "jump-writer", target: asFewAsThePeer, plan: withWriter(jumpingKeys)},
	{name: "slide", target: asFewAsThePeer, plan: refilled(slidingKeys)},
	{name: "slide-writer", target: asFewAsThePeer, plan: withWriter(slidingKeys)},
	{name: "sizes", target: asFewAsThePeer, plan: refilled(mixedSizeKeys)},
	{name: "sizes-writer", target: asFewAsThePeer, plan: withWriter(mixedSizeKeys)},
	{name: "sizes-wide", target: report.RatioAtMost(0.9), bytesTarget: aboutAsManyBytes, plan: refilled(wideSizeKeys)},
	{name: "sizes-small", target: report.RatioAtMost(0.86), bytesTarget: aboutAsManyBytes, plan: refilled(smallSizeKeys)},
}

// peerCapacity is how many items of patternValue bytes memcached holds.
func (b *bench) peerCapacity() int { return b.scaled(missMemory) * patternItemsPerMiB }

func zipfPlan(b *bench) missPlan {
	set, dice := items{count: b.scaled(2_000_000), minSize: 16, maxSize: 256}, random(1)
	return missPlan{
		requests: b.scaled(8_000_000), uncounted: b.scaled(4_000_000),
		next: func(int) access { return set.lookUp(dice.zipf(set.count)) },
	}
}

func shiftPlan(b *bench) missPlan {
	small, dice := filling(b.scaled(missMemory)*3/2, 30, 100), random(2)
	large := items{first: small.count, count: b.scaled(20_000), minSize: 1000, maxSize: 4000}
	return missPlan{
		preload: []load.Source{small.each(true)}, requests: b.scaled(5 * pacedPerSecond), uncounted: b.scaled(pacedPerSecond), perSecond: pacedPerSecond,
		next: func(int) access { return large.lookUp(dice.zipf(large.count)) },
	}
}

// ttlPlan is paced, since the rate decides how many one-second items are alive.
// Each of those is a new key, so a quarter of the requests must miss.
func ttlPlan(b *bench) missPlan {
	lasting, dice := items{count: b.scaled(200_000), minSize: 100, maxSize: 300}, random(3)
	brief := items{first: lasting.count, minSize: 100, maxSize: 300, ttl: 1}
	return missPlan{
		requests: b.scaled(4_000_000), perSecond: pacedPerSecond,
		next: func(i int) access {
			if i%4 == 3 {
				return brief.lookUp(i)
			}
			return lasting.lookUp(dice.zipf(lasting.count))
		},
	}
}

// twicePlan alternates a new key with the one that was new a distance ago, so
// half of the requests must miss.
func twicePlan(b *bench) missPlan {
	set, distance := itemsOfSize(0, 1000), b.scaled(20_000)
	return missPlan{
		requests: b.scaled(1_000_000), uncounted: b.scaled(500_000),
		next: func(i int) access {
			if i%2 == 0 {
				return set.lookUp(distance + i/2)
			}
			return set.lookUp(i / 2)
		},
	}
}

// oncePlan writes each item once and reads it once, a percentage of the capacity later.
func oncePlan(percent int) missPlanner {
	return func(b *bench) missPlan {
		set, delay := itemsOfSize(0, patternValue), b.peerCapacity()*percent/100
		return missPlan{
			requests: delay + 2*4*b.peerCapacity(),
			next: func(i int) access {
				if i < delay {
					return set.write(i)
				}
				if i -= delay; i%2 == 0 {
					return set.write(delay + i/2)
				}
				return set.read(i / 2)
			},
		}
	}
}

// otherKeys numbers items apart from those of the pattern that they run beside.
const otherKeys = 1 << 40

// onceBesideZipfPlan makes every third request a lookup in a hot set.
func onceBesideZipfPlan(percent int) missPlanner {
	return func(b *bench) missPlan {
		once, hot, dice := oncePlan(percent)(b), itemsOfSize(b.peerCapacity()/4, patternValue), random(5)
		hot.first = otherKeys
		return missPlan{
			requests: once.requests / 2 * 3,
			next: func(i int) access {
				if i%3 == 2 {
					return hot.lookUp(dice.zipf(hot.count))
				}
				return once.next(i - i/3)
			},
		}
	}
}

// onceAfterHotPlan starts with a cache full of items that were read often and are never read again.
func onceAfterHotPlan(percent int) missPlanner {
	return func(b *bench) missPlan {
		// More than either server holds, in groups that any policy keeps until they have been read.
		const groups, reads = 30, 4
		plan, group := oncePlan(percent)(b), itemsOfSize(b.peerCapacity()/20, patternValue)
		for i := range groups {
			group.first = otherKeys + i*group.count
			plan.preload = append(plan.preload, group.each(true))
			for range reads {
				plan.preload = append(plan.preload, group.each(false))
			}
		}
		return plan
	}
}

// scansPlan interrupts a hot set with scans of new keys, each as large as the cache.
func scansPlan(b *bench) missPlan {
	capacity, dice := b.peerCapacity(), random(6)
	hot, period := itemsOfSize(2*capacity, patternValue), 3*capacity
	return missPlan{
		requests: 4 * period, uncounted: period,
		next: func(i int) access {
			if i%period >= period-capacity {
				return hot.lookUp(otherKeys + i)
			}
			return hot.lookUp(dice.zipf(hot.count))
		},
	}
}

// loopPlan goes round and round a percentage of the capacity.
func loopPlan(percent int) missPlanner {
	return func(b *bench) missPlan {
		set := itemsOfSize(b.peerCapacity()*percent/100, patternValue)
		return missPlan{
			requests: 6 * set.count, uncounted: set.count,
			next: func(i int) access { return set.lookUp(i % set.count) },
		}
	}
}

// keyStream is an order of keys, apart from what a client does with them.
type keyStream struct {
	items
	length, uncounted int
	draw              func(i int) int
}

// refilled looks each key up and stores it on a miss.
func refilled(stream func(*bench) keyStream) missPlanner {
	return func(b *bench) missPlan {
		keys := stream(b)
		return missPlan{
			requests: keys.length, uncounted: keys.uncounted,
			next: func(i int) access { return keys.lookUp(keys.draw(i)) },
		}
	}
}

// withWriter gives every other key to a writer, and the rest to a reader that stores nothing.
func withWriter(stream func(*bench) keyStream) missPlanner {
	return func(b *bench) missPlan {
		keys := stream(b)
		return missPlan{
			requests: keys.length, uncounted: keys.uncounted,
			next: func(i int) access {
				if i%2 == 0 {
					return keys.write(keys.draw(i))
				}
				return keys.read(keys.draw(i))
			},
		}
	}
}

// movingKeys draws evenly from a hot set of three fifths of the capacity, which moves on by
// its own size in each of four periods. start gives its first key for a request.
func movingKeys(b *bench, start func(i, size, period int) int) keyStream {
	set, dice := itemsOfSize(b.peerCapacity()*3/5, patternValue), random(7)
	period := 6 * set.count
	return keyStream{items: set, length: 4 * period, uncounted: period, draw: func(i int) int {
		return start(i, set.count, period) + below(dice.next(), set.count)
	}}
}

func jumpingKeys(b *bench) keyStream {
	return movingKeys(b, func(i, size, period int) int { return i / period * size })
}

func slidingKeys(b *bench) keyStream {
	return movingKeys(b, func(i, size, period int) int { return i * size / period })
}

func mixedSizeKeys(b *bench) keyStream {
	set, dice := items{count: b.scaled(50_000), minSize: 30, maxSize: 100_000, logUniform: true}, random(8)
	return keyStream{items: set, length: b.scaled(150_000), uncounted: b.scaled(50_000), draw: func(int) int { return dice.zipf(set.count) }}
}

// wideSizeKeys refills some twenty times the cache before it counts.
func wideSizeKeys(b *bench) keyStream {
	set := items{count: b.scaled(200_000), minSize: 100, maxSize: 100_000, logUniform: true}
	return halfCountedZipf(set, b.scaled(800_000), random(10))
}

// smallSizeKeys refills about five times the cache before it counts.
func smallSizeKeys(b *bench) keyStream {
	set := items{count: b.scaled(2_000_000), minSize: 30, maxSize: 4000, logUniform: true}
	return halfCountedZipf(set, b.scaled(4_000_000), random(11))
}

// halfCountedZipf draws keys of popularity 1/rank. The first half only brings the cache to a steady state.
func halfCountedZipf(set items, length int, dice random) keyStream {
	draw := func(int) int { return dice.zipf(set.count) }
	return keyStream{items: set, length: length, uncounted: length / 2, draw: draw}
}

// traceWorkload gives a block 4 KiB, and a key so much that about a tenth of the keys fit.
func traceWorkload(t trace.Trace) missWorkload {
	target := asFewAsThePeer
	if t.Keys == 0 {
		target = report.RatioAtMost(1)
	}
	return missWorkload{name: t.Name, target: target, plan: func(b *bench) missPlan {
		size := blockSize
		if t.Keys > 0 {
			const itemOverhead, largest = 80, 400_000
			size = min(max(10*b.scaled(missMemory)*mib/t.Keys-itemOverhead, wire.MinValueSize), largest)
		}
		nextKey := t.Replay()
		return missPlan{
			requests: max(b.scaled(t.Requests), 1),
			next:     func(int) access { return access{wire.Request{Item: nextKey(), Size: int32(size)}, true} },
		}
	}}
}
