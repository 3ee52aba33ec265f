package store

// A saved cache comes hottest first, and oldest first among equals. If it does not fit, the
// hottest should stay, and the newest among equals. So the items of one heat pass through
// probation, where the newer push the older out, and what is left of them joins the proven
// queue when the next heat begins. Ordinary eviction would not do: a long run of lukewarm
// items would age the hottest away.

// importedProbationPercent of the cache is left to the newest unread items, as eviction leaves it.
const importedProbationPercent = 10

// Import stores what Export showed. It evicts earlier imports if it must, even under NoEvict.
// Call FinishImport after the last. Nothing else may change the store meanwhile.
func (w *Worker) Import(k *Key, value []byte, state State) bool {
	if len(value) > w.store.opts.MaxValue {
		return false
	}
	heat := min(state.Heat, maxHeat)
	w.beginImportedHeat(heat)
	v := version{before: value, header: header{
		expiry: state.Expiry, valueLen: len(value), flags: state.Flags,
		access: (w.now.second - uint32(state.Idle)) & accessMask,
		state:  max(heat, 1) - 1, // a place in the proven queue stands for one hit
	}}
	for bit, set := range [...]bool{state.Fetched, state.Stale, state.Won, state.Held} {
		if set {
			v.state |= fetched << bit
		}
	}
	return w.importChange(k, func(s *shard, e *entry) int {
		v.cas = s.nextCAS(k, state.CAS)
		return s.write(k, e, &v, w.scratch)
	})
}

// ImportMore extends the value that was just imported, so that a long one need not be held
// in one piece. If there is no room for that it deletes the item.
func (w *Worker) ImportMore(k *Key, more []byte) (extended bool) {
	w.importChange(k, func(s *shard, e *entry) (short int) {
		if e.record != nil && e.valueLen()+len(more) <= w.store.opts.MaxValue {
			v := version{header: e.header(), after: more, keepsValue: true}
			v.valueLen += len(more)
			short = s.write(k, e, &v, w.scratch)
			extended = short == 0
		}
		return short
	})
	if !extended {
		w.importChange(k, func(s *shard, e *entry) int {
			if e.record != nil {
				s.drop(k.hash, e)
			}
			return 0
		})
	}
	return extended
}

// FinishImport returns the number of items that were kept. Those that were not count nowhere.
func (w *Worker) FinishImport() (items int64) {
	w.beginImportedHeat(0)
	w.ResetCounts()
	w.store.resetPolicy()
	return w.Stats().Counts.Total(Items)
}

func (w *Worker) beginImportedHeat(heat uint8) {
	if heat < w.importedHeat {
		for i := range w.store.shards {
			w.inShard(&w.store.shards[i], (*shard).promoteAll)
		}
	}
	w.importedHeat = heat
}

// promoteAll joins probation to the new end of the proven queue. It moves no record.
func (s *shard) promoteAll() {
	from, to := &s.queues[probation], &s.queues[proven]
	if from.oldest == 0 {
		return
	}
	for id := from.oldest; id != 0; id = s.segment(id).newer {
		s.segment(id).queue = proven
	}
	if s.segment(from.oldest).older = to.newest; to.newest == 0 {
		to.oldest = from.oldest
	} else {
		s.segment(to.newest).newer = from.oldest
	}
	s.tables.byWaste.raise(from.oldest, s.waste(from.oldest))
	to.newest, to.open, to.bytes = from.newest, from.open, to.bytes+from.bytes
	*from = queue{}
}

func (w *Worker) importChange(k *Key, attempt func(*shard, *entry) (short int)) bool {
	return w.retry(k, attempt, func(pages int) bool {
		for !w.makeRoom(k, pages, false) {
			if !w.evictImported() {
				return false
			}
		}
		return true
	})
}

// evictImported cleans one segment. It fails if only hotter items are left.
func (w *Worker) evictImported() bool {
	s := w.store
	from, how := probation, evictingAll
	if bytes := s.queueBytes(); w.importedHeat == 0 && bytes[probation] < (bytes[probation]+bytes[proven])/100*importedProbationPercent {
		from, how = proven, evicting
	}
	oldest := s.oldestShard(from, s.pagesLogged(), -1)
	if oldest < 0 {
		return false
	}
	w.inShard(&s.shards[oldest], func(s *shard) {
		if id := s.queues[from].oldest; id != 0 {
			w.clean(s, id, how)
		}
	})
	return true
}

func (s *Store) queueBytes() (bytes [queues]int64) {
	for i := range s.gauges {
		for in := range bytes {
			bytes[in] += s.gauges[i].bytes[in].Load()
		}
	}
	return bytes
}
