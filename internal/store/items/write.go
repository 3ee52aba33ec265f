package items

import (
	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// The methods that write a record need an entry from LockToWrite. They fail only in a cache that
// may not evict, and have then changed nothing.

// A Form is the bytes that stand for a value.
type Form struct {
	Chain  pages.Chain // which the record owns once it is written
	Tail   []byte      // shorter than a page, and outside the log
	Length int         // of chain and tail together
}

// SetBytes makes the form a value that is shorter than a page.
func (f *Form) SetBytes(b []byte) { f.Tail, f.Length = b, len(b) }

// SetDraft makes the form a draft's bytes. After a write the draft must GiveUpChain.
func (f *Form) SetDraft(d *pages.Draft) { f.Chain, f.Tail, f.Length = d.Chain(), d.Tail(), d.Len() }

// A Version is what a key is about to hold.
type Version struct {
	record.Header
	Form
	Stage itemlog.Stage

	// MayBorrow says that it brings no new data, so that it may take a little memory beyond the
	// limit of a full cache that may not evict.
	MayBorrow bool

	fields record.Shape // that it has even if its header does not need them
}

// Install writes v as a new version of the key, with or without a record. v.CAS is the caller's
// choice of token, or zero, and becomes the token given.
func (e *Entry) Install(k *Key, v *Version) bool {
	t := e.thread
	v.Access = t.now.Second
	v.CAS = e.NextCAS(v.CAS)
	var done bool
	if old := e.slot.Record; old != nil {
		v.State = v.State.WithHeat(OverwrittenHeat(old))
		done = e.Replace(v)
	} else {
		done = e.Insert(k, v, admit(e, record.FixedHeader+len(k.Bytes)+v.Length))
	}
	if done && v.State&record.Hold == 0 {
		t.Count(counts.Stored, 1)
	}
	return done
}

// Insert gives a key without a record one, at the new end of a queue. It takes v's header as it is.
func (e *Entry) Insert(k *Key, v *Version, queue eviction.Queue) bool {
	if !e.slot.HasRoom() {
		return false
	}
	at, r := e.place(k.Bytes, v, queue, e.thread.table.opts.NoEvict)
	if r == nil {
		return false
	}
	e.slot.Point(at, r)
	return true
}

// Replace gives a key that has a record another. It takes v's header as it is.
func (e *Entry) Replace(v *Version) bool {
	r := e.slot.Record
	old := r.Footprint()
	fitsInPlace := old.Value == v.Length && old.Tail == len(v.Tail) && r.Fits(&v.Header) && !r.Is(record.Encoded)
	if !fitsInPlace {
		return e.relocate(v, old)
	}
	e.size = old
	e.updateHeader(&v.Header)
	if old.InLog() <= len(r) {
		copy(r[old.Header:], v.Tail)
	} else {
		e.Tail(old).Fill(v.Tail)
	}
	if v.Chain != 0 {
		e.thread.exchangeChain(r.Chain(), v.Chain)
		r.SetChain(v.Chain)
	}
	return true
}

// SetHeader gives an item a new header. It copies the tail only if the record has to grow.
func (e *Entry) SetHeader(h record.Header) bool {
	r := e.slot.Record
	if r.Fits(&h) {
		e.updateHeader(&h)
		return true
	}
	f := r.Footprint()
	tail := e.Tail(f).AppendTo(e.thread.scratch[:0])
	return e.relocate(&Version{Header: h, Form: Form{r.Chain(), tail, f.Value}, MayBorrow: true}, f)
}

// Drop removes the key's record from the index, the totals and the log.
func (e *Entry) Drop() {
	r, at, queue := e.slot.Record, e.slot.Address, e.Queue()
	f := r.Footprint()
	e.slot.Remove()
	e.forget(r, f, queue)
	r.Kill()
	e.thread.log.Kill(at, f.InLog())
}

// MoveStub notes that the value of a stub has been copied to another place on flash.
func (e *Entry) MoveStub(location uint64) {
	r, flash := e.slot.Record, e.thread.table.opts.Flash
	from := e.Descriptor()
	to := from
	to.Location = location
	flash.Account(len(r.Key()), to, 1)
	flash.Account(len(r.Key()), from, -1)
	to.Append(r.TailInPage(r.Footprint())[:0])
}

// forget takes a record that has left the index out of the totals, and frees its chain.
func (e *Entry) forget(r record.Record, f record.Footprint, from eviction.Queue) {
	t := e.thread
	t.table.tokens.retire(e.slot.Hash(), r.CAS())
	t.account(r, f, from, -1)
	if f.Value > f.Tail {
		t.exchangeChain(r.Chain(), 0)
	}
}

// exchangeChain is for a record that owned one chain and now owns another. Either may be none.
func (t *Thread) exchangeChain(old, next pages.Chain) {
	if old == next {
		return
	}
	pool := t.table.pool
	t.levels.chainPages.Add(int64(pool.Pages(next) - pool.Pages(old)))
	t.Free.Drop(old)
}

// updateHeader writes a header that fits the record.
func (e *Entry) updateHeader(h *record.Header) {
	r := e.slot.Record
	old, next := expiry.Of(r), expiry.Tick(h.Expiry)
	wasHold := r.Is(record.Hold)
	r.Update(h)
	if isSooner := next != expiry.Never && (old == expiry.Never || next < old); isSooner {
		e.thread.table.log.NoteExpiry(e.slot.Address, next.Urgency())
	}
	switch isHold := r.Is(record.Hold); {
	case wasHold && !isHold:
		e.thread.countItem(r.Footprint().Total(), r.Footprint(), 1)
	case isHold && !wasHold:
		e.thread.countItem(r.Footprint().Total(), r.Footprint(), -1)
	}
}

// relocate replaces a record with one of another length.
func (e *Entry) relocate(v *Version, old record.Footprint) bool {
	t, from := e.thread, e.slot.Address
	t.prefetch.resized = true
	v.MayBorrow = v.MayBorrow || v.Length < old.Value
	if !e.supersede(v, old, e.Queue(), true) {
		return false
	}
	t.log.Kill(from, old.InLog())
	return true
}

// supersede writes v in another place and points the index there. The caller takes the old
// record off its segment.
func (e *Entry) supersede(v *Version, old record.Footprint, to eviction.Queue, inHole bool) bool {
	t, r, from := e.thread, e.slot.Record, e.Queue()
	at, placed := e.write(r.Key(), v, to, inHole)
	if placed == nil {
		return false
	}
	t.account(placed, e.size, to, 1)
	t.account(r, old, from, -1)
	t.exchangeChain(r.Chain(), v.Chain)
	r.Kill()
	e.slot.Point(at, placed)
	return true
}

// place is write for a key that had no record.
func (e *Entry) place(key []byte, v *Version, queue eviction.Queue, inHole bool) (pages.Address, record.Record) {
	at, r := e.write(key, v, queue, inHole)
	if r != nil {
		e.thread.account(r, e.size, queue, 1)
		e.thread.exchangeChain(0, v.Chain)
	}
	return at, r
}

// write puts a record into a hole if it may and there is one, and otherwise at the new end of
// its queue. The record is nil if there is no memory.
func (e *Entry) write(key []byte, v *Version, queue eviction.Queue, inHole bool) (at pages.Address, r record.Record) {
	t := e.thread
	table := t.table
	shape, f := record.Plan(v.Shape()|v.fields|table.minShape, len(key), len(v.Tail), v.Length)
	var request itemlog.Request // set field by field: a literal would be built aside and then copied
	request.Hash, request.Header, request.Size = e.slot.Hash(), unbroken(v.State, f), f.InLog()
	request.Queue, request.Stage = queue, v.Stage
	request.ChainPages, request.Urgency = table.pool.Pages(v.Chain), expiry.Tick(v.Expiry).Urgency()

	var hole, first, rest []byte
	if inHole && v.Chain == 0 {
		at, hole = t.log.Reuse(&request)
	}
	switch {
	case hole != nil:
		first = hole
		record.FillGap(hole[f.InLog():])
	case table.opts.NoEvict && !t.mayTake(t.log.PagesToAppend(&request), v.MayBorrow):
		return 0, nil
	default:
		at, first, rest = t.log.Append(&request)
	}
	r, e.size = table.pool.Bytes(at), f
	r.Encode(key, &v.Header, shape, f, v.Chain)
	if n := copy(first[f.Header:], v.Tail); n < len(v.Tail) {
		copy(rest, v.Tail[n:])
	}
	if hole != nil {
		t.log.Filled(at)
	} else if len(t.nextVictim) > 0 {
		t.prefetchVictim(f.InLog())
	}
	return at, r
}

// unbroken is how much of a record must lie in one page.
func unbroken(state record.State, f record.Footprint) int {
	if state&record.Encoded != 0 {
		return f.Header + min(f.Tail, encoded.MaxDescriptor)
	}
	return f.Header
}
