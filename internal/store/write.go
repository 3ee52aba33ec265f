package store

// A version is what a key is about to hold. Its value is before, then the old value if
// keepsValue is set, then after.
type version struct {
	header
	before, after []byte
	keepsValue    bool
	queue         queueID // for a key that has no record
}

// write makes v the key's record in place of e, which may have none, and points e at it.
// If the worker's stock is too small it changes nothing and returns the pages needed.
func (s *shard) write(k *Key, e *entry, v *version, scratch *page) (short int) {
	shape := s.store.shapeOf(&v.header)
	f := footprint{fixedHeader + len(k.Bytes) + int(optionalBytes[shape]), v.valueLen}
	if e.record == nil {
		return s.writeNew(k, e, v, shape, f)
	}
	return s.rewrite(k, e, v, shape, f, scratch)
}

// lacks returns pages, or at least 1, if a write that takes so many cannot go ahead.
func (s *shard) lacks(pages int) int {
	if pages > 0 && (pages > s.stock.count || s.crowded()) {
		return pages
	}
	return 0
}

func (s *shard) writeNew(k *Key, e *entry, v *version, shape byte, f footprint) (short int) {
	if short = s.lacks(f.chainPages() + s.pagesToAppend(v.queue, f)); short > 0 {
		return short
	}
	at, to := s.append(v.queue, f, v.expiry)
	e.record, e.at = s.record(at), at
	e.encode(&v.header, shape, len(k.Bytes))
	copy(e.key(), k.Bytes)
	if to = to.skip(f.valueOffset); f.chainPages() == 0 {
		to.fill(v.before)
	} else {
		value := valueWriter{stock: s.stock, pagesLeft: f.chainPages(), tail: to}
		value.write(v.before)
		e.setChain(value.first, s.nextStamp(f.chainPages()))
	}
	s.account(e.record, f, v.queue, 1)
	s.insert(k.hash, at)
	return 0
}

func (s *shard) rewrite(k *Key, e *entry, v *version, shape byte, f footprint, scratch *page) (short int) {
	old, id := e.footprint(), e.at.segment()
	queue := s.segment(id).queue
	inPlace := f.inLog() == old.inLog() || f.inLog() < old.inLog() && old.inLog() <= len(e.record)
	inPlace = inPlace && f.valueOffset <= len(e.record)
	pages := f.chainPages() - old.chainPages()
	if v.keepsValue && len(v.before) > 0 && old.chainPages() > 0 {
		pages++ // an old page is freed only after it was copied
	}
	if !inPlace {
		pages += s.pagesToAppend(queue, f)
	}
	if short = s.lacks(pages); short > 0 {
		return short
	}

	oldChain, oldTail := e.chain(), scratch[:0]
	var stamp uint32
	if v.keepsValue {
		tail := s.span(e.at, old.inLog()).skip(old.valueOffset)
		oldTail = append(append(oldTail, tail.first...), tail.rest...)
	}
	switch {
	case inPlace && old.chainPages() > 0:
		stamp = e.stamp()
	case f.chainPages() > 0:
		stamp = s.nextStamp(f.chainPages())
	}
	if !v.keepsValue {
		s.stock.giveChain(oldChain, old.chainPages())
	}
	s.account(e.record, old, queue, -1)

	var to span
	if inPlace {
		to = s.span(e.at, f.inLog())
		if freed := old.inLog() - f.inLog(); freed > 0 {
			fillGap(e.record[f.inLog():old.inLog()])
			s.discard(id, freed)
		}
		s.noteExpiry(id, v.expiry)
	} else {
		s.kill(e.at, old.inLog())
		e.at, to = s.append(queue, f, v.expiry)
		e.record = s.record(e.at)
		e.slot.point(e.at)
	}
	e.encode(&v.header, shape, len(k.Bytes))
	copy(e.key(), k.Bytes)

	value := valueWriter{stock: s.stock, pagesLeft: f.chainPages(), tail: to.skip(f.valueOffset)}
	value.write(v.before)
	if v.keepsValue {
		value.takeOver(oldChain, old.chainPages())
		value.write(oldTail)
	}
	value.write(v.after)
	if f.chainPages() > 0 {
		e.setChain(value.first, stamp)
		s.segment(e.at.segment()).hasChains = true
	}
	s.account(e.record, f, queue, 1)
	return 0
}

// A valueWriter fills a value's whole pages first, and then its tail in the log.
type valueWriter struct {
	stock       *stock
	pagesLeft   int
	first, last pageID
	started     bool
	room        []byte // of the last page
	tail        span
}

func (w *valueWriter) write(b []byte) {
	for len(b) > 0 {
		if len(w.room) == 0 {
			if w.pagesLeft == 0 {
				w.tail = w.tail.fill(b)
				return
			}
			w.extend(w.stock.take())
			w.room = w.stock.pool.page(w.last)[:]
		}
		n := copy(w.room, b)
		w.room, b = w.room[n:], b[n:]
	}
}

func (w *valueWriter) extend(id pageID) {
	if w.started {
		*w.stock.pool.link(w.last) = id
	} else {
		w.first, w.started = id, true
	}
	w.last = id
	w.pagesLeft--
}

// takeOver continues the value with an old chain, which it consumes. Pages that stay
// aligned, as they do for append and touch, are not copied.
func (w *valueWriter) takeOver(id pageID, pages int) {
	for range pages {
		next := *w.stock.pool.link(id)
		if len(w.room) == 0 {
			w.extend(id)
		} else {
			w.write(w.stock.pool.page(id)[:])
			w.stock.give(id)
		}
		id = next
	}
}
