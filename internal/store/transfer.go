package store

// State is all that outlives a restart of one item or hold, apart from key and value.
type State struct {
	Expiry Expiry
	CAS    uint64
	Flags  uint32
	Idle   int   // seconds
	Heat   uint8 // 0 to 3

	Held, Stale, Won, Fetched bool
}

// Export shows visit every item and hold: the hottest first, and the oldest first among
// equals. The bytes are good until visit returns. Nothing else may use the store meanwhile.
func (w *Worker) Export(visit func(key []byte, value [][]byte, state State) error) error {
	w.Begin()
	for i := range w.store.shards {
		w.lock(&w.store.shards[i]) // carries out any flush
		w.Release()
	}
	// One pass notes which segments hold which heats, so that later passes skip the others.
	heats := make([][]uint8, len(w.store.shards))
	for i := range heats {
		heats[i] = make([]uint8, w.store.shards[i].lastSegment+1)
	}
	var parts [][]byte
	for heat := maxHeat; heat >= 0; heat-- {
		for _, queue := range []queueID{proven, probation} {
			for shard, id := range w.store.segmentsByAge(queue) {
				if heat < maxHeat && heats[shard][id]>>heat&1 == 0 {
					continue
				}
				s := &w.store.shards[shard]
				for at, r := range s.liveRecords(id) {
					its := min(maxHeat, r.heat()+uint8(queue))
					heats[shard][id] |= 1 << its
					if int(its) != heat || r.expiry().reached(w.now.tick) {
						continue
					}
					parts = parts[:0]
					w.describe(s, at).eachPart(func(part []byte) { parts = append(parts, part) })
					state := State{r.expiry(), r.cas(), r.flags(), w.idle(r), its, r.is(held), r.is(stale), r.is(won), r.is(fetched)}
					if err := visit(r.key(), parts, state); err != nil {
						return err
					}
				}
			}
		}
	}
	return nil
}

// segmentsByAge merges one queue of all shards.
func (s *Store) segmentsByAge(in queueID) func(func(shard int, id segmentID) bool) {
	return func(yield func(int, segmentID) bool) {
		now := s.pagesLogged()
		next := make([]segmentID, len(s.shards))
		ages := make([]int64, len(s.shards))
		advance := func(shard int, id segmentID) {
			next[shard], ages[shard] = id, -1
			if id != 0 {
				ages[shard] = int64(now - s.shards[shard].segment(id).stamp)
			}
		}
		for shard := range next {
			advance(shard, s.shards[shard].queues[in].oldest)
		}
		for {
			oldest := 0
			for shard, age := range ages {
				if age > ages[oldest] {
					oldest = shard
				}
			}
			id := next[oldest]
			if id == 0 || !yield(oldest, id) {
				return
			}
			advance(oldest, s.shards[oldest].segment(id).newer)
		}
	}
}

func (s *shard) liveRecords(id segmentID) func(func(location, record) bool) {
	return func(yield func(location, record) bool) {
		seg := s.segment(id)
		for offset := int(seg.start); offset < int(seg.end); {
			r := s.record(id.at(offset))
			if !r.is(dead) && !yield(id.at(offset), r) {
				return
			}
			offset += r.stride()
		}
	}
}

// LastCAS is at least as high as any token that the store has chosen.
func (s *Store) LastCAS() uint64 { return s.lastCAS.Load() }

// ResumeCAS makes all tokens chosen from now on higher than last. Call it before serving.
func (s *Store) ResumeCAS(last uint64) { s.lastCAS.Store(max(last, s.lastCAS.Load())) }
