package items

import (
	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// An Entry is a locked key, with or without a record. It and all bytes that it gives belong to
// the table, and are good until the key is unlocked. Other threads spin meanwhile.
//
// This file reads an entry, and write.go changes it. Unless a method says otherwise, it needs a record.
type Entry struct {
	slot   index.Entry
	thread *Thread
	// size is the footprint of a record that is being judged, or has just been written. It spares
	// an evicting set six measurements.
	size record.Footprint
}

// Unlock ends the use of an entry that Lock or LockToWrite returned.
func (e *Entry) Unlock() {
	e.slot.Unlock()
	e.thread.Leave()
}

// show lends e to a visitor, for a key that the index has locked.
func (e *Entry) show(slot *index.Entry, visit func(*Entry)) {
	e.slot = *slot
	visit(e)
	*slot = e.slot
}

// Thread is the one that has locked the key.
func (e *Entry) Thread() *Thread { return e.thread }

// Record is nil if the key has none. A client may change its heat and its marks Fetched and Won,
// and must leave all else to the entry's methods.
func (e *Entry) Record() record.Record { return e.slot.Record }

// IsItem is false without a record, and for the hold that a timed delete leaves.
func (e *Entry) IsItem() bool { return e.slot.Record != nil && !e.slot.Record.Is(record.Hold) }

// HasExpiredBy reports whether the record expires within so many ticks from now.
func (e *Entry) HasExpiredBy(ticks expiry.Tick) bool {
	return expiry.Of(e.slot.Record).Reached(e.thread.now.Tick + ticks)
}

// Queue is the one that the record is in.
func (e *Entry) Queue() eviction.Queue { return e.thread.table.log.Queue(e.slot.Address) }

// Idle is the number of seconds since the last access, modulo 194 days.
func (e *Entry) Idle() int {
	idle := int((e.thread.now.Second - e.slot.Record.Access()) & record.AccessMask)
	if idle > record.AccessMask-60 {
		return 0 // another thread's reading of the clock is newer than ours
	}
	return idle
}

// Tail is the stored bytes that lie in the log. f is the record's footprint.
func (e *Entry) Tail(f record.Footprint) itemlog.Span {
	return e.thread.table.log.Span(e.slot.Address, f.InLog()).Skip(f.Header)
}

// Front is the first stored bytes, as far as they lie in one page.
func (e *Entry) Front() []byte { return e.thread.table.front(e.slot.Record) }

// Pin opens a reader of the stored bytes before the tail, if there are any. Whatever then becomes
// of the item, the reader keeps them, and their memory returns when the last reader closes.
func (e *Entry) Pin(f record.Footprint) pages.Reader {
	if f.Value == f.Tail {
		return pages.Reader{}
	}
	return e.thread.table.pool.Open(e.slot.Record.Chain(), f.Value-f.Tail)
}

// IsPinned reports whether the record has a chain with readers, so that to drop it would free nothing yet.
func (e *Entry) IsPinned() bool {
	chain := e.slot.Record.Chain()
	return chain != 0 && e.thread.table.pool.IsRead(chain)
}

// IsEncoded reports that the stored bytes are not the value, but have the format of package encoded.
func (e *Entry) IsEncoded() bool { return e.slot.Record.Is(record.Encoded) }

// Descriptor is that of an encoded record.
func (e *Entry) Descriptor() encoded.Descriptor { return e.thread.table.descriptor(e.slot.Record) }

// IsStub reports whether the value is on flash.
func (e *Entry) IsStub() bool { return e.IsEncoded() && e.Descriptor().OnFlash }

// ValueLen is the length of the value as the client sent it.
func (e *Entry) ValueLen() int {
	if e.IsEncoded() {
		return e.Descriptor().Length
	}
	return e.slot.Record.Footprint().Value
}

// PlainSize is the memory that the item takes with its value as the client sent it.
func (e *Entry) PlainSize() int {
	if e.IsEncoded() {
		return plainSize(e.slot.Record, e.Descriptor().Length)
	}
	return e.slot.Record.Footprint().Total()
}

// Counts are the thread's figures for the item's class, which is the same however its value is kept.
func (e *Entry) Counts() *counts.Row { return &e.thread.Counts[counts.ClassOfSize(e.PlainSize())] }

// InstalledCounts is Counts right after a successful Install or Join.
func (e *Entry) InstalledCounts() *counts.Row {
	return &e.thread.Counts[counts.ClassOfSize(e.size.Total())]
}

func (e *Entry) countExpiry() {
	if !e.IsItem() {
		return
	}
	row := e.Counts()
	row[counts.Expired].Add(1)
	if !e.slot.Record.Is(record.Fetched) {
		row[counts.ExpiredUnfetched].Add(1)
	}
}

func (t *Table) front(r record.Record) []byte {
	f := r.Footprint()
	if f.Value > f.Tail {
		return t.pool.Front(r.Chain())
	}
	return r.TailInPage(f)
}

func (t *Table) descriptor(r record.Record) encoded.Descriptor {
	d, _, ok := encoded.Parse(t.front(r))
	if !ok {
		panic("store: a damaged descriptor")
	}
	return d
}

// plainSize is the size that a record has with a value of some length that is not encoded.
func plainSize(r record.Record, length int) int {
	_, f := record.Plan(r.Shape()&record.HeaderFields, len(r.Key()), length%pages.Size, length)
	return f.Total()
}
