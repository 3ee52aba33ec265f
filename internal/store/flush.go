package store

// Flush makes all items vanish at once, at the given time. Like memcached it keeps one
// appointment: each call replaces the last.
func (w *Worker) Flush(at Expiry) {
	s := w.store
	s.flushing.Lock()
	defer s.flushing.Unlock()
	if at > w.now.tick {
		s.flushAt.Store(int64(at))
		return
	}
	w.flushNow()
}

// PendingFlush is the time of a delayed flush, or Never.
func (s *Store) PendingFlush() Expiry { return Expiry(s.flushAt.Load()) }

func (w *Worker) flushIfDue() {
	s := w.store
	s.flushing.Lock()
	defer s.flushing.Unlock()
	if s.PendingFlush().reached(w.now.tick) {
		w.flushNow()
	}
}

func (w *Worker) flushNow() {
	s := w.store
	s.flushes.Add(1) // the flush itself: whoever locks a shard next empties it
	s.flushAt.Store(int64(Never))
	for i := range s.shards {
		w.lock(&s.shards[i])
		w.unlock(&s.shards[i])
		w.settle()
	}
}

// empty forgets all items without visiting them. freeFlushed frees their segments later.
func (s *shard) empty() {
	s.flushes = s.store.flushes.Load()
	for i := range s.queues {
		if q := &s.queues[i]; q.oldest != 0 {
			s.segment(q.newest).newer = s.flushed
			s.flushed = q.oldest
		}
		s.queues[i] = queue{}
	}
	s.tables.byWaste.reset(s.lastSegment)
	s.tables.byExpiry.reset(s.lastSegment)
	s.resetIndex()
	s.promised = 0
	for class := range s.counts {
		s.counts[class][Expired] += s.counts[class][Items]
		s.counts[class][Items], s.counts[class][Bytes] = 0, 0
	}
	s.mustPublish()
}

// freeFlushed frees one large value or one segment that a flush left.
func (s *shard) freeFlushed() {
	id := s.flushed
	seg := s.segment(id)
	for seg.hasChains && seg.start < seg.end {
		r := s.record(id.at(int(seg.start)))
		seg.start = uint16(min(int(seg.start)+r.stride(), pageSize))
		if !r.is(dead) && r.has(hasChain) {
			s.stock.giveChain(r.chain(), r.footprint().chainPages())
			return
		}
	}
	s.flushed = seg.newer
	s.freeSegment(id)
}
