package index

import (
	"math/bits"

	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/spin"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// A key's hash is cut up like this:
//
//	63          32 31    24 23   16 15          0
//	+-------------+--------+-------+-------------+
//	| position    | bucket | tag   | fingerprint |
//	+-------------+--------+-------+-------------+
//
// The position picks a table through the directory. In the table a key lives in one of two
// buckets. The fingerprint is kept only by ghosts.

const (
	bucketSlots  = 10
	bucketBytes  = 64
	tableBuckets = pages.Size / bucketBytes
	// Both buckets of a key lie in one group of 4 KiB, so that a lookup translates one address.
	groupBuckets = 64

	// TableSlots is the capacity of one page of the index.
	TableSlots = tableBuckets * bucketSlots

	// slotBits keeps the bits of a Match that belong to slots.
	slotBits = (1<<bucketSlots - 1) * (1<<16 + 1)
)

// A bucket is one cache line.
//
//	0      4         14              24                      64
//	+------+---------+---------------+-----------------------+
//	| lock | 10 tags | 10 high bytes | 10 low words          |
//	+------+---------+---------------+-----------------------+
//
// A slot's high byte and low word are the address of its record. A tag of zero marks a free
// slot, which may hold a ghost instead; see ghost.go.
type bucket struct {
	lock  spin.Lock
	bytes [2 * bucketSlots]byte
	low   [bucketSlots]uint32
}

type table [tableBuckets]bucket

func tagOf(hash uint64) byte { return max(1, byte(hash>>16)) }

// otherBucket gives the second bucket of an entry that is in b. It needs only the tag, so that an
// entry can move without a look at its key.
func otherBucket(b, tag byte) byte { return b ^ max(1, tag%groupBuckets) }

// bucketsOf gives a key's buckets in the order of locking.
func bucketsOf(hash uint64) (lower, upper byte) {
	home := byte(hash >> 24)
	other := otherBucket(home, tagOf(hash))
	return min(home, other), max(home, other)
}

// A pair is the buckets that one key can be in.
type pair [2]*bucket

// matching returns a bit for each slot that has the tag: from bit 0 for the first bucket, and from
// bit 16 for the second.
func (p *pair) matching(tag byte) uint32 {
	return offheap.Match((*[16]byte)(p[0].bytes[:]), (*[16]byte)(p[1].bytes[:]), tag) & slotBits
}

// slot is the slot of the lowest bit in a result of matching.
func (p *pair) slot(matches uint32) slot {
	// Either bucket is as likely, so a branch here would be mispredicted half the time.
	n := bits.TrailingZeros32(matches)
	return slot{p[n>>4&1], n & 15}
}

// freeSlots returns the free slots of the emptier bucket, in the form of matching. Filling that one
// keeps the table even.
func (p *pair) freeSlots() uint32 {
	free := p.matching(0)
	if bits.OnesCount32(free>>16) > bits.OnesCount16(uint16(free)) {
		return free &^ 0xffff
	}
	return free & 0xffff
}

type slot struct {
	bucket *bucket
	n      int
}

func (s slot) address() pages.Address {
	return pages.Address(s.bucket.bytes[bucketSlots+s.n])<<32 | pages.Address(s.bucket.low[s.n])
}

func (s slot) point(at pages.Address) {
	s.bucket.bytes[bucketSlots+s.n] = byte(at >> 32)
	s.bucket.low[s.n] = uint32(at)
}

func (s slot) fill(tag byte, at pages.Address) {
	s.point(at)
	s.bucket.bytes[s.n] = tag
}

func (s slot) clear() { s.fill(0, 0) }

// makeRoom frees a slot of a full bucket by moving one entry to its other bucket, and reports
// whether it could. Set locking if other threads use the table. The caller then holds the two
// buckets of its own key, so a third is only tried: waiting for it could break the lock order.
func (t *table) makeRoom(full byte, locking bool) bool {
	for n, tag := range t[full].bytes[:bucketSlots] {
		other := &t[otherBucket(full, tag)]
		target := pair{other, other}
		if target.matching(0) == 0 {
			continue
		}
		if locking && !other.lock.TryLock() {
			continue
		}
		free := target.matching(0)
		if free != 0 {
			from := slot{&t[full], n}
			target.slot(free).fill(tag, from.address())
			from.clear()
		}
		if locking {
			other.lock.Unlock()
		}
		if free != 0 {
			return true
		}
	}
	return false
}

func lockAll(buckets []bucket) {
	for i := range buckets {
		buckets[i].lock.Lock()
	}
}

func unlockAll(buckets []bucket) {
	for i := range buckets {
		buckets[i].lock.Unlock()
	}
}
