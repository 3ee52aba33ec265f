package items

import (
	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// A Key is a client's key with its hash. The table never keeps Bytes.
type Key struct {
	Bytes   []byte // 1 to MaxKey bytes
	hash    uint64
	buckets index.Hint
	ToStore bool // a hint for BeginBatch that the value will be replaced and not read
}

// MaxBatch is the most keys that BeginBatch takes.
const MaxBatch = 64

// Key is for a key that is not part of a batch.
func (t *Table) Key(b []byte) Key { return Key{Bytes: b, hash: t.hash(b)} }

// SetKey makes k the key b, and starts to fetch its part of the index into the processor's cache.
func (t *Thread) SetKey(k *Key, b []byte) {
	k.Bytes, k.hash, k.ToStore = b, t.table.hash(b), false
	k.buckets = t.table.index.Prefetch(&t.prefetch.index, k.hash)
}

// longTail is a length from which prefetching the start of a record is not enough.
const longTail = 256

// prefetching overlaps the cache misses of a batch.
type prefetching struct {
	index index.Prefetcher

	// What the last batch did, as a guess for the next.
	resized, readLong bool

	// These lists would cost more to clear than to keep.
	starts, statuses [MaxBatch]*byte
	toRead           [MaxBatch]pages.Address
}

// records fetches the starts of the keys' records, and then the rest. What it reads may be out
// of date, but every page stays mapped and nothing comes of it but hints.
func (p *prefetching) records(t *Table, keys []Key) {
	const group = 8 // after which the fetches begin, while later keys' buckets are still on their way
	p.index.Flush()
	if len(keys) <= 1 || offheap.Race { // the detector would report the reads without locks
		return
	}
	var found, reads, stores uint
	for i := range keys {
		k := &keys[i]
		if len(k.Bytes) == 0 {
			continue
		}
		at, other := k.buckets.Guess(k.hash)
		first := t.pool.Hint(at)
		if at == 0 || first == nil {
			continue
		}
		p.starts[found%MaxBatch] = first
		found++
		if other != 0 {
			p.starts[found%MaxBatch] = t.pool.Hint(other)
			found++
		}
		if found >= group {
			offheap.PrefetchRuns(p.starts[:found])
			found = 0
		}
		if !k.ToStore {
			p.toRead[reads%MaxBatch] = at
			reads++
		} else if p.resized {
			p.statuses[stores%MaxBatch] = t.log.StatusHint(at)
			stores++
		}
	}
	offheap.PrefetchRuns(p.starts[:found])
	if p.resized { // only then does a store change its old segment's status
		p.resized = false
		offheap.Claim(p.statuses[:stores])
	}
	if p.readLong {
		p.readLong = false
		prefetchTails(t.pool, p.toRead[:reads])
	}
}

func prefetchTails(pool *pages.Pool, records []pages.Address) {
	const (
		covered = 128     // bytes that PrefetchRuns is sure to have fetched
		most    = 4 << 10 // beyond which the processor keeps ahead by itself
	)
	for _, at := range records {
		r := pool.Bytes(at)
		if length := min(record.PeekLen(r), len(r), most); length > covered {
			offheap.PrefetchBytes(r[covered:length])
		}
	}
}

// A KeyList is copies of some keys, each after its length. The zero value is empty.
type KeyList struct{ bytes []byte }

// IsEmpty reports whether it has no key.
func (l *KeyList) IsEmpty() bool { return len(l.bytes) == 0 }

// Add puts a key at the end.
func (l *KeyList) Add(key []byte) { l.bytes = append(append(l.bytes, byte(len(key))), key...) }

// First is good until RemoveFirst.
func (l *KeyList) First() []byte { return l.bytes[1:][:l.bytes[0]] }

// RemoveFirst needs a key.
func (l *KeyList) RemoveFirst() { l.bytes = l.bytes[:copy(l.bytes, l.bytes[1+len(l.First()):])] }
