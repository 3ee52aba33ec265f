package store

import (
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
	"github.com/warmshelf/warmshelf/internal/store/value"
)

// A Reader holds bytes that stay as they are until it is closed. It needs no worker.
type Reader = pages.Reader

// A Stream gives one version of a value block by block; see Worker.AppendBlock.
type Stream = value.Stream

// BlockSize is the most of a value that one step of a Stream gives.
const BlockSize = value.BlockSize

// An Item is a handle to one version of a value, whose key it keeps locked. The handle and its
// bytes belong to the store, and are good until Release, or until the callback that was given
// it returns. Other threads spin meanwhile, so copy or Pin what is needed and let go.
type Item struct {
	entry  *items.Entry
	record record.Record
	size   record.Footprint // of what is stored
	length int              // of the value

	decoder   *value.Decoder
	fromFlash *Reader // the stored bytes of a stub, if they have been read
}

func (it *Item) describe(e *items.Entry) *Item {
	it.entry, it.record = e, e.Record()
	it.size, it.length = it.record.Footprint(), e.ValueLen()
	return it
}

// Release ends the use of an item that Get or Fetch returned.
func (it *Item) Release() { it.entry.Unlock() }

// Key is the item's key.
func (it *Item) Key() []byte { return it.record.Key() }

// Flags are the client's flags.
func (it *Item) Flags() uint32 { return it.record.Flags() }

// CAS is the token of this version.
func (it *Item) CAS() uint64 { return it.record.CAS() }

// Expiry is when the item expires.
func (it *Item) Expiry() Expiry { return expiry.Of(it.record) }

// SecondsLeft is the time to live, or -1.
func (it *Item) SecondsLeft() int64 {
	t := it.entry.Thread()
	return t.Table().Clock().SecondsLeft(it.Expiry(), t.Now())
}

// Len is the length of the value.
func (it *Item) Len() int { return it.length }

// Size is the memory that the item takes with its value as it was sent, without its share of the index.
func (it *Item) Size() int { return it.entry.PlainSize() }

// Memory is what it takes as it is kept now.
func (it *Item) Memory() int { return it.size.Total() }

// Class is the size class that reports count the item in.
func (it *Item) Class() int { return counts.ClassOfSize(it.Size()) }

// Fetched reports whether this version was ever read or touched.
func (it *Item) Fetched() bool { return it.record.Is(record.Fetched) }

// Stale reports whether the item was invalidated.
func (it *Item) Stale() bool { return it.record.Is(record.Stale) }

// Idle is the number of seconds since the last access, modulo 194 days.
func (it *Item) Idle() int { return it.entry.Idle() }

// Compressed reports whether the value has to be decoded. From PageSize on, use OpenStream then, and not Pin.
func (it *Item) Compressed() bool { return it.isEncoded() && !it.entry.Descriptor().Plain }

func (it *Item) isEncoded() bool { return it.record.Is(record.Encoded) }

// AppendValue appends the value to dst.
func (it *Item) AppendValue(dst []byte) []byte {
	if it.isEncoded() {
		return it.decoder.AppendValue(dst, it.entry, it.fromFlash)
	}
	if it.size.Value == it.size.Tail {
		return it.AppendTail(dst)
	}
	chain := it.Pin()
	start := len(dst)
	dst = append(dst, make([]byte, chain.Len())...)
	chain.Copy(dst[start:])
	return it.AppendTail(dst)
}

// Pin opens a reader of all of the value but its tail, which AppendTail gives. Only a value of
// at least PageSize has such a part. Whatever then becomes of the item, the reader keeps this
// version, and its memory returns when the last reader closes.
func (it *Item) Pin() Reader {
	if it.isEncoded() {
		return it.fromFlash.Clone()
	}
	return it.entry.Pin(it.size)
}

// AppendTail appends the value's last bytes, fewer than PageSize, to dst.
func (it *Item) AppendTail(dst []byte) []byte {
	switch {
	case it.isEncoded():
		return dst // what comes from flash has none
	case it.size.InLog() <= len(it.record):
		return append(dst, it.record[it.size.Header:it.size.InLog()]...)
	}
	return it.entry.Tail(it.size).AppendTo(dst)
}

// OpenStream opens s, which the caller must Close.
func (it *Item) OpenStream(s *Stream) { s.Open(it.entry, it.fromFlash) }
