package store

import (
	"math"

	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/offload"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// Get finds an item of which the caller has to copy at most room bytes; see Item.Pin. With OK the
// caller must Release it. The other outcomes are NotFound, NoRoom, with which it returns the room
// needed, and with flash OnFlash and Delayed.
func (w *Worker) Get(k *Key, room int) (it *Item, needed int, status Status) {
	e, expired := w.thread.Lock(k)
	if !e.IsItem() {
		countMiss(e, counts.GetMisses, expired)
		e.Unlock()
		return nil, 0, NotFound
	}
	r := e.Record()
	if r.Is(record.Encoded) {
		var got Fetched
		status = w.fetch(k, e, false, &Fetch{Room: room}, &got)
		return got.Item, got.Needed, status
	}
	f := r.Footprint()
	if f.Tail > room {
		e.Unlock()
		return nil, f.Tail, NoRoom
	}
	w.thread.Counts[counts.ClassOfSize(f.Total())][counts.GetHits].Add(1)
	e.NoteHit(f.Tail)
	it = &w.item
	it.entry, it.record, it.size, it.length = e, r, f, f.Value
	return it, 0, OK
}

func countMiss(e *items.Entry, miss counts.Counter, expired bool) {
	e.Thread().Count(miss, 1)
	if expired {
		e.Thread().Count(counts.GetExpired, 1)
	} else if e.Record() == nil {
		e.NoteMiss()
	}
}

// ReadAhead starts to read a key's value if that is on flash, for a request further on. It reports
// whether the client may have more under way.
func (w *Worker) ReadAhead(k *Key) (more bool) { return w.unpacker.readAhead(k) }

// AppendBlock appends the next BlockSize bytes of a stream to dst, or all that are left.
func (w *Worker) AppendBlock(dst []byte, s *Stream) []byte {
	return w.unpacker.decoder.AppendBlock(dst, s)
}

// AnyLength is the room of a caller that does not want the value.
const AnyLength = math.MaxInt

// A Fetch is a read that may also change the item.
type Fetch struct {
	Room      int
	NoBump    bool // leave heat, last access and the fetched mark alone
	Uncounted bool // keep it out of the statistics

	Touch  bool
	Expiry Expiry

	// Create stores an empty item on a miss, and wins it.
	Create       bool
	CreateExpiry Expiry
	NewCAS       uint64

	// Compete enters the race to refill an item that is stale or expires before RefillBefore.
	// That is judged by the old expiry, or by the new one with RefillAfterTouch.
	Compete          bool
	RefillBefore     Expiry
	RefillAfterTouch bool
}

// Fetched is the result of a Fetch: the item, and how it was before.
type Fetched struct {
	Item       *Item
	Needed     int // with NoRoom
	Expiry     Expiry
	Idle       int
	WasFetched bool
	Created    bool
	Expired    bool // why it missed
	Won        bool // this caller is to refill the item
	Lost       bool // another is
}

// Fetch is Get with options, and has its outcomes and NoMemory.
func (w *Worker) Fetch(k *Key, f *Fetch, out *Fetched) Status {
	var e *items.Entry
	var expired bool
	if f.Touch || f.Create {
		e, expired = w.thread.LockToWrite(k, 0)
	} else {
		e, expired = w.thread.Lock(k)
	}
	return w.fetch(k, e, expired, f, out)
}

// fetch unlocks the key unless the outcome is OK.
func (w *Worker) fetch(k *Key, e *items.Entry, expired bool, f *Fetch, out *Fetched) Status {
	*out = Fetched{}
	wantsValue := f.Room != AnyLength
	// What was read from flash lasts for one batch once it is used, so it must not be used before there is room.
	fromFlash := wantsValue && e.IsItem() && e.IsStub() && roomFor(e) <= f.Room
	if fromFlash {
		var status Status
		w.item.fromFlash, status = w.unpacker.fromFlash(k, e)
		if status == OnFlash {
			e.Unlock()
			return w.unpacker.read(k, offload.ToReply)
		}
	}
	if status := f.findOrCreate(k, e, out); status != OK {
		out.Expired = status == NotFound && expired
		if status == NotFound && !f.Uncounted {
			countMiss(e, f.missCounter(), expired)
		}
		e.Unlock()
		return status
	}
	if f.Compete {
		f.compete(e.Record(), out)
	}
	out.Item = w.item.describe(e)
	if !f.NoBump {
		if wantsValue && e.IsEncoded() {
			w.unpacker.noteRead(e)
		}
		e.NoteHit(out.Item.size.Tail)
	}
	if !f.Uncounted {
		f.countHit(e, fromFlash && !out.Created)
	}
	return OK
}

// roomFor is how much of a value a reader has to copy at once.
func roomFor(e *items.Entry) int {
	if !e.IsEncoded() {
		return e.Record().Footprint().Tail
	}
	if length := e.ValueLen(); length < PageSize {
		return length
	}
	return 0
}

// findOrCreate has the outcomes OK, NotFound, NoRoom and NoMemory. It also touches the item.
func (f *Fetch) findOrCreate(k *Key, e *items.Entry, out *Fetched) Status {
	switch {
	case e.IsItem():
		out.Needed = roomFor(e)
		if out.Needed > f.Room {
			return NoRoom
		}
		r := e.Record()
		out.Expiry, out.Idle, out.WasFetched = expiry.Of(r), e.Idle(), r.Is(record.Fetched)
		if !f.Touch {
			return OK
		}
		h := r.Header()
		h.Expiry = int64(f.Expiry)
		return memoryStatus(e.SetHeader(h))
	case f.Create && e.Record() == nil:
		out.Created = true
		return memoryStatus(e.Install(k, &items.Version{Header: record.Header{Expiry: int64(f.CreateExpiry), CAS: f.NewCAS}}))
	}
	return NotFound
}

func memoryStatus(wasWritten bool) Status {
	if wasWritten {
		return OK
	}
	return NoMemory
}

// missCounter follows memcached, which counts mg's misses as those of a get, with T or without.
func (f *Fetch) missCounter() counts.Counter {
	if f.Touch && !f.Compete {
		return counts.TouchMisses
	}
	return counts.GetMisses
}

func (f *Fetch) countHit(e *items.Entry, fromFlash bool) {
	hit := counts.GetHits
	if f.Touch {
		hit = counts.TouchHits
	}
	e.Counts()[hit].Add(1)
	if fromFlash {
		e.Thread().Count(counts.FlashHits, 1)
	}
}

func (f *Fetch) compete(r record.Record, out *Fetched) {
	expires := out.Expiry
	if f.RefillAfterTouch {
		expires = expiry.Of(r)
	}
	expiresSoon := expires != Never && expires < f.RefillBefore
	out.Lost = r.Is(record.Won)
	out.Won = !out.Lost && (out.Created || r.Is(record.Stale) || expiresSoon)
	if out.Won {
		r.SetState(r.State() | record.Won)
	}
}
