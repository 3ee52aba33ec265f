package store

import (
	"math"

	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// longValue is a length from which prefetching the start of a record is not enough.
const longValue = 256

// Get finds an item of which the caller has to copy at most room bytes; see Item.Pin. With OK the caller must
// Release it. The other outcomes are NotFound, NoRoom, with which it returns the room needed, and
// with flash Loading and Delayed.
func (w *Worker) Get(k *Key, room int) (it *Item, needed int, status Status) {
	e, expired := w.lock(k)
	if !isItem(e) {
		w.countMiss(e, GetMisses, expired)
		w.unlock()
		return nil, 0, NotFound
	}
	if e.Record.Is(record.Encoded) {
		return w.getEncoded(k, e, room)
	}
	f := e.Record.Footprint()
	if f.Tail > room {
		w.unlock()
		return nil, f.Tail, NoRoom
	}
	w.counts[classOf(f.Total())][GetHits].add(1)
	w.bump(e.Record)
	w.item.size, w.item.length, w.readLong = f, f.Value, w.readLong || f.Tail > longValue
	return &w.item, 0, OK
}

func (w *Worker) getEncoded(k *Key, e *index.Entry, room int) (it *Item, needed int, status Status) {
	var got Fetched
	status = w.endFetch(w.fetch(k, e, false, &Fetch{Room: room}, &got))
	return got.Item, got.Needed, status
}

func (w *Worker) endFetch(status Status) Status {
	if status != OK {
		w.unlock()
	}
	if status == Loading {
		return w.awaitLoad()
	}
	return status
}

func (w *Worker) countMiss(e *index.Entry, miss Counter, expired bool) {
	if w.counts[noClass][miss].add(1); expired {
		w.counts[noClass][GetExpired].add(1)
	} else if e.Record == nil {
		w.learnFromMiss(e)
	}
}

// bump writes only what changes, so that a hot item's cache line stays shared.
func (w *Worker) bump(r record.Record) {
	state := r.State()
	w.learnFromHit(state)
	if next := state.WithHeat(min(state.Heat()+1, record.MaxHeat)) | record.Fetched; next != state {
		r.SetState(next)
	}
	if r.Access() != w.now.second {
		r.SetAccess(w.now.second)
	}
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
	var e *index.Entry
	var expired bool
	if f.Touch || f.Create {
		e, expired = w.lockToWrite(k, 0)
	} else {
		e, expired = w.lock(k)
	}
	return w.endFetch(w.fetch(k, e, expired, f, out))
}

func (w *Worker) fetch(k *Key, e *index.Entry, expired bool, f *Fetch, out *Fetched) Status {
	hit, miss := GetHits, GetMisses
	if f.Touch {
		hit = TouchHits
	}
	if f.Touch && !f.Compete { // memcached counts mg's misses as those of a get, with T or without
		miss = TouchMisses
	}
	*out = Fetched{}
	fromFlash := isItem(e) && f.Room != AnyLength && w.isOnFlash(e.Record)
	// A load lasts for one batch once it is used, so it must not be used before there is room.
	if fromFlash && w.roomFor(e.Record) <= f.Room && w.needValue(k, e) == Loading {
		return Loading
	}
	switch {
	case isItem(e):
		if out.Needed = w.roomFor(e.Record); out.Needed > f.Room {
			return NoRoom
		}
		out.Expiry, out.Idle, out.WasFetched = expiryOf(e.Record), w.idle(e.Record), e.Record.Is(record.Fetched)
		if f.Touch && !w.setExpiry(k, e, f.Expiry) {
			return NoMemory
		}
		if fromFlash && !f.Uncounted {
			w.counts[noClass][FlashHits].add(1)
		}
	case f.Create && e.Record == nil:
		if out.Created = true; !w.install(k, e, &version{Header: record.Header{Expiry: int64(f.CreateExpiry), CAS: f.NewCAS}}) {
			return NoMemory
		}
	default:
		if out.Expired = expired; !f.Uncounted {
			w.countMiss(e, miss, expired)
		}
		return NotFound
	}
	if f.Compete {
		compete(e.Record, f, out)
	}
	out.Item = w.describe(e.Record, e.Address)
	if !f.NoBump {
		if e.Record.Is(record.Encoded) && f.Room != AnyLength {
			w.noteEncodedRead(out.Item)
		}
		w.bump(e.Record)
	}
	if w.readLong = w.readLong || w.item.size.Tail > longValue; !f.Uncounted {
		w.counts[w.classOfRecord(e.Record, w.item.size)][hit].add(1)
	}
	return OK
}

func compete(r record.Record, f *Fetch, out *Fetched) {
	expiry := out.Expiry
	if f.RefillAfterTouch {
		expiry = expiryOf(r)
	}
	out.Lost = r.Is(record.Won)
	out.Won = !out.Lost && (out.Created || r.Is(record.Stale) || expiry != Never && expiry < f.RefillBefore)
	if out.Won {
		r.SetState(r.State() | record.Won)
	}
}

func (w *Worker) setExpiry(k *Key, e *index.Entry, expiry Expiry) bool {
	h := e.Record.Header()
	h.Expiry = int64(expiry)
	return w.setHeader(k, e, h)
}
