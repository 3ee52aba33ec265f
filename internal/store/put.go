package store

import (
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/offload"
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
func (p *Put) joins() bool           { return p.Mode == Append || p.Mode == Prepend }

// A Result describes the version that an operation left.
type Result struct {
	CAS    uint64
	Len    int
	Expiry Expiry
	Status Status
}

// Put has the outcomes OK, NotStored, NotFound, Exists, TooLarge and NoMemory, and with flash
// OnFlash and Delayed, which leave its draft as it is.
func (w *Worker) Put(k *Key, p *Put) (result Result) {
	length, draft := p.Len(), p.Draft
	if draft == nil && length >= PageSize {
		draft = &w.draft
	}
	switch {
	case length > w.store.opts.MaxValue:
		result.Status = TooLarge
	case p.Draft == nil && w.mustWait(length/PageSize+1):
		result.Status = Delayed
	case draft == &w.draft && !w.thread.WriteNow(draft, p.Value):
		result.Status = NoMemory
	default:
		w.put(k, p, draft, &result)
	}
	isNeededAgain := draft == p.Draft && result.Status == OnFlash
	if draft != nil && !isNeededAgain {
		w.thread.Discard(draft)
	}
	switch result.Status {
	case OnFlash:
		result.Status = w.unpacker.read(k, offload.ToChange)
	case TooLarge, NoMemory:
		w.Refuse(k, p, result.Status, length)
	}
	return result
}

func (w *Worker) put(k *Key, p *Put, draft *Draft, result *Result) {
	opts := &w.store.opts
	var v items.Version // set field by field: a literal would be built aside and then copied
	v.Expiry, v.CAS, v.Flags = int64(p.Expiry), p.NewCAS, p.Flags
	if draft != nil {
		v.SetDraft(draft)
		w.thread.Repay()
	} else {
		v.SetBytes(p.Value)
	}
	result.Len = v.Length
	var e *items.Entry
	if p.joins() {
		e, result.Status = w.unpacker.lockPlain(k, items.PagesToJoin(v.Length), opts.MaxValue-v.Length)
	} else {
		e, _ = w.thread.LockToWrite(k, 0)
	}
	casOutcome := noCASOutcome
	if !p.replacesBlindly() && result.Status == OK {
		result.Status, casOutcome = p.condition(e, &v, opts.NoCAS)
	}
	switch {
	case result.Status != OK:
	case v.Chain != 0 && !w.store.table.MayKeep(v.Chain, p.replacedChain(e)):
		result.Status = NoMemory
	case p.joins() && e.IsItem():
		result.Status = p.join(k, e, &v, draft, opts.MaxValue)
	case !e.Install(k, &v):
		result.Status = NoMemory
	case draft != nil:
		draft.GiveUpChain()
	}
	if result.Status == OK {
		result.CAS, result.Len, result.Expiry = v.CAS, v.Length, Expiry(v.Expiry)
	}
	if result.Status != NoMemory && result.Status != OnFlash {
		countSet(k, e, result, casOutcome)
	}
	e.Unlock()
}

// noCASOutcome is for a store that compared no token. No outcome is counted as Items.
const noCASOutcome = counts.Items

func countSet(k *Key, e *items.Entry, result *Result, casOutcome counts.Counter) {
	var row *counts.Row
	switch {
	case result.Status == OK:
		row = e.InstalledCounts()
	case e.IsItem():
		row = e.Counts()
	default:
		row = &e.Thread().Counts[counts.ClassOf(len(k.Bytes), result.Len)]
	}
	row[counts.Sets].Add(1)
	if casOutcome != noCASOutcome {
		row[casOutcome].Add(1)
	}
}

// casMismatch compares a token for the operations in which zero means "any".
func casMismatch(r record.Record, cas uint64) bool { return cas != 0 && cas != r.CAS() }

// condition decides whether p may go ahead, and adapts v to the old item where p asks for
// that. It also names the CAS counter that the outcome belongs in, if any.
func (p *Put) condition(e *items.Entry, v *items.Version, noCAS bool) (Status, counts.Counter) {
	old := e.Record()
	switch {
	case p.Mode == Add && old != nil:
		old.SetState(old.State().WithHeat(items.OverwrittenHeat(old))) // it was wanted, though not read
		return NotStored, noCASOutcome
	case p.Mode == Add, p.joins() && p.Create && old == nil:
		return OK, noCASOutcome
	case !e.IsItem() && p.CompareCAS && !p.joins():
		return NotFound, counts.CASMisses
	case !e.IsItem():
		return NotStored, noCASOutcome
	case p.joins() && casMismatch(old, p.CAS):
		return Exists, noCASOutcome
	case p.joins(), !p.CompareCAS:
		return OK, noCASOutcome
	case p.CAS == old.CAS() && !noCAS:
		return OK, counts.CASHits
	case p.Invalidate && p.CAS != 0 && p.CAS < old.CAS():
		v.Expiry, v.State = old.Expiry(), record.Stale|old.State()&record.Won
		return OK, counts.CASHits
	}
	return Exists, counts.CASMismatches
}

// replacedChain is the one that p would free, if any.
func (p *Put) replacedChain(e *items.Entry) pages.Chain {
	if e.Record() == nil || p.joins() {
		return 0
	}
	return e.Record().Chain()
}

// join has the outcomes OK, NotStored and NoMemory.
func (p *Put) join(k *Key, e *items.Entry, v *items.Version, draft *Draft, maxValue int) Status {
	if v.Length+e.ValueLen() > maxValue {
		if p.Unseen {
			e.Drop()
		}
		return NotStored // as memcached answers
	}
	v.Expiry, v.Flags = e.Record().Expiry(), e.Record().Flags()
	return memoryStatus(e.Join(k, v, draft, p.Mode == Prepend))
}

// Refuse records that the value of p, of the given length, could not be taken.
func (w *Worker) Refuse(k *Key, p *Put, why Status, valueLen int) {
	if why == TooLarge {
		countInClass(w.thread, counts.NoClass, counts.RefusedTooLarge)
	} else {
		countInClass(w.thread, counts.ClassOf(len(k.Bytes), valueLen), counts.RefusedNoMemory)
	}
	w.DropOutdated(k, p)
}

// RefuseDamaged counts a store whose value arrived damaged, as memcached does.
func (w *Worker) RefuseDamaged(k *Key, p *Put, valueLen int) {
	countInClass(w.thread, counts.ClassOf(len(k.Bytes), valueLen), counts.Sets)
	if p.Unseen {
		w.DropOutdated(k, p)
	}
}

// countInClass is for a thread that may not be active.
func countInClass(t *items.Thread, class int, counter counts.Counter) {
	t.Enter()
	t.Counts[class][counter].Add(1)
	t.Leave()
}

// DropOutdated is for a Put that failed. It deletes the key's item if the client set it blindly,
// as memcached does, or if the client will not learn of the failure and p would have changed it.
func (w *Worker) DropOutdated(k *Key, p *Put) {
	e, _ := w.thread.Lock(k)
	if e.IsItem() {
		wouldHaveChanged := p.Mode != Add && (p.Invalidate || !casMismatch(e.Record(), p.CAS))
		if p.replacesBlindly() || (p.Unseen && wouldHaveChanged) {
			e.Drop()
		}
	}
	e.Unlock()
}
