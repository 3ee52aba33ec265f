package compress

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/encoded"
)

// A Library is a cache's dictionaries. A few are active, and compress new values. The others only
// decode, and keep their numbers until Retire. It is safe for concurrent use.
type Library struct {
	plain Encoder // without a dictionary
	size  atomic.Pointer[size]

	numbered [encoded.MaxDictionary + 1]atomic.Pointer[encoded.Dictionary]
	count    atomic.Int32
	active   atomic.Pointer[[]*Encoder] // the oldest first
	ready    atomic.Bool

	mu      sync.Mutex // guards writes to all of the above
	trainer trainer
	uses    [encoded.MaxDictionary + 1]int64 // bytes, in this round of training
}

// A size is what a library may take in a cache of some size.
type size struct{ sample, capacity, maxActive int }

// NewLibrary returns an empty library that suits a cache of so many bytes. The caller must Clear it in the end.
func NewLibrary(cacheSize int64) *Library {
	l := new(Library)
	l.Clear()
	l.Resize(cacheSize)
	return l
}

// Resize suits the library to a cache of another size. Values leave the dictionaries that are then
// too many as they are compressed again or evicted.
func (l *Library) Resize(cacheSize int64) {
	capacity := int(min(max(cacheSize>>24, 6), encoded.MaxDictionary))
	next := size{sample: int(min(max(cacheSize/128, 32<<10), 512<<10)), capacity: capacity, maxActive: min(capacity/2, 8)}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.size.Store(&next)
	active := *l.active.Load()
	active = slices.Clone(active[max(0, len(active)-next.maxActive):])
	l.active.Store(&active)
}

// Memory is the most that the library takes.
func (l *Library) Memory() int64 {
	const heapRounding, candidates = 8 << 10, 1
	size := l.size.Load()
	text := min(encoded.MaxDictionarySize, size.sample/4)
	encoder := textIndexMemory(text) + gramSetMemory
	return int64(builderMemory(size.sample) + size.capacity*(text+heapRounding+encoded.CodesMemory) + (size.maxActive+candidates)*encoder)
}

// Clear drops all dictionaries and all that was sampled. No stored value may need them.
func (l *Library) Clear() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for number := range l.numbered {
		l.numbered[number].Store(nil)
	}
	l.count.Store(0)
	l.active.Store(new([]*Encoder))
	l.ready.Store(false)
	l.trainer.endRound()
	l.trainer = trainer{}
}

// Dictionary is nil for encoded.NoDictionary, and for a number that is not in use.
func (l *Library) Dictionary(number uint8) *encoded.Dictionary { return l.numbered[number].Load() }

// Len is the number of dictionaries.
func (l *Library) Len() int { return int(l.count.Load()) }

// Ready is false until the first round of training is over. What is compressed before would stay large.
func (l *Library) Ready() bool { return l.ready.Load() }

// IsActive reports whether a dictionary compresses new values.
func (l *Library) IsActive(number uint8) bool {
	return slices.ContainsFunc(*l.active.Load(), func(e *Encoder) bool { return e.Number == number })
}

// ShouldLeave reports whether values should leave an old dictionary, so that a new one has room.
func (l *Library) ShouldLeave(number uint8) bool {
	return l.Len() >= l.Capacity()-1 && number != encoded.NoDictionary && !l.IsActive(number)
}

// Retire frees the number of a dictionary that is not active. No stored value may refer to it,
// and nobody may be about to store one.
func (l *Library) Retire(number uint8) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.IsActive(number) && l.numbered[number].Swap(nil) != nil {
		l.count.Add(-1)
	}
}

// Choose gives the encoder that suits a value best.
func (l *Library) Choose(value []byte) *Encoder {
	active := *l.active.Load()
	if len(active) == 1 {
		return active[0]
	}
	chosen, best := &l.plain, -1
	for _, e := range active {
		if score := e.grams.score(value); score >= best {
			chosen, best = e, score
		}
	}
	return chosen
}

// activate displaces the least used of the active dictionaries if it must.
func (l *Library) activate(e *Encoder, number uint8) {
	e.Number, l.uses[number] = number, 0
	l.numbered[number].Store(e.Dictionary)
	l.count.Add(1)
	active := slices.Clone(*l.active.Load())
	if len(active) >= l.size.Load().maxActive {
		least := slices.MinFunc(active, func(a, b *Encoder) int { return int(l.uses[a.Number] - l.uses[b.Number]) })
		active = slices.DeleteFunc(active, func(e *Encoder) bool { return e == least })
	}
	active = append(active, e)
	l.active.Store(&active)
}

func (l *Library) freeNumber() uint8 {
	number := uint8(encoded.NoDictionary + 1)
	for l.Dictionary(number) != nil {
		number++
	}
	return number
}

// All yields the dictionaries in an order from which Add makes the same ones active.
func (l *Library) All(yield func(uint8, *encoded.Dictionary) bool) {
	for _, active := range []bool{false, true} {
		for number := range uint8(len(l.numbered)) {
			if d := l.Dictionary(number); d != nil && l.IsActive(number) == active && !yield(number, d) {
				return
			}
		}
	}
}

// Capacity is the most dictionaries that the library keeps.
func (l *Library) Capacity() int { return l.size.Load().capacity }

// Add takes in a saved dictionary under its old number, which must be free.
func (l *Library) Add(number uint8, d *encoded.Dictionary) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.activate(newEncoder(d), number)
	l.ready.Store(true)
}
