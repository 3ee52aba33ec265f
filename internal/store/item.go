package store

import (
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// An Item is a handle to one version of a value, whose key it keeps locked. The handle and its
// bytes belong to the store, and are good until Release, or until the callback that was given
// it returns. Other threads spin meanwhile, so copy or Pin what is needed and let go.
type Item struct {
	worker *Worker
	entry  index.Entry
	size   record.Footprint // of what is stored
	length int              // of the value
}

// Release ends the use of an item that Get or Fetch returned.
func (it *Item) Release() {
	it.entry.Unlock()
	it.worker.leave()
}

// describe makes a handle for a callback.
func (w *Worker) describe(r record.Record, at pages.Address) *Item {
	w.item.entry.Record, w.item.entry.Address, w.item.size = r, at, r.Footprint()
	w.item.length = w.valueLen(r)
	return &w.item
}

// Key is the item's key.
func (it *Item) Key() []byte { return it.entry.Record.Key() }

// Flags are the client's flags.
func (it *Item) Flags() uint32 { return it.entry.Record.Flags() }

// CAS is the token of this version.
func (it *Item) CAS() uint64 { return it.entry.Record.CAS() }

// Expiry is when the item expires.
func (it *Item) Expiry() Expiry { return expiryOf(it.entry.Record) }

func expiryOf(r record.Record) Expiry { return Expiry(r.Expiry()) }

// SecondsLeft is the time to live, or -1.
func (it *Item) SecondsLeft() int64 { return it.worker.SecondsLeft(it.Expiry()) }

// Len is the length of the value.
func (it *Item) Len() int { return it.length }

// Size is the memory that the item takes with its value as it was sent, without its share of the index.
func (it *Item) Size() int { return plainSize(it.entry.Record, it.length) }

// Memory is what it takes as it is kept now.
func (it *Item) Memory() int { return it.size.Total() }

// Class is the size class that reports count the item in.
func (it *Item) Class() int { return classOf(it.Size()) }

// Fetched reports whether this version was ever read or touched.
func (it *Item) Fetched() bool { return it.entry.Record.Is(record.Fetched) }

// Stale reports whether the item was invalidated.
func (it *Item) Stale() bool { return it.entry.Record.Is(record.Stale) }

// Idle is the number of seconds since the last access, modulo 194 days.
func (it *Item) Idle() int { return it.worker.idle(it.entry.Record) }

func (w *Worker) idle(r record.Record) int {
	idle := int((w.now.second - r.Access()) & record.AccessMask)
	if idle > record.AccessMask-60 {
		return 0 // another worker's clock reading is newer than ours
	}
	return idle
}

// Compressed reports whether the value has to be decoded. From PageSize on, use OpenStream then, and not Pin.
func (it *Item) Compressed() bool {
	return it.isEncoded() && !it.worker.descriptor(it.entry.Record, it.size).Plain
}

func (it *Item) isEncoded() bool { return it.entry.Record.Is(record.Encoded) }

// AppendValue appends the value to dst.
func (it *Item) AppendValue(dst []byte) []byte {
	if it.isEncoded() {
		return it.appendDecoded(dst)
	}
	if r := it.entry.Record; it.size.Total() <= len(r) && it.size.Value == it.size.Tail {
		return append(dst, r[it.size.Header:it.size.InLog()]...)
	}
	if it.size.Value > it.size.Tail {
		w := it.worker
		w.pieces = w.store.pool.Pieces(w.pieces[:0], it.entry.Record.Chain())
		for _, piece := range w.pieces {
			dst = append(dst, piece...)
		}
	}
	return it.AppendTail(dst)
}

// A Reader holds bytes that stay as they are until it is closed. It needs no worker.
type Reader = pages.Reader

// Pin opens a reader of all of the value but its tail, which AppendTail gives. Only a value of
// at least PageSize has such a part. Whatever then becomes of the item, the reader keeps this
// version, and its memory returns when the last reader closes.
func (it *Item) Pin() Reader {
	if it.isEncoded() {
		return it.worker.loaded.stored.Clone()
	}
	return it.worker.store.pool.Open(it.entry.Record.Chain(), it.size.Value-it.size.Tail)
}

// AppendTail appends the value's last bytes, fewer than PageSize, to dst.
func (it *Item) AppendTail(dst []byte) []byte {
	if r := it.entry.Record; it.isEncoded() {
		return dst // what comes from flash has none
	} else if it.size.InLog() <= len(r) {
		return append(dst, r[it.size.Header:it.size.InLog()]...)
	}
	return it.worker.tail(it.entry.Address, it.size).AppendTo(dst)
}

func (w *Worker) tail(at pages.Address, f record.Footprint) itemlog.Span {
	return w.store.log.Span(at, f.InLog()).Skip(f.Header)
}
