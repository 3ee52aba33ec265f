// Package eviction decides what a full cache gives up. It holds no item and takes no lock.
//
// The scheme is S3-FIFO's: a small queue for new items, a main queue for those that were wanted
// again, and ghosts of evicted keys. A miss on a ghost is a hit that a little more room would
// have given, so ghost hits for each byte evicted measure what room is worth to each queue, and
// what a second chance is worth to an item that was read once. The Policy follows both.
package eviction

import "math"

// Shares of the live bytes that the small queue may take before it has to evict.
const (
	// Without evidence, a scan spares nearly half of the cache, and a new item lives as long as
	// in memcached, whose warm queue keeps at most two fifths of fewer items.
	neutralShare = 0.53
	minShare     = 0.10
	maxShare     = 0.95
)

// How long the policy remembers, in parts of the capacity that are inserted meanwhile.
const (
	trafficMemory  = 1.0 / 32 // short, to notice a change before it costs misses
	evictionMemory = 1.0 / 8
	ghostMemory    = 1.0 / 2 // about as long as a ghost lasts
)

const (
	// A ghost hit moves the boundary between the queues by this many items of the mean size.
	ghostHitStep = 2
	// A queue that evicts less has fewer ghosts, so each counts for more, up to this.
	maxGhostWeight = 16
	// Fewer ghost hits for each evicted item may be fingerprints that match by chance.
	leastGhostHits = 1.0 / 128

	// Below this many hits for each insert the traffic is a scan.
	scanHits = 1.0 / 16
	// Below this many repeat hits for each insert the main queue is taken to be out of date.
	rareRepeatHits = 1.0 / 4

	// chances is the number of values that Item.Chance can have.
	chances = 256
	// Some items that were read once are evicted even while most are promoted. Their ghosts tell
	// whether promotion still pays.
	probeChances = chances / 16
)

// A recent is a sum in which the past fades.
type recent float64

func (r *recent) add(n int64, fade float64) { *r = *r*recent(fade) + recent(n) }

type recentAmount struct{ items, bytes recent }

func (r *recentAmount) add(a Amount, fade float64) {
	r.items.add(a.Items, fade)
	r.bytes.add(a.Bytes, fade)
}

// A Policy learns Rules for one cache. It is not safe for concurrent use.
type Policy struct {
	smallShare float64

	// Over trafficMemory.
	inserted         recentAmount
	hits, repeatHits recent
	// Over evictionMemory, by queue.
	evicted     [Queues]recentAmount
	evictedLogs recent // of both
	// Over ghostMemory.
	ghosts    [ghostKinds]recentAmount
	ghostHits [ghostKinds]recent
}

// New returns the policy for a cache that starts with so many bytes in its main queue, as a
// restart leaves them. Those are not pushed out merely because nothing has been learned yet.
func New(mainBytes, capacity int64) Policy {
	return Policy{smallShare: max(minShare, min(neutralShare, 1-float64(mainBytes)/float64(capacity)))}
}

// Learn takes in a tally and zeroes it. Call it about once for each page that a thread writes,
// and when the tally is Due. The capacity is in bytes, and may change from call to call.
func (p *Policy) Learn(t *Tally, capacity int64) {
	turnover := float64(t.Inserted.Bytes) / float64(capacity)
	p.remember(t, turnover)
	p.smallShare += p.bytesEarnedBySmall(t) / float64(capacity)
	mainIsOutOfDate := p.repeatHits < rareRepeatHits*p.inserted.items
	if mainIsOutOfDate && p.smallShare < neutralShare {
		// The small queue grows by as many bytes as were inserted, so that items which are no
		// longer hot are evicted before any new ones.
		p.smallShare = min(p.smallShare+turnover, neutralShare)
	}
	p.smallShare = min(max(p.smallShare, minShare), maxShare)
	*t = Tally{}
}

func (p *Policy) remember(t *Tally, turnover float64) {
	fade := 1 / (1 + turnover/trafficMemory)
	p.inserted.add(t.Inserted, fade)
	p.hits.add(t.Hits, fade)
	p.repeatHits.add(t.RepeatHits, fade)

	fade = 1 / (1 + turnover/evictionMemory)
	p.evicted[Small].add(t.Evicted[Unread], fade)
	p.evicted[Small].add(t.Evicted[ReadOnce], 1)
	p.evicted[Main].add(t.Evicted[FromMain], fade)
	p.evictedLogs.add(t.evictedLogs, fade)

	fade = 1 / (1 + turnover/ghostMemory)
	for g := range ghostKinds {
		p.ghosts[g].add(t.Evicted[g], fade)
		p.ghostHits[g].add(t.GhostHits[g], fade)
	}
}

// bytesEarnedBySmall is how many bytes the tally's ghost hits move from the main queue's share to
// the small one's. It is negative if they speak for the main queue.
func (p *Policy) bytesEarnedBySmall(t *Tally) float64 {
	small, main := float64(p.evicted[Small].bytes), float64(p.evicted[Main].bytes)
	forSmall := float64(t.GhostHits[Unread]+t.GhostHits[ReadOnce]) * min(max(1, main/(small+1)), maxGhostWeight)
	forMain := float64(t.GhostHits[FromMain]) * min(max(1, small/(main+1)), maxGhostWeight)
	return (forSmall - forMain) * ghostHitStep * p.meanEvictedSize()
}

func (p *Policy) meanEvictedSize() float64 {
	small, main := p.evicted[Small], p.evicted[Main]
	return float64((small.bytes + main.bytes) / max(1, small.items+main.items))
}

// Rules returns the policy's present decisions. They change slowly, so a thread may go on using its
// copy while others call Learn a few times.
func (p *Policy) Rules() Rules {
	r := Rules{smallShare: p.smallShare}
	isScan := p.hits < scanHits*p.inserted.items
	switch {
	case isScan:
		r.promoteBelow = chances // all that were read once, since the scan's items are never read
	case p.promotionPays():
		r.promoteBelow = chances - probeChances
	}
	// Keeping small items costs copies, which are wasted unless evicted keys are asked for.
	if p.wanted(Unread) || p.wanted(ReadOnce) || p.wanted(FromMain) {
		r.usualSize = int(p.usualSize())
	}
	return r
}

// usualSize lies between the mean and the geometric mean, since a few long values dominate the first.
func (p *Policy) usualSize() float64 {
	evicted := float64(p.evicted[Small].items + p.evicted[Main].items)
	if evicted < 1 {
		return 0
	}
	geometric := sizeOfLogarithm(float64(p.evictedLogs) / evicted)
	// With the lesser of the two, a change of sizes does not make all of the old items tiny.
	meanInserted := float64(p.inserted.bytes / max(1, p.inserted.items))
	return min(math.Sqrt(p.meanEvictedSize()*geometric), meanInserted)
}

// wanted reports whether clients ask for keys that left such ghosts, more often than chance explains.
func (p *Policy) wanted(g Ghost) bool {
	return p.ghostHits[g] >= max(1, leastGhostHits*p.ghosts[g].items)
}

// promotionPays reports whether items that were read once should move to the main queue. They should
// if, for each byte evicted, they are missed at least as often as unread ones. That is not so for
// items such as one-time tokens, whose first read is their last.
func (p *Policy) promotionPays() bool {
	return p.wanted(ReadOnce) && p.ghostHits[ReadOnce]*p.ghosts[Unread].bytes >= p.ghostHits[Unread]*p.ghosts[ReadOnce].bytes
}
