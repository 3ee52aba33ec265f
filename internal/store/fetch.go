package store

import "math"

// Get finds an item whose value has at most room bytes. With OK the caller must Release it.
// The other outcomes are NotFound, and NoRoom, with which it returns the value's length.
func (w *Worker) Get(k *Key, room int) (it *Item, valueLen int, status Status) {
	s := w.store.shardOf(k.hash)
	var e entry
	expired := w.findToRead(s, k, &e)
	if !e.isItem() {
		w.countMiss(s, GetMisses, expired)
		w.tallyMiss(s, k)
		w.Release()
		return nil, 0, NotFound
	}
	f := e.footprint()
	if f.valueLen > room {
		w.Release()
		return nil, f.valueLen, NoRoom
	}
	w.countHit(s, GetHits, f)
	w.bump(e.record)
	w.item.shard, w.item.record, w.item.at = s, e.record, e.at
	return &w.item, f.valueLen, OK
}

// bump writes only what changes, so that a hot item's cache line stays shared.
func (w *Worker) bump(r record) {
	w.tally.Hits++
	w.tally.RepeatHits += int64(r[0] & fetched / fetched)
	if r[0]&(fetched|heatMask) != fetched|maxHeat {
		r[0] = r[0]&^heatMask | fetched | min(r.heat()+1, maxHeat)
	}
	if r.access() != w.now.second {
		r.setAccess(w.now.second)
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
	Len        int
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
	s := w.store.shardOf(k.hash)
	for {
		status, short := w.fetch(s, k, f, out)
		if status == OK && short == 0 {
			return OK
		}
		if short == 0 {
			w.Release()
			return status
		}
		w.unlock(s)
		if !w.findRoom(k, short, out.Created) {
			w.settle()
			return NoMemory
		}
	}
}

// fetch takes a lock and returns with it held.
func (w *Worker) fetch(s *shard, k *Key, f *Fetch, out *Fetched) (_ Status, short int) {
	var e entry
	var expired bool
	if f.Touch || f.Create {
		w.lock(s)
		expired = s.find(k, w.now.tick, &e)
	} else {
		expired = w.findToRead(s, k, &e)
	}
	hit, miss := GetHits, GetMisses
	if f.Touch {
		hit = TouchHits
	}
	if f.Touch && !f.Compete { // memcached counts mg's misses as those of a get, with T or without
		miss = TouchMisses
	}
	if e.record == nil && !f.NoBump {
		w.tallyMiss(s, k)
	}
	switch {
	case e.isItem():
		*out = Fetched{}
		out.Len, out.Expiry, out.Idle, out.WasFetched = e.valueLen(), e.expiry(), w.idle(e.record), e.is(fetched)
		if out.Len > f.Room {
			return NoRoom, 0
		}
		if f.Touch {
			short = w.setExpiry(s, k, &e, f.Expiry)
		}
	case f.Create && e.record == nil:
		*out = Fetched{Created: true}
		short = w.install(s, k, &e, &version{header: header{expiry: f.CreateExpiry, cas: f.NewCAS}})
	default:
		if *out = (Fetched{Expired: expired}); !f.Uncounted {
			w.countMiss(s, miss, expired)
		}
		return NotFound, 0
	}
	if short > 0 {
		return OK, short
	}
	if f.Compete {
		compete(e.record, f, out)
	}
	if !f.NoBump {
		w.bump(e.record)
	}
	if !f.Uncounted {
		w.countHit(s, hit, e.footprint())
	}
	out.Item = w.describe(s, e.at)
	return OK, 0
}

func compete(r record, f *Fetch, out *Fetched) {
	expiry := out.Expiry
	if f.RefillAfterTouch {
		expiry = r.expiry()
	}
	out.Lost = r.is(won)
	out.Won = !out.Lost && (out.Created || r.is(stale) || expiry != Never && expiry < f.RefillBefore)
	if out.Won {
		r[0] |= won
	}
}

// setExpiry changes an item's expiry and nothing else.
func (w *Worker) setExpiry(s *shard, k *Key, e *entry, expiry Expiry) (short int) {
	v := version{header: e.header(), keepsValue: true}
	v.expiry = expiry
	return w.setHeader(s, k, e, &v)
}

// setHeader gives an item a new header. It copies the value only if the shape changes.
func (w *Worker) setHeader(s *shard, k *Key, e *entry, v *version) (short int) {
	if shape := w.store.shapeOf(&v.header); shape == e.record[2]&shapeMask {
		e.update(&v.header, shape)
		s.noteExpiry(e.at.segment(), v.expiry)
		return 0
	}
	return s.write(k, e, v, w.scratch)
}
