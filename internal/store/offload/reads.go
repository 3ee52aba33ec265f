package offload

import (
	"bytes"
	"slices"
	"sync"

	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// An operation that needs a value on flash starts a read and has no effect. The caller repeats it
// later. It then looks the key up again, and uses what was read only if the key's stub still
// names that very entry. So it cannot return a version that is gone.

const (
	// A client's reads beyond the one that it waits for are at most this many, and this long.
	maxReadsAhead     = items.MaxBatch
	maxBytesReadAhead = 4 << 20
	// Reads that are this short together end in one wake-up, and so in one reply.
	shortReads = 512 << 10
)

// Reads are the values that one client is reading from flash, in the order of its requests. The
// zero value is empty. Its methods belong to whoever serves the client.
type Reads struct {
	list  []*read
	bytes int
	used  int // at the front of list, which EndBatch frees

	mu      sync.Mutex // guards what follows, and the reads' isDone, isSound and isAbandoned
	pending int
	awaited *read // nil is all
	wake    func()
}

type read struct {
	entry  flash.Entry
	key    [items.MaxKey]byte
	draft  pages.Draft
	pieces [][]byte
	next   *read // in the queue

	owner                        *Reads
	isDone, isSound, isAbandoned bool

	value      pages.Reader // the entry's stored bytes, once they have been found sound
	wasUsed    bool
	toChangeIn *Tier // which counts it, if its request changes the value
}

var readPool = sync.Pool{New: func() any { return new(read) }}

func (r *read) free() {
	r.draft.Discard(nil)
	r.value.Close()
	if r.toChangeIn != nil {
		r.toChangeIn.readsToChange.Add(-1)
	}
	*r = read{pieces: r.pieces[:0]}
	readPool.Put(r)
}

// Len is the number of values that are being read or have yet to be used.
func (rs *Reads) Len() int { return len(rs.list) }

// MayReadAhead reports whether the client may have more reads under way.
func (rs *Reads) MayReadAhead() bool {
	return len(rs.list) < maxReadsAhead && rs.bytes < maxBytesReadAhead
}

// Await reports whether the read that the client waits for has ended. If not, wake is called when
// it has, from another goroutine and never after Close. wake must not block.
func (rs *Reads) Await(wake func()) (ended bool) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if rs.hasEnded() {
		return true
	}
	rs.wake = wake
	return false
}

// AwaitAllIfShort makes Await wait for all pending reads if they total at most 512 KiB, so that
// one wake-up answers the batch.
func (rs *Reads) AwaitAllIfShort() {
	if rs.bytes <= shortReads {
		rs.setAwaited(nil)
	}
}

func (rs *Reads) setAwaited(r *read) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	rs.awaited = r
}

func (rs *Reads) hasEnded() bool { return rs.pending == 0 || (rs.awaited != nil && rs.awaited.isDone) }

// EndBatch frees the reads that have been used.
func (rs *Reads) EndBatch() { rs.discard(rs.used) }

// Close gives all reads up. It may be used again afterwards.
func (rs *Reads) Close() { rs.discard(len(rs.list)) }

func (rs *Reads) discard(n int) {
	rs.used = 0
	if n == 0 {
		return
	}
	rs.mu.Lock()
	defer rs.mu.Unlock()
	rs.awaited, rs.wake = nil, nil
	for _, r := range rs.list[:n] {
		rs.bytes -= r.entry.Length
		if r.isDone {
			r.free()
		} else {
			r.isAbandoned = true
			rs.pending--
		}
	}
	rs.list = slices.Delete(rs.list, 0, n)
}

func (rs *Reads) find(e *flash.Entry) int {
	return slices.IndexFunc(rs.list, func(r *read) bool {
		isSamePlace := r.entry.At == e.At && r.entry.Generation == e.Generation
		return isSamePlace && r.entry.Length == e.Length && bytes.Equal(r.entry.Key, e.Key)
	})
}

// Follow makes Await wait for the read of an entry. It fails if none has been started.
func (rs *Reads) Follow(e *flash.Entry) bool {
	i := rs.find(e)
	if i >= 0 {
		rs.setAwaited(rs.list[i])
	}
	return i >= 0
}

// Has reports whether the read of an entry has been started.
func (rs *Reads) Has(e *flash.Entry) bool { return rs.find(e) >= 0 }

// EntryOf is the place of a locked stub's value. Its key is the caller's.
func (t *Tier) EntryOf(k *items.Key, e *items.Entry) flash.Entry {
	d := e.Descriptor()
	at := flash.Location(d.Location)
	return flash.Entry{At: at, Generation: t.device.Generation(at), Key: k.Bytes, Length: d.Stored}
}

// Value is the stored bytes of a locked stub, which are good until EndBatch. It is nil if they
// have not been read yet. It is also nil if they could not be read, and then the item is dropped.
func (t *Tier) Value(rs *Reads, k *items.Key, e *items.Entry) *pages.Reader {
	entry := t.EntryOf(k, e)
	i := rs.find(&entry)
	if i < 0 {
		return nil
	}
	r := rs.list[i]
	rs.mu.Lock()
	isDone := r.isDone
	rs.mu.Unlock()
	if !isDone {
		return nil
	}
	rs.used = max(rs.used, i+1)
	if !r.isSound {
		e.Thread().Count(counts.FlashMisses, 1)
		e.Drop()
		return nil
	}
	if !r.wasUsed {
		_, valueAt := r.entry.Span()
		r.value, r.wasUsed = r.draft.Finish(), true
		r.value.Discard(valueAt)
		r.value.Truncate(r.entry.Length)
	}
	return &r.value
}

// PagesToRead is the memory that the read of an entry takes.
func PagesToRead(e *flash.Entry) int {
	span, _ := e.Span()
	return (span + pages.Size - 1) / pages.Size
}

// A Purpose is why a value is read.
type Purpose uint8

// The purposes.
const (
	ToReply  Purpose = iota // the reply then pins it for as long as its client takes
	ToChange                // as by append or incr, after which it is free again
	Ahead                   // for a request further on
)

// ReadsToChange counts those under way, of all clients.
func (t *Tier) ReadsToChange() int { return int(t.readsToChange.Load()) }

// Start begins to read an entry into pages of the cache. It fails if there are none to be had.
func (t *Tier) Start(thread *items.Thread, rs *Reads, entry *flash.Entry, why Purpose) bool {
	overdraft, place := thread.Table().DraftOverdraft(), rs.used
	if why == Ahead {
		overdraft, place = 0, len(rs.list)
	}
	span, _ := entry.Span()
	r := readPool.Get().(*read)
	keepPlaces := func(room [][]byte) int {
		r.pieces = append(r.pieces, room...)
		return span
	}
	if !thread.Receive(&r.draft, span, overdraft, keepPlaces) {
		r.free()
		return false
	}
	r.entry, r.owner = *entry, rs
	r.entry.Key = append(r.key[:0], entry.Key...)
	if why == ToChange {
		r.toChangeIn = t
		t.readsToChange.Add(1)
	}
	rs.list = slices.Insert(rs.list, place, r)
	rs.bytes += entry.Length
	rs.mu.Lock()
	rs.pending++
	rs.mu.Unlock()
	t.reads.add(r)
	return true
}

func (r *read) isWanted() bool {
	r.owner.mu.Lock()
	defer r.owner.mu.Unlock()
	return !r.isAbandoned
}

// finish hands the read back to its client, or frees it if that has given it up.
func (r *read) finish(isSound bool) (wasWanted bool) {
	rs := r.owner
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if r.isAbandoned {
		r.free()
		return false
	}
	r.isDone, r.isSound = true, isSound
	rs.pending--
	if rs.wake != nil && rs.hasEnded() {
		rs.wake()
		rs.wake = nil
	}
	return true
}
