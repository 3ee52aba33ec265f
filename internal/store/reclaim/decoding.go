package reclaim

import (
	"sync/atomic"
	"time"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/plan"
)

// The read load is judged over at least so long.
const readLoadStretch = 500 * time.Millisecond

// A decodingMeter sets the time that goes to decoding against the CPU time of the process. Only
// maintenance updates it, and any thread reads its load.
type decodingMeter struct {
	load atomic.Uint32 // a plan.ReadLoad

	since, used, decoding time.Duration // at the start of the stretch
	heldAt                time.Duration // when the load last changed, or was found right
}

// update takes the time, the totals of CPU time and decoding, and the cores that requests could use.
func (m *decodingMeter) update(now, used, decoding time.Duration, cores float64) {
	load := plan.ReadLoad(m.load.Load())
	stretch := plan.Stretch{Available: time.Duration(float64(now-m.since) * cores), Used: used - m.used, Decoding: decoding - m.decoding}
	next := load.Next(stretch)
	m.since, m.used, m.decoding = now, used, decoding
	if next >= load || now-m.heldAt >= stretch.Hold() {
		m.heldAt = now
		m.load.Store(uint32(next))
	}
}

// ReadLoad is how much decoding has lately weighed on the server.
func (s *Sources) ReadLoad() plan.ReadLoad { return plan.ReadLoad(s.decoding.load.Load()) }

// ReadsPerExpansion is of how many reads of a hot compressed item one makes it plain.
func (s *Sources) ReadsPerExpansion(e *items.Entry) uint32 {
	load := s.ReadLoad()
	return load.ReadsPerExpansion(load > 0 && !encoded.BeginsUncoded(e.Front()))
}

func (s *Sources) judgeReadLoad() {
	now := s.Table.Clock().Elapsed()
	if s.Compressors == nil || s.cores.used == nil || now-s.decoding.since < readLoadStretch {
		return
	}
	cores := min(float64(s.Threads), s.cores.cores())
	if cores == 0 {
		return
	}
	s.decoding.update(now, s.cores.used(), time.Duration(s.Table.Total(counts.DecompressionNanoseconds)), cores)
}
