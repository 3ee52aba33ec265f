package eviction

import "math"

// An Amount is a number of items and their size.
type Amount struct{ Items, Bytes int64 }

// Add counts one item.
func (a *Amount) Add(size int) {
	a.Items++
	a.Bytes += int64(size)
}

// A Tally is what one thread has seen since it last called Learn.
type Tally struct {
	Inserted    Amount // keys that were not in the cache
	Hits        int64
	RepeatHits  int64 // those of Hits whose item had been read before
	Evicted     [ghostKinds]Amount
	evictedLogs int64 // the sum of the logarithms of their sizes
	GhostHits   [ghostKinds]int64
}

// Evict counts an item that leaves, and returns its ghost.
func (t *Tally) Evict(it *Item) Ghost {
	t.Evicted[it.Ghost()].Add(it.Size)
	t.evictedLogs += logarithm(it.Size)
	return it.Ghost()
}

// logarithm is a cheap one that is good enough for a mean: a number's bits as a float.
func logarithm(size int) int64 { return int64(math.Float32bits(float32(size))) }

func sizeOfLogarithm(log float64) float64 { return float64(math.Float32frombits(uint32(log))) }

// Miss counts a lookup that found only a ghost, and returns what that ghost becomes. It has to
// stay, so that a refill enters the main queue, but it must not count again.
func (t *Tally) Miss(g Ghost) Ghost {
	if g != Missed {
		t.GhostHits[g]++
	}
	return Missed
}

// Due reports whether a thread that writes little has seen enough to call Learn.
func (t *Tally) Due() bool {
	const hits, ghostHits = 1024, 16
	return t.Hits >= hits || t.GhostHits[Unread]+t.GhostHits[ReadOnce]+t.GhostHits[FromMain] >= ghostHits
}
