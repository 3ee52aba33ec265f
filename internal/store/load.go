package store

import (
	"bytes"
	"slices"
	"sync"

	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// An operation that needs a value on flash starts to load it, has no effect, and returns Loading.
// The caller repeats it later. It then looks the key up again, and uses what was loaded only if
// the key's stub still names that very entry. So it cannot return a version that is gone.

const (
	// A client's loads beyond the one that it waits for are at most this many, and this long.
	maxLoads     = MaxBatch
	maxLoadBytes = 4 << 20
	// Loads that are this short together end in one wake-up, and so in one reply.
	shortLoads = 512 << 10
	// A load of so many pages waits for no other request, and not for the movers.
	shortLoadPages = 2
)

// Loads are the values that one client is reading from flash, in the order of its requests. The
// zero value is empty. Its methods belong to whoever serves the client.
type Loads struct {
	list  []*load
	bytes int
	used  int // at the front of list, which the end of the batch frees

	starved bool

	mu      sync.Mutex // guards what follows, and the loads' owner and done
	pending int
	awaited *load // nil is all
	wake    func()
}

type load struct {
	entry  flash.Entry
	key    [MaxKey]byte
	draft  Draft
	pieces [][]byte
	next   *load // in the queue

	owner       *Loads
	done, sound bool
	abandoned   bool

	stored Reader // the entry's value, once it has been found sound
	wasHit bool
}

var loadPool = sync.Pool{New: func() any { return new(load) }}

func (l *load) free() {
	l.draft.Discard(nil)
	l.stored.Close()
	*l = load{pieces: l.pieces[:0]}
	loadPool.Put(l)
}

// UseLoads says whose requests the worker carries out from now on. Without any, it must not meet a
// value on flash.
func (w *Worker) UseLoads(l *Loads) { w.loads = l }

// Len is the number of values that are being loaded or have yet to be used.
func (l *Loads) Len() int { return len(l.list) }

// Await reports whether the load that gave Loading has ended. If not, wake is called when it has,
// from another goroutine and never after Close. It must not block.
func (l *Loads) Await(wake func()) (ended bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if ended = l.isOver(); !ended {
		l.wake = wake
	}
	return ended
}

func (l *Loads) isOver() bool { return l.pending == 0 || l.awaited != nil && l.awaited.done }

// Starved reports that the last load could not start because other requests hold the memory.
func (l *Loads) Starved() bool { return l.starved }

// Close gives all loads up. It may be used again afterwards.
func (l *Loads) Close() {
	l.starved = false
	l.discard(len(l.list))
}

func (l *Loads) discard(n int) {
	if l.used = 0; n == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.awaited, l.wake = nil, nil
	for _, it := range l.list[:n] {
		if l.bytes -= it.entry.Length; it.done {
			it.free()
		} else {
			it.abandoned = true
			l.pending--
		}
	}
	l.list = slices.Delete(l.list, 0, n)
}

func (l *Loads) find(e *flash.Entry) int {
	return slices.IndexFunc(l.list, func(it *load) bool {
		return it.entry.At == e.At && it.entry.Generation == e.Generation && it.entry.Length == e.Length && bytes.Equal(it.entry.Key, e.Key)
	})
}

func (w *Worker) entryOf(k *Key, r record.Record) flash.Entry {
	d := w.descriptor(r, r.Footprint())
	at := flash.Location(d.Location)
	return flash.Entry{At: at, Generation: w.store.flash.device.Generation(at), Key: k.Bytes, Length: d.Stored}
}

// needValue makes the value of a locked stub the worker's loaded one. The outcomes are OK, Loading,
// after which the caller must unlock and call awaitLoad, and NotFound, if the item had to be dropped.
func (w *Worker) needValue(k *Key, e *index.Entry) Status {
	l := w.loads
	w.wanted = w.entryOf(k, e.Record)
	i := l.find(&w.wanted)
	if i < 0 {
		return Loading
	}
	it := l.list[i]
	l.mu.Lock()
	done := it.done
	l.mu.Unlock()
	if !done {
		return Loading
	}
	if l.used = max(l.used, i+1); !it.sound {
		w.counts[noClass][FlashMisses].add(1)
		w.drop(e)
		return NotFound
	}
	if !it.wasHit {
		_, valueAt := it.entry.Span()
		it.stored, it.wasHit = it.draft.Finish(), true
		it.stored.Discard(valueAt)
		it.stored.Truncate(it.entry.Length)
	}
	w.loaded = it
	return OK
}

// awaitLoad has the outcomes Loading, and Delayed while there is no memory for the value.
func (w *Worker) awaitLoad() Status {
	l := w.loads
	i := l.find(&w.wanted)
	if i < 0 {
		n := pagesToLoad(&w.wanted)
		delayed := n > shortLoadPages && w.mustDelay(n)
		i = l.used
		l.starved = !delayed && !w.startLoad(&w.wanted, i, false)
		if delayed || l.starved {
			w.count(noClass, DelayedLoads)
			return Delayed
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.awaited = l.list[i]
	return Loading
}

// Preload starts to load a key's value if that is on flash, for a request further on. It reports
// whether the client may have more under way.
func (w *Worker) Preload(k *Key) (more bool) {
	l := w.loads
	if len(l.list) >= maxLoads || l.bytes >= maxLoadBytes {
		return false
	}
	var entry flash.Entry
	e, _ := w.lock(k)
	if isItem(e) && w.isOnFlash(e.Record) {
		entry = w.entryOf(k, e.Record)
	}
	w.unlock()
	return entry.Length == 0 || l.find(&entry) >= 0 || w.startLoad(&entry, len(l.list), true)
}

// AwaitAllIfShort is for after Preload.
func (l *Loads) AwaitAllIfShort() {
	if l.bytes <= shortLoads {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.awaited = nil
	}
}

// mayLoad keeps loads from displacing much. One that only looks ahead evicts next to nothing.
func (w *Worker) mayLoad(n int, ahead bool) bool {
	s := w.store
	held := s.pool.Held()
	if ahead {
		return held+n <= s.part(32) || held+n <= s.part(4) && s.pool.Spare() >= n
	}
	// Stalled clients may keep a quarter for ever, so that must not stand in the way of any value.
	return n <= shortLoadPages || held <= s.part(4) || held+n <= s.part(2)
}

func pagesToLoad(entry *flash.Entry) int {
	span, _ := entry.Span()
	return (span + PageSize - 1) / PageSize
}

func (w *Worker) startLoad(entry *flash.Entry, place int, ahead bool) bool {
	span, _ := entry.Span()
	n := pagesToLoad(entry)
	if !w.mayLoad(n, ahead) {
		return false
	}
	it := loadPool.Get().(*load)
	w.enter()
	ok := w.reserve(n) || !ahead && w.free.Overdraw(n, w.store.draftOverdraft())
	if ok {
		it.pieces = w.free.Room(it.pieces, &it.draft, span)
		w.free.Commit(&it.draft, span)
	}
	if w.leave(); !ok {
		it.free()
		return false
	}
	l := w.loads
	it.entry, it.owner = *entry, l
	it.entry.Key = append(it.key[:0], entry.Key...)
	l.list, l.bytes = slices.Insert(l.list, place, it), l.bytes+entry.Length
	l.mu.Lock()
	l.pending++
	l.mu.Unlock()
	w.store.flash.reads.add(it)
	return true
}

func (it *load) isAbandoned() bool {
	it.owner.mu.Lock()
	defer it.owner.mu.Unlock()
	return it.abandoned
}

func (it *load) finish(sound bool) (wanted bool) {
	l := it.owner
	l.mu.Lock()
	defer l.mu.Unlock()
	if it.abandoned {
		it.free()
		return false
	}
	it.done, it.sound = true, sound
	if l.pending--; l.wake != nil && l.isOver() {
		l.wake()
		l.wake = nil
	}
	return true
}
