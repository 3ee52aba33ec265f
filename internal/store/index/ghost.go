package index

import (
	"math/bits"

	"github.com/warmshelf/warmshelf/internal/offheap"
)

// A ghost remembers an evicted key in the slot that it left, until an insert needs the slot.
// About a third of all slots are free, so ghosts cost no memory. The slot's high byte is the
// key's tag, and its low word is:
//
//	31          16 15   2 1     0
//	+-------------+------+-------+
//	| fingerprint | time | marks |
//	+-------------+------+-------+

// GhostMarks are two bits that the caller keeps with a ghost.
type GhostMarks uint8

// GhostTime orders evictions. Its low 14 bits are kept.
type GhostTime uint32

const (
	markBits = 2
	markMask = 1<<markBits - 1
	timeMask = 1<<(16-markBits) - 1
	// timeSlack is how far a ghost's time may lie ahead without wrapping round to a great age.
	// The thread that left the ghost may have had a newer time.
	timeSlack = 64
)

// Evict is Remove that leaves a ghost.
func (e *Entry) Evict(marks GhostMarks, now GhostTime) {
	e.Remove()
	b := e.slot.bucket
	b.bytes[bucketSlots+e.slot.n] = tagOf(e.hash)
	b.low[e.slot.n] = uint32(e.hash)<<16 | uint32(now&timeMask)<<markBits | uint32(marks)
}

// A Ghost belongs to a locked key. The zero value is none.
type Ghost struct{ slot }

// Ghost looks for the ghost of a key that has no record.
func (e *Entry) Ghost() (_ Ghost, found bool) {
	const skipped = 2*bucketSlots - 16 // so that the high bytes end a vector
	p := &e.buckets
	highBytes := func() uint32 {
		return offheap.Match((*[16]byte)(p[0].bytes[skipped:]), (*[16]byte)(p[1].bytes[skipped:]), tagOf(e.hash)) >> (bucketSlots - skipped) & slotBits
	}
	m := highBytes()
	if m == 0 {
		return Ghost{}, false
	}
	if !e.upperLocked {
		e.lockUpper()
		m = highBytes()
	}
	for m &= p.matching(0); m != 0; m &= m - 1 {
		if s := p.slot(m); s.bucket.low[s.n]>>16 == uint32(uint16(e.hash)) {
			return Ghost{s}, true
		}
	}
	return Ghost{}, false
}

// Marks are those that Evict or SetMarks gave.
func (g Ghost) Marks() GhostMarks { return GhostMarks(g.bucket.low[g.n] & markMask) }

// Age is the time since Evict.
func (g Ghost) Age(now GhostTime) int {
	return int((uint32(now)+timeSlack-g.bucket.low[g.n]>>markBits)&timeMask) - timeSlack
}

// SetMarks changes the marks.
func (g Ghost) SetMarks(marks GhostMarks) {
	g.bucket.low[g.n] = g.bucket.low[g.n]&^markMask | uint32(marks)
}

// Forget removes the ghost.
func (g Ghost) Forget() { g.clear() }

// oldestGhost chooses the slot for an insert among the free slots of one bucket: one without a
// ghost if there is any, or else that of the oldest ghost.
func (p *pair) oldestGhost(free uint32, now GhostTime) slot {
	b := p.slot(free).bucket
	var best uint32 // an age above a slot's number, so that max chooses without a branch
	for free = free&0xffff | free>>16; free != 0; free &= free - 1 {
		n := uint32(bits.TrailingZeros32(free)) % bucketSlots
		age := (uint32(now) + timeSlack - b.low[n]>>markBits) & timeMask
		if b.low[n] == 0 {
			age = timeMask
		}
		best = max(best, age<<4|n)
	}
	return slot{b, int(best & 15)}
}
