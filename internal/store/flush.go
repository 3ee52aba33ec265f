package store

// Flush makes all items vanish at once, at the given time. Like memcached it keeps one
// appointment: each call replaces the last. It ends the worker's batch.
func (w *Worker) Flush(at Expiry) {
	w.stopAll(func(all []*Worker) {
		if at > w.now.tick {
			w.store.flushAt.Store(int64(at))
		} else {
			w.flushNow(all)
		}
	})
}

// PendingFlush is the time of a delayed flush, or Never.
func (s *Store) PendingFlush() Expiry { return Expiry(s.flushAt.Load()) }

func (w *Worker) flushIfDue() {
	w.stopAll(func(all []*Worker) {
		if w.store.PendingFlush().reached(w.now.tick) {
			w.flushNow(all)
		}
	})
}

// flushNow visits no item. Their segments are freed later, as memory is needed.
func (w *Worker) flushNow(all []*Worker) {
	s := w.store
	for _, other := range all {
		other.log.SealAll()
		other.log.ForgetHoles()
		other.pending.levels = levels{}
		other.encoded.clear()
		if other.tokens.end != s.LastCAS() {
			other.tokens = tokenBlock{} // its tokens are below some of those that vanish
		}
		for class := range other.counts {
			if counts := &other.counts[class]; counts[Items].load() != 0 || counts[Bytes].load() != 0 {
				counts[Expired].add(counts[Items].load())
				counts[Items].set(0)
				counts[Bytes].set(0)
			}
		}
	}
	w.forgetCompression()
	if s.flushes.Add(1); s.flash.device != nil {
		s.flash.device.Clear()
	}
	s.log.Flush()
	s.index.Clear(&w.free)
	s.balance.clear()
	w.free.Trim(keptPages)
	s.flushAt.Store(int64(Never))
	s.maintenance.Ring()
}
