package store

// Lend has the store do without so many bytes of its limit, in place of what it lent before, and
// returns how many it will. Maintain frees them step by step. The store keeps half of its limit,
// and all of it if it may not evict.
func (s *Store) Lend(bytes int64) int64 {
	s.limiting.Lock()
	defer s.limiting.Unlock()
	s.askedLoan = bytes
	_ = s.applyLimit(s.WholeLimit()) // only the first call can fail
	return s.WholeLimit() - s.Limit()
}

// Owed is the bytes by which the store has yet to shrink.
func (s *Store) Owed() int64 { return int64(s.pool.Usage().Excess) * PageSize }

// applyLimit needs the lock limiting.
func (s *Store) applyLimit(whole int64) error {
	limit := whole
	if !s.opts.NoEvict {
		limit = min(whole, max(whole-s.askedLoan, whole/2, s.leastLimit()))
	}
	if err := s.pool.SetLimit(s.pagesWithin(limit)); err != nil {
		return err
	}
	s.wholeLimit.Store(whole)
	s.limit.Store(limit)
	s.maintenance.Interrupt()
	return nil
}

func (s *Store) leastLimit() int64 { return max(2*int64(s.opts.MaxValue), minLimit) }
