package items

import (
	"bytes"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// SnapshotBuffer is the most bytes that a snapshot copies.
const SnapshotBuffer = MaxKey + pages.Size

// A Snapshot is an item's stored bytes as they once were. It needs no lock, and tells later
// whether the key still has that value. CAS tokens would not do for that, since clients can
// choose them or turn them off. The zero value is closed.
type Snapshot struct {
	Key    Key
	Pinned pages.Reader // the bytes before the tail; Clone it to read them
	Tail   []byte
	Stored int // the length of both

	// Of an encoded value.
	IsEncoded  bool
	Descriptor encoded.Descriptor
	Dictionary *encoded.Dictionary

	chain      pages.Chain // no other value can get this name while it is pinned
	generation uint64      // of a place on flash
}

// Snapshot fills s, which the caller must Close. It copies the key and the tail to the end of
// buffer, which must have room for them, and returns that.
func (e *Entry) Snapshot(s *Snapshot, buffer []byte) []byte {
	r := e.slot.Record
	f := r.Footprint()
	keyAt := len(buffer)
	buffer = append(buffer, r.Key()...)
	tailAt := len(buffer)
	buffer = e.Tail(f).AppendTo(buffer)
	*s = Snapshot{
		Key: Key{Bytes: buffer[keyAt:tailAt], hash: e.slot.Hash()}, Pinned: e.Pin(f), Tail: buffer[tailAt:], Stored: f.Value,
		IsEncoded: e.IsEncoded(), chain: r.Chain(),
	}
	if s.IsEncoded {
		s.Descriptor = e.Descriptor()
		s.Dictionary, s.generation = e.thread.table.contextOf(&s.Descriptor)
	}
	return buffer
}

// Close may be called again.
func (s *Snapshot) Close() { s.Pinned.Close() }

// contextOf is what else decides which value an encoded record's bytes stand for.
func (t *Table) contextOf(d *encoded.Descriptor) (dictionary *encoded.Dictionary, generation uint64) {
	if d.OnFlash {
		generation = t.opts.Flash.Generation(d.Location)
	}
	return t.Dictionary(d.Dictionary), generation
}

// isCurrent relies on chains changing only by getting longer.
func (s *Snapshot) isCurrent(e *Entry) bool {
	if !e.IsItem() {
		return false
	}
	r := e.slot.Record
	f := r.Footprint()
	if f.Value != s.Stored || f.Tail != len(s.Tail) || r.Chain() != s.chain || e.IsEncoded() != s.IsEncoded {
		return false
	}
	tail := e.Tail(f)
	if !bytes.HasPrefix(s.Tail, tail.First) || !bytes.HasSuffix(s.Tail, tail.Rest) {
		return false
	}
	if !s.IsEncoded {
		return true
	}
	dictionary, generation := e.thread.table.contextOf(&s.Descriptor)
	return dictionary == s.Dictionary && generation == s.generation
}

// A Replacement is another form of a snapshot's value, and where it goes.
type Replacement struct {
	Form
	IsEncoded bool
	Stage     itemlog.Stage
	ToMain    bool // instead of staying in its queue

	// Claimed is a segment that the caller has claimed, if the item may lie in it.
	Claimed *itemlog.Segment
}

// Swapped is the outcome of Swap.
type Swapped uint8

// The outcomes.
const (
	Done       Swapped = iota
	KeyChanged         // it no longer has the snapshot's value
	NoPages            // the cache is full and may not evict
)

// Swap keeps a value in another form, if its key still has it. That makes no new version: the
// header stays as it is by then. It closes the snapshot, and reserves no pages.
func (t *Thread) Swap(s *Snapshot, next *Replacement) Swapped {
	e, _ := t.Lock(&s.Key)
	isCurrent := s.isCurrent(e)
	s.Close() // first, so that the old pages come to this thread
	outcome := KeyChanged
	if isCurrent {
		outcome = swapForm(e, next)
	}
	e.Unlock()
	return outcome
}

func swapForm(e *Entry, next *Replacement) Swapped {
	t, r, from := e.thread, e.slot.Record, e.slot.Address
	old := r.Footprint()
	v := Version{Header: r.Header(), Form: next.Form, Stage: next.Stage, fields: r.Shape() & record.HeaderFields}
	v.MayBorrow = v.Length < old.Value
	v.State &^= record.Encoded
	if next.IsEncoded {
		v.State |= record.Encoded
	}
	to := e.Queue()
	if next.ToMain {
		to = eviction.Main
	}
	isAffordable := v.MayBorrow || t.table.MayKeep(v.Chain, r.Chain())
	if !isAffordable || !e.supersede(&v, old, to, false) {
		return NoPages
	}
	if next.Claimed != nil && next.Claimed.ID == from.Page() {
		t.table.log.Kill(next.Claimed, from, old.InLog())
	} else {
		t.log.Kill(from, old.InLog())
	}
	return Done
}
