package store

import (
	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// A Key is a client's key with its hash. The store never keeps Bytes.
type Key struct {
	Bytes   []byte // 1 to MaxKey bytes
	hash    uint64
	buckets index.Hint
	ToStore bool // a hint for BeginBatch that the value will be replaced and not read
}

// SetKey makes k the key b, and starts to load its part of the index.
func (w *Worker) SetKey(k *Key, b []byte) {
	k.Bytes, k.hash, k.ToStore = b, w.store.hash(b), false
	k.buckets = w.store.index.Prefetch(&w.prefetcher, k.hash)
}

// MaxBatch is the most keys that BeginBatch takes.
const MaxBatch = 64

// BeginBatch announces operations on some keys, of which it passes over the empty ones. Their
// cache misses then overlap, and the worker stays active until EndBatch. A flush waits for
// that, so end the batch before anything that may block or use another worker.
func (w *Worker) BeginBatch(keys []Key) {
	w.batching = true
	w.prefetcher.Flush()
	if len(keys) > 1 && !offheap.Race { // the detector would report the reads without locks
		w.prefetch(keys)
	}
}

// EndBatch may be called without a batch.
func (w *Worker) EndBatch() {
	if len(w.toExpand) > 0 {
		w.expandHot()
	}
	if w.loads != nil && w.loads.used > 0 {
		w.loads.discard(w.loads.used)
	}
	w.batching = false
	w.deactivate()
}

// prefetchLists would cost more to clear than to keep.
type prefetchLists struct {
	records, statuses [MaxBatch]*byte
	toRead            [MaxBatch]pages.Address
}

// prefetch loads the starts of the keys' records, and then the rest. What it reads may be out of
// date, but every page stays mapped and nothing comes of it but hints.
func (w *Worker) prefetch(keys []Key) {
	const group = 8 // after which the loads begin, while later keys' buckets are still on their way
	s, l := w.store, &w.prefetchLists
	found, reads, stores := uint(0), uint(0), uint(0)
	for i := range keys {
		k := &keys[i]
		if len(k.Bytes) == 0 {
			continue
		}
		at, other := k.buckets.Guess(k.hash)
		first := s.pool.Hint(at)
		if at == 0 || first == nil {
			continue
		}
		if l.records[found%MaxBatch], found = first, found+1; other != 0 {
			l.records[found%MaxBatch], found = s.pool.Hint(other), found+1
		}
		if found >= group {
			offheap.PrefetchRuns(l.records[:found])
			found = 0
		}
		if !k.ToStore {
			l.toRead[reads%MaxBatch], reads = at, reads+1
		} else if w.resized {
			l.statuses[stores%MaxBatch], stores = s.log.StatusHint(at), stores+1
		}
	}
	offheap.PrefetchRuns(l.records[:found])
	if w.resized { // only then does a store change its old segment's status
		w.resized = false
		offheap.Claim(l.statuses[:stores])
	}

	const (
		run  = 128     // of the bytes that PrefetchRuns is sure to have covered
		most = 4 << 10 // beyond which the processor keeps ahead by itself
	)
	if w.readLong {
		w.readLong = false
		for _, at := range l.toRead[:reads] {
			r := s.pool.Bytes(at)
			if length := min(record.PeekLen(r), len(r), most); length > run {
				offheap.PrefetchBytes(r[run:length])
			}
		}
	}
}
