package store

import (
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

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

// A Put stores a value.
type Put struct {
	Value  []byte // the store copies it
	Draft  *Draft // if set, it is the value instead, and Put empties it
	Expiry Expiry
	CAS    uint64 // compared if CompareCAS is set
	NewCAS uint64 // zero lets the store choose
	Flags  uint32
	Mode   Mode

	CompareCAS bool
	Invalidate bool // an older CAS token stores the value as stale instead of failing
	Create     bool // append and prepend store the value alone on a miss
	Unseen     bool // the client will not learn of a failure; see DropOutdated
}

// Len is the length of the value.
func (p *Put) Len() int {
	if p.Draft != nil {
		return p.Draft.Len()
	}
	return len(p.Value)
}

func (p *Put) replacesBlindly() bool { return p.Mode == Set && !p.CompareCAS }
func (p *Put) joins() bool           { return p.Mode >= Append }

// A Result describes the version that an operation left.
type Result struct {
	CAS    uint64
	Len    int
	Expiry Expiry
	Status Status
}

// Put has the outcomes OK, NotStored, NotFound, Exists, TooLarge and NoMemory, and with flash
// Loading and Delayed, which leave its draft as it is.
func (w *Worker) Put(k *Key, p *Put) (result Result) {
	length, draft := p.Len(), p.Draft
	if draft == nil && length >= pages.Size {
		draft = &w.draft
	}
	switch {
	case length > w.store.opts.MaxValue:
		result.Status = TooLarge
	case w.loads != nil && p.Draft == nil && w.mustDelay(length/pages.Size+1):
		result.Status = Delayed
	case draft == &w.draft && !w.copyToDraft(draft, p.Value):
		result.Status = NoMemory
	default:
		w.put(k, p, draft, &result)
	}
	if draft == &w.draft || draft != nil && result.Status != Loading {
		w.Discard(draft)
	}
	if result.Status == Loading {
		result.Status = w.awaitLoad()
	}
	if result.Status == TooLarge || result.Status == NoMemory {
		w.Refuse(k, p, result.Status, length)
	}
	return result
}

func (w *Worker) put(k *Key, p *Put, draft *Draft, result *Result) {
	var v version // set field by field: a literal would be built aside and then copied
	v.Expiry, v.CAS, v.Flags = int64(p.Expiry), p.NewCAS, p.Flags
	if v.setValue(p.Value); draft != nil {
		v.chain, v.tail, v.length = draft.Chain(), draft.Tail(), draft.Len()
	}
	var e *index.Entry
	if result.Len = v.length; p.joins() {
		e, result.Status = w.lockPlain(k, pagesToJoin(v.length), w.store.opts.MaxValue-v.length)
	} else {
		e, _ = w.lockToWrite(k, 0)
	}
	outcome := Counter(0)
	if !p.replacesBlindly() && result.Status == OK {
		result.Status, outcome = w.condition(e, p, &v)
	}
	switch {
	case result.Status != OK:
	case !w.affords(e, p, &v):
		result.Status = NoMemory
	case p.joins() && isItem(e):
		result.Status = w.join(k, e, p, &v, draft)
	case !w.install(k, e, &v):
		result.Status = NoMemory
	case draft != nil:
		draft.GiveUpChain()
	}
	if result.Status == OK {
		result.CAS, result.Len, result.Expiry = v.CAS, v.length, Expiry(v.Expiry)
	}
	if result.Status != NoMemory && result.Status != Loading {
		w.countSet(k, e, result.Len, outcome)
	}
	w.unlock()
}

func (w *Worker) countSet(k *Key, e *index.Entry, valueLen int, outcome Counter) {
	var counts *[counters]figure
	if isItem(e) {
		counts = w.countsOf(e.Record)
	} else {
		counts = &w.counts[ClassOf(len(k.Bytes), valueLen)]
	}
	if counts[Sets].add(1); outcome != 0 {
		counts[outcome].add(1)
	}
}

// condition decides whether p may go ahead, and adapts v to the old item where p asks for
// that. It also names the CAS counter that the outcome belongs in, if any.
func (w *Worker) condition(e *index.Entry, p *Put, v *version) (Status, Counter) {
	old := e.Record
	switch {
	case p.Mode == Add && old != nil:
		old.SetState(old.State().WithHeat(overwrittenHeat(old))) // it was wanted, though not read
		return NotStored, 0
	case p.Mode == Add, p.joins() && p.Create && old == nil:
		return OK, 0
	case !isItem(e) && p.CompareCAS && !p.joins():
		return NotFound, CASMisses
	case !isItem(e):
		return NotStored, 0
	case p.joins() && casMismatch(old, p.CAS):
		return Exists, 0
	case p.joins(), !p.CompareCAS:
		return OK, 0
	case p.CAS == old.CAS() && !w.store.opts.NoCAS:
		return OK, CASHits
	case p.Invalidate && p.CAS != 0 && p.CAS < old.CAS():
		v.Expiry, v.State = old.Expiry(), record.Stale|old.State()&record.Won
		return OK, CASHits
	}
	return Exists, CASMismatches
}

// affords is false if a cache that may not evict would keep pages that the draft only borrowed.
func (w *Worker) affords(e *index.Entry, p *Put, v *version) bool {
	if !w.store.opts.NoEvict || v.chain == 0 {
		return true
	}
	pool, freed := w.store.pool, 0
	if e.Record != nil && !p.joins() {
		freed = pool.Pages(e.Record.Chain())
	}
	return pool.Spare() >= 0 || pool.Pages(v.chain) <= freed
}

// Refuse records that the value of p, of the given length, could not be taken.
func (w *Worker) Refuse(k *Key, p *Put, why Status, valueLen int) {
	if why == TooLarge {
		w.count(noClass, RefusedTooLarge)
	} else {
		w.count(ClassOf(len(k.Bytes), valueLen), RefusedNoMemory)
	}
	w.DropOutdated(k, p)
}

// RefuseDamaged counts a store whose value arrived damaged, as memcached does.
func (w *Worker) RefuseDamaged(k *Key, p *Put, valueLen int) {
	if w.count(ClassOf(len(k.Bytes), valueLen), Sets); p.Unseen {
		w.DropOutdated(k, p)
	}
}

func (w *Worker) count(class int, c Counter) {
	w.enter()
	w.counts[class][c].add(1)
	w.leave()
}

// DropOutdated is for a Put that failed. It deletes the key's item if the client set it blindly,
// as memcached does, or if the client will not learn of the failure and p would have changed it.
func (w *Worker) DropOutdated(k *Key, p *Put) {
	e, _ := w.lock(k)
	if isItem(e) && (p.replacesBlindly() || p.Unseen && p.Mode != Add && (p.Invalidate || !casMismatch(e.Record, p.CAS))) {
		w.drop(e)
	}
	w.unlock()
}
