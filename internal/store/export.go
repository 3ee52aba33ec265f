package store

import (
	"iter"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// State is all that outlives a restart of one item or hold, apart from key and value.
type State struct {
	Expiry Expiry
	CAS    uint64
	Flags  uint32
	Idle   int   // seconds
	Heat   uint8 // 0 to 3

	Held, Stale, Won, Fetched bool
	Encoded                   bool // the value has the format of package encoded
	OnFlash                   bool // and is a stub; Import sees that by itself
}

// Dictionaries yields those that exported values may need, in the order for ImportDictionary.
func (s *Store) Dictionaries() iter.Seq2[uint8, *encoded.Dictionary] {
	return s.compression.library.All
}

// Export shows visit every item and hold: the hottest first, and the oldest first among
// equals. The bytes are good until visit returns. All other workers wait meanwhile.
func (w *Worker) Export(visit func(key []byte, value [][]byte, state State) error) (err error) {
	w.Begin()
	w.stopAll(func(all []*Worker) {
		for _, other := range all {
			other.log.SealAll()
		}
		// The first pass notes which segments hold which heats, so that later passes skip the others.
		heats := make([]uint8, w.store.pool.Touched())
		for heat := record.MaxHeat; heat >= 0 && err == nil; heat-- {
			err = w.exportHeat(uint8(heat), heats, visit)
		}
	})
	return err
}

func (w *Worker) exportHeat(heat uint8, heats []uint8, visit func([]byte, [][]byte, State) error) error {
	s := w.store
	for _, queue := range []eviction.Queue{eviction.Main, eviction.Small} {
		for seg := range s.log.Segments(queue) {
			if heat < record.MaxHeat && heats[seg.ID]>>heat&1 == 0 {
				continue
			}
			for at, r := range s.liveRecords(seg) {
				its := min(record.MaxHeat, r.State().Heat()+uint8(queue)) // a place in the main queue stands for one hit
				heats[seg.ID] |= 1 << its
				if its != heat || expiryOf(r).reached(w.now.tick) {
					continue
				}
				tail := w.tail(at, r.Footprint())
				w.pieces = append(s.pool.Pieces(w.pieces[:0], r.Chain()), tail.First, tail.Rest)
				state := State{
					expiryOf(r), r.CAS(), r.Flags(), w.idle(r), its,
					r.Is(record.Hold), r.Is(record.Stale), r.Is(record.Won), r.Is(record.Fetched), r.Is(record.Encoded), w.isOnFlash(r),
				}
				if err := visit(r.Key(), w.pieces, state); err != nil {
					return err
				}
			}
		}
	}
	return nil
}
