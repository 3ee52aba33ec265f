package eviction

import "math/bits"

// memcached evicts within a size class, so a class with little traffic keeps its items whatever
// happens in the others. Its users rely on that for idle sessions, locks and rate counters. Here the
// items of a band are spared for as long as they take little of the memory.

// Bands is the number of bands. Each has the sizes from one power of two to the next.
const Bands = 24

// BandOf is the band of an item that takes so many bytes while it is plain. The last has all from 4 MiB on.
func BandOf(size int) int { return min(bits.Len(uint(size)), Bands-1) }

// The parts of the capacity that the spared bands may take together: those below the band that has
// the most memory, and those above it, which hold few items for their room.
const smallerSparedPart, largerSparedPart = 16, 64

// Spare chooses the bands to spare by their live bytes, the smallest first.
func (r *Rules) Spare(live *[Bands]int64, capacity int64) {
	fullest := 0
	for band, bytes := range live {
		if bytes > live[fullest] {
			fullest = band
		}
	}
	r.spared, r.sparedBytes = 0, 0
	room := capacity / smallerSparedPart
	for band, bytes := range live {
		switch {
		case band == fullest:
			room = capacity / largerSparedPart
		case bytes <= room:
			room -= bytes
			r.spared |= 1 << band
			r.sparedBytes += bytes
		}
	}
}

// IsSpared reports whether items of a size stay, whatever their heat.
func (r *Rules) IsSpared(size int) bool { return r.spared>>BandOf(size)&1 != 0 }
