package main

import (
	"cmp"
	"math"
	"slices"

	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// traffic is a shape at this run's scale, with the tables that make its requests cheap to draw.
type traffic struct {
	shape
	memory           int        // -m
	popularity       *quantiles // nil if keys are equally popular
	valueSizes       *quantiles // nil if there is one size
	settlingRequests int        // the most that hasTurnedOver waits for
	// preloadOrder is the items to store first. nil is all of them, by number.
	preloadOrder []uint32
}

func (b *bench) traffic(w shape, memory int) *traffic {
	t := &traffic{shape: w, memory: b.scaled(memory), settlingRequests: 1_500_000}
	if b.quick {
		t.settlingRequests = 50_000
	}
	t.keys, t.keySize = b.scaled(w.keys), cmp.Or(w.keySize, wire.KeySize)
	if w.corpus != nil {
		t.keys = w.corpus.Len()
	}
	if w.sizes.varies() {
		t.valueSizes = logUniformQuantiles(w.sizes.least, w.sizes.most)
	}
	if w.alpha > 0 {
		weights := make([]float64, t.keys)
		for i := range weights {
			weights[i] = math.Pow(float64(i+1), -w.alpha)
		}
		t.popularity = weightedQuantiles(weights)
		if !w.refills {
			t.preloadOrder = recentlyUsed(weights, t.itemsIn(t.memory))
		}
	}
	return t
}

// itemsIn is how many keys and values make the given MiB, and so more than that -m holds.
func (t *traffic) itemsIn(mebibytes int) int {
	return int(float64(mebibytes*mib) / (float64(t.keySize) + t.sizes.mean()))
}

// recentlyUsed returns the count items that a long run would have used last, in the order of their
// last use. Storing these fills a cache as that run would, without its millions of repeats.
func recentlyUsed(weights []float64, count int) []uint32 {
	dice, byAge := random(9), make([]uint64, len(weights))
	for item, weight := range weights {
		// The time since an item's last use is exponential. The bits of positive floats sort as they do.
		age := -math.Log(dice.fraction()) / weight
		byAge[item] = uint64(math.Float32bits(float32(age)))<<32 | uint64(item)
	}
	slices.Sort(byAge)
	order := make([]uint32, min(count, len(byAge)))
	for i := range order {
		order[len(order)-1-i] = uint32(byAge[i])
	}
	return order
}

// generator draws a traffic's requests. Those with the same number draw the same.
type generator struct {
	*traffic
	dice    random
	nextNew uint64
	// awaitingCAS is the gets commands that hit and have not been followed by their cas.
	awaitingCAS []wire.Request
	missed      []uint64 // the items that are still to be refilled
	// Of the requests drawn so far:
	drawn, setBytes int
}

func (t *traffic) generator(number int) *generator {
	return &generator{traffic: t, dice: random(number), nextNew: uint64(number) * otherKeys}
}

func (g *generator) item() uint64 {
	switch {
	case g.keys == 0:
		g.nextNew++
		return g.nextNew
	case g.popularity != nil:
		return uint64(g.popularity.draw(g.dice.next()))
	}
	return uint64(below(g.dice.next(), g.keys))
}

// fill goes field by field, because copying a whole Request costs more than encoding it.
func (g *generator) fill(r *wire.Request, item uint64, set bool, variant wire.Variant) {
	r.Item, r.Set, r.Variant, r.TTL, r.KeySuffix = item, set, variant, g.ttl, uint8(g.keySize-wire.KeySize)
	switch {
	case g.corpus != nil:
		r.Corpus, r.Size = g.corpus, g.corpus.Size(item)
	case g.valueSizes == nil:
		r.Size = int32(g.sizes.least)
	case set:
		r.Size = int32(g.valueSizes.draw(g.dice.next()))
	default:
		r.Size = wire.AnySize
	}
}

func (g *generator) draw(r *wire.Request) {
	m := &g.mix
	switch roll := below(g.dice.next(), m.get+m.set+m.add+m.getsOrCAS); {
	case len(g.missed) > 0:
		g.fill(r, g.missed[0], true, wire.Plain)
		g.missed = slices.Delete(g.missed, 0, 1)
	case roll < m.get:
		g.fill(r, g.item(), false, wire.Plain)
	case roll < m.get+m.set:
		g.fill(r, g.item(), true, wire.Plain)
	case roll < m.get+m.set+m.add:
		g.fill(r, g.item(), true, wire.Add)
	case len(g.awaitingCAS) == 0:
		g.fill(r, g.item(), false, wire.WithToken)
	default:
		gets := &g.awaitingCAS[0]
		g.fill(r, gets.Item, true, wire.CompareAndSwap)
		r.Token = gets.Token
		g.awaitingCAS = slices.Delete(g.awaitingCAS, 0, 1)
	}
	if g.drawn++; r.Set {
		g.setBytes += g.keySize + int(r.Size)
	}
}

// next is draw for an open loop.
func (g *generator) next() (r wire.Request) {
	g.draw(&r)
	return r
}

func (g *generator) noteMiss(r *wire.Request) {
	if r.Outcome == wire.Miss {
		g.missed = append(g.missed, r.Item)
	}
}

// batch is a load.Source.
func (g *generator) batch(batch []wire.Request) []wire.Request {
	for i := 0; g.mix.getsOrCAS > 0 && i < len(batch); i++ {
		if batch[i].Variant == wire.WithToken && batch[i].Outcome == wire.Hit {
			g.awaitingCAS = append(g.awaitingCAS, batch[i])
		}
	}
	batch = slices.Grow(batch[:0], max(g.depth, g.keysPerGet))[:g.depth]
	for i := range batch {
		g.draw(&batch[i])
	}
	for !batch[0].Set && len(batch) < g.keysPerGet {
		batch = batch[:len(batch)+1]
		g.fill(&batch[len(batch)-1], g.item(), false, wire.Plain)
	}
	return batch
}

// preload sets the items that the cache holds before the workload starts.
func (g *generator) preload(depth int) load.Source {
	next, count := 0, g.keys
	if g.preloadOrder != nil || g.refills {
		count = len(g.preloadOrder)
	}
	return func(batch []wire.Request) []wire.Request {
		batch = slices.Grow(batch[:0], depth)[:min(depth, count-next)]
		for i := range batch {
			item := uint64(next)
			if g.preloadOrder != nil {
				item = uint64(g.preloadOrder[next])
			}
			g.fill(&batch[i], item, true, wire.Plain)
			next++
		}
		return batch
	}
}

// hasTurnedOver reports whether the sets so far would fill the memory once more, so that
// whatever a server does to reuse memory is under way. A workload that hardly writes is not
// worth waiting for.
func (g *generator) hasTurnedOver() bool {
	return g.setBytes >= g.memory*mib || g.drawn >= g.settlingRequests
}
