package store

import (
	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// This file is the records whose stored bytes are not their values. To the log, the index and
// eviction such a record is like any other.

// unbroken is how much of a record must lie in one page.
func unbroken(state record.State, f record.Footprint) int {
	if state&record.Encoded != 0 {
		return f.Header + min(f.Tail, encoded.MaxDescriptor)
	}
	return f.Header
}

// front is the first stored bytes of a record, as far as they lie in one page.
func (w *Worker) front(r record.Record, f record.Footprint) []byte {
	if f.Value > f.Tail {
		return w.store.pool.Front(r.Chain())
	}
	return r.TailInPage(f)
}

func (w *Worker) descriptor(r record.Record, f record.Footprint) encoded.Descriptor {
	d, _, ok := encoded.Parse(w.front(r, f))
	if !ok {
		panic("store: a damaged descriptor")
	}
	return d
}

func (w *Worker) valueLen(r record.Record) int {
	if r.Is(record.Encoded) {
		return w.descriptor(r, r.Footprint()).Length
	}
	return r.Footprint().Value
}

// plainSize is the size that a record has with a value of some length that is not encoded.
func plainSize(r record.Record, length int) int {
	_, f := record.Plan(r.Shape()&record.HeaderFields, len(r.Key()), length%PageSize, length)
	return f.Total()
}

// roomFor is how much of a value a reader has to copy at once.
func (w *Worker) roomFor(r record.Record) int {
	if !r.Is(record.Encoded) {
		return r.Footprint().Tail
	}
	if length := w.valueLen(r); length < PageSize {
		return length
	}
	return 0
}

// reencode keeps an item's value in another form, as v has it. That makes no new version. The
// segment that the caller has claimed may be nil. It fails only under NoEvict.
func (w *Worker) reencode(e *index.Entry, v *version, to eviction.Queue, claimed *itemlog.Segment) bool {
	r, from, old, isEncoded := e.Record, e.Address, e.Record.Footprint(), v.State&record.Encoded
	v.Header, v.fields = r.Header(), r.Shape()&record.HeaderFields
	v.State, v.mayBorrow = v.State&^record.Encoded|isEncoded, v.length < old.Value
	at, placed := w.place(&Key{Bytes: r.Key(), hash: e.Hash()}, v, to, false)
	if placed == nil {
		return false
	}
	w.account(r, old, w.store.log.Queue(from), -1)
	w.free.Drop(r.Chain())
	r.Kill()
	if e.Point(at, placed); claimed != nil && claimed.ID == from.Page() {
		w.store.log.Kill(claimed, from, old.InLog(), true)
	} else {
		w.log.Kill(from, old.InLog())
	}
	return true
}

// A Portion is some of the items.
type Portion struct {
	Items      int64
	Bytes      int64 // of memory
	PlainBytes int64 // that they would take with their values as they were sent
}

// encodedLevels is what one worker has added to the encoded items, less what it has taken away.
type encodedLevels struct {
	compressed, onFlash portionLevels
	references          [encoded.MaxDictionary + 1]figure // by dictionary
}

type portionLevels struct{ items, bytes, plainBytes figure }

func (l *portionLevels) add(p Portion) {
	l.items.add(p.Items)
	l.bytes.add(p.Bytes)
	l.plainBytes.add(p.PlainBytes)
}

func (l *portionLevels) addTo(p *Portion) {
	*p = Portion{p.Items + l.items.load(), p.Bytes + l.bytes.load(), p.PlainBytes + l.plainBytes.load()}
}

func (l *encodedLevels) clear() {
	for _, p := range []*portionLevels{&l.compressed, &l.onFlash} {
		p.add(Portion{-p.items.load(), -p.bytes.load(), -p.plainBytes.load()})
	}
	for number := range l.references {
		l.references[number].set(0)
	}
}

// countEncoded is countItem for an encoded record.
func (w *Worker) countEncoded(r record.Record, f record.Footprint, sign int64) {
	d, l := w.descriptor(r, f), &w.encoded.compressed
	plain := plainSize(r, d.Length)
	counts := &w.counts[classOf(plain)]
	counts[Items].add(sign)
	counts[Bytes].add(sign * int64(f.Total()))
	if w.encoded.references[d.Dictionary].add(sign); d.OnFlash {
		l = &w.encoded.onFlash
		w.store.flash.device.Account(flash.Location(d.Location), int(sign)*entrySize(r, &d))
	}
	l.add(Portion{sign, sign * int64(f.Total()), sign * int64(plain)})
}

type encodedPortions struct{ compressed, onFlash Portion }

func (s *Store) sumEncoded() (sums encodedPortions) {
	for _, w := range s.allWorkers() {
		w.encoded.compressed.addTo(&sums.compressed)
		w.encoded.onFlash.addTo(&sums.onFlash)
	}
	for _, p := range []*Portion{&sums.compressed, &sums.onFlash} { // workers are read at different moments
		*p = Portion{max(0, p.Items), max(0, p.Bytes), max(0, p.Bytes, p.PlainBytes)}
	}
	return sums
}

func (s *Store) savedBytes() int64 {
	sums := s.sumEncoded()
	return sums.compressed.PlainBytes - sums.compressed.Bytes + sums.onFlash.PlainBytes - sums.onFlash.Bytes
}

// references is exact only while all workers are stopped.
func (s *Store) references(dictionary uint8) (n int64) {
	for _, w := range s.allWorkers() {
		n += w.encoded.references[dictionary].load()
	}
	return n
}
