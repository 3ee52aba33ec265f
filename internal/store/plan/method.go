package plan

import (
	"time"

	"github.com/warmshelf/warmshelf/internal/store/eviction"
)

// A Method is how hard a step of compression tries.
type Method uint8

// The methods. The figures are for the values of real applications.
const (
	Quick Method = iota // saves the most memory for its time, and is the quickest to read
	Coded               // a fifth smaller, for one and a half times the time and twice that to read
	Tight               // a twentieth smaller again, for three times the time of Coded
)

// Method is the best one that leaves time over, both to compress and to read.
func (s *State) Method() Method {
	_, backlog := s.ToCompress()
	keepsUp := backlog <= s.part(compressionHeadroomPart) && !s.Compression.SkippedLately
	switch {
	case s.CPU.IsImporting:
		return Coded
	case !keepsUp || s.Compression.ReadLoad > 0:
		return Quick
	case s.mayBeTight():
		return Tight
	}
	return Coded
}

func (s *State) mayBeTight() bool { return s.CPU.IsBackground && s.CPU.IsAmple && s.CPU.HasTightShare }

// EvictsAtWindow reports that an item which leaves a queue's window unread should be evicted there,
// not compressed. It has had half the memory's time for a read, and the CPU is needed for requests.
func (s *State) EvictsAtWindow(q eviction.Queue) bool {
	m := &s.Memory
	evictsAnyway := m.MayEvict && m.EvictedLately && m.Room < m.Saved && s.Flash.Condition == NoFlash
	return q == eviction.Main && s.Compression.ReadLoad == maxReadLoad && evictsAnyway
}

// A ReadLoad says how much the decoding of values weighs on the server, from 0 to 4. Above zero,
// compression takes the method Quick and spares the unread items of a short queue. Each level
// doubles the main queue's window, in which the values that are read often are plain.
type ReadLoad uint8

const (
	maxReadLoad = 4
	// The load rises while decoding takes more than the first part of the process's CPU time,
	// and falls while it takes less than the second.
	heavyDecodingPart, lightDecodingPart = 8, 20
	// Plain values cost hits. So the load rises beyond 1 only while the process uses over the first
	// part of the CPU that its threads could, and falls to 0 while it uses under the second.
	busyPart, idlePart = 4, 50
)

// A Stretch is what the process has done with some time.
type Stretch struct {
	Available time.Duration // the CPU time that its threads could have used
	Used      time.Duration
	Decoding  time.Duration
}

func (s Stretch) isIdle() bool { return s.Used < s.Available/idlePart }

// Hold is how long a load stays at a level before it may fall, since each change has values
// compressed or expanded. A pause says little about the requests that follow it.
func (s Stretch) Hold() time.Duration {
	if s.isIdle() {
		return time.Minute
	}
	return 2 * time.Second
}

// Next is the load that a stretch suggests.
func (l ReadLoad) Next(s Stretch) ReadLoad {
	most := ReadLoad(maxReadLoad)
	switch {
	case s.isIdle():
		most = 0
	case s.Used < s.Available/busyPart:
		most = 1
	}
	switch {
	case l > most || s.Decoding <= s.Used/lightDecodingPart:
		return max(l, 1) - 1
	case s.Decoding > s.Used/heavyDecodingPart:
		return min(l+1, most)
	}
	return l
}

// ReadsPerExpansion is of how many reads of a hot compressed value one makes it plain. That keeps
// the cost of expanding values and compressing them again well below that of decoding them, even
// where all are read equally often.
func (l ReadLoad) ReadsPerExpansion(isCoded bool) uint32 {
	switch {
	case l == 0:
		return 64
	case isCoded: // it will come back in a form that is quicker to read
		return 4
	}
	return 32
}
