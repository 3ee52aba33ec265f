package store

// Mode is the condition of a Put and what it does with the old value.
type Mode uint8

// The modes.
const (
	Set Mode = iota
	Add
	Replace
	Append
	Prepend
)

// A Put stores a value. The store copies Value.
type Put struct {
	Value  []byte
	Expiry Expiry
	CAS    uint64 // compared if CompareCAS is set
	NewCAS uint64 // zero lets the store choose
	Flags  uint32
	Mode   Mode

	CompareCAS bool
	Invalidate bool // an older CAS token stores the value as stale instead of failing
	Create     bool // append and prepend store Value alone on a miss
}

// A Result describes the version that an operation left.
type Result struct {
	CAS    uint64
	Len    int
	Expiry Expiry
	Status Status
}

// Put has the outcomes OK, NotStored, NotFound, Exists, TooLarge and NoMemory.
func (w *Worker) Put(k *Key, p *Put) (result Result) {
	if len(p.Value) > w.store.opts.MaxValue {
		w.Refuse(k, TooLarge, len(p.Value), p.replacesBlindly())
		return Result{Status: TooLarge}
	}
	s := w.store.shardOf(k.hash)
	var e entry
	if p.replacesBlindly() && w.findLightly(s, k, &e) {
		done := e.isItem() && w.overwrite(s, k, &e, p, &result)
		if w.unlockStripe(); done {
			return result
		}
	}
	for { // change, without the cost of a closure
		w.lock(s)
		s.find(k, w.now.tick, &e)
		if e.isItem() && p.replacesBlindly() && w.overwrite(s, k, &e, p, &result) {
			s.wasLight()
			w.Release()
			return result
		}
		short := w.put(s, k, &e, p, &result)
		w.unlock(s)
		if short == 0 {
			w.settle()
			return result
		}
		if !w.findRoom(k, short, true) {
			w.Refuse(k, NoMemory, len(p.Value), p.replacesBlindly())
			return Result{Status: NoMemory}
		}
	}
}

// overwrite is the short way for the commonest set: one that leaves the record's layout,
// and so every total, as it is. It returns false if this is not such a set.
func (w *Worker) overwrite(s *shard, k *Key, e *entry, p *Put, result *Result) bool {
	f := e.footprint()
	if f.valueLen != len(p.Value) || f.total() > len(e.record) ||
		p.Expiry != Never && urgency(p.Expiry) > s.tables.byExpiry.scores[e.at.segment()] {
		return false
	}
	var h header
	h.expiry, h.valueLen, h.flags, h.access, h.state = p.Expiry, f.valueLen, p.Flags, w.now.second, max(1, e.heat())
	h.cas = s.nextCAS(k, p.NewCAS)
	shape := w.store.shapeOf(&h)
	if shape != e.record[2]&shapeMask {
		s.returnCAS(k, p.NewCAS)
		return false
	}
	e.update(&h, shape)
	copy(e.record[f.valueOffset:], p.Value)
	w.countOverwrite(s, f)
	result.CAS, result.Len, result.Expiry = h.cas, f.valueLen, h.expiry
	return true
}

func (p *Put) replacesBlindly() bool { return p.Mode == Set && !p.CompareCAS }

// Refuse records that a value could not be taken. With dropOld it deletes the key's item,
// because the client meant to replace it and it is now out of date.
func (w *Worker) Refuse(k *Key, why Status, valueLen int, dropOld bool) {
	w.change(k, false, func(s *shard, e *entry) int {
		if why == TooLarge {
			s.counts[noClass][RefusedTooLarge]++
		} else {
			s.counts[ClassOf(len(k.Bytes), valueLen)][RefusedNoMemory]++
		}
		if dropOld && e.isItem() {
			s.drop(k.hash, e)
		}
		return 0
	})
}

func (w *Worker) put(s *shard, k *Key, e *entry, p *Put, result *Result) (short int) {
	var v version // set field by field: a literal would be built aside and then copied
	v.expiry, v.cas, v.valueLen, v.flags, v.before = p.Expiry, p.NewCAS, len(p.Value), p.Flags, p.Value
	status, outcome := OK, Counter(0)
	if !p.replacesBlindly() {
		status, outcome = w.condition(e, p, &v)
	}
	if status != OK {
		*result = Result{Len: len(p.Value), Status: status}
	} else {
		if short = w.install(s, k, e, &v); short > 0 {
			return short
		}
		*result = Result{CAS: v.cas, Len: v.valueLen, Expiry: v.expiry}
	}
	class := ClassOf(len(k.Bytes), len(p.Value))
	if e.isItem() {
		class = classOf(e.footprint().total())
	}
	s.counts[class][Sets]++
	if outcome != 0 {
		s.counts[class][outcome]++
	}
	return 0
}

// condition decides whether p may go ahead, and adapts v to the old item where p asks for
// that. It also names the CAS counter that the outcome belongs in, if any.
func (w *Worker) condition(e *entry, p *Put, v *version) (Status, Counter) {
	joins := p.Mode == Append || p.Mode == Prepend
	switch {
	case p.Mode == Add && e.record != nil:
		e.warm()
		return NotStored, 0
	case p.Mode == Add, joins && p.Create && e.record == nil:
		return OK, 0
	case !e.isItem() && p.CompareCAS && !joins:
		return NotFound, CASMisses
	case !e.isItem():
		return NotStored, 0
	case joins:
		return w.join(e, p, v), 0
	case !p.CompareCAS:
		return OK, 0
	case p.CAS == e.cas() && !w.store.opts.NoCAS:
		return OK, CASHits
	case p.Invalidate && p.CAS != 0 && p.CAS < e.cas():
		v.expiry, v.state = e.expiry(), stale|e.record[0]&won
		return OK, CASHits
	}
	return Exists, CASMismatches
}

func (w *Worker) join(e *entry, p *Put, v *version) Status {
	if e.mismatch(p.CAS) {
		return Exists
	}
	if v.valueLen += e.valueLen(); v.valueLen > w.store.opts.MaxValue {
		return NotStored // as memcached answers
	}
	v.expiry, v.flags, v.keepsValue = e.expiry(), e.flags(), true
	if p.Mode == Append {
		v.before, v.after = nil, p.Value
	}
	return OK
}

// mismatch compares a token for the operations in which zero means "any".
func (r record) mismatch(cas uint64) bool { return cas != 0 && cas != r.cas() }

// warm gives a record that was wanted, though not read, one more round.
func (r record) warm() {
	if r.heat() == 0 {
		r[0]++
	}
}

// install writes v as a new version of the key. v.cas is the caller's choice of token, or
// zero, and becomes the token given.
func (w *Worker) install(s *shard, k *Key, e *entry, v *version) (short int) {
	v.access = w.now.second
	isNew := e.record == nil
	if !isNew {
		// An overwrite may keep the old record's place, which can be next in line for eviction.
		v.state |= max(1, e.heat())
	} else if s.findGhost(k.hash).home != nil {
		v.queue = proven
	}
	chosen := v.cas
	v.cas = s.nextCAS(k, chosen)
	if short = s.write(k, e, v, w.scratch); short > 0 {
		s.returnCAS(k, chosen)
		return short
	}
	if isNew {
		w.tally.Inserted.Add(e.footprint().total())
	}
	if v.queue == proven {
		// The insert may have split the table, so look again.
		if g := s.findGhost(k.hash); g.home != nil {
			g.remove()
		}
	}
	if v.state&held == 0 {
		s.counts[noClass][Stored]++
	}
	return 0
}

// CountBadValue counts a store whose value arrived damaged, as memcached does.
func (w *Worker) CountBadValue(k *Key, valueLen int) {
	w.change(k, false, func(s *shard, _ *entry) int {
		s.counts[ClassOf(len(k.Bytes), valueLen)][Sets]++
		return 0
	})
}
