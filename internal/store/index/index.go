// Package index finds a key's record. All threads share it, and its locks are the keys' locks.
//
// A key's two buckets follow from either of them and its tag. So all entries with one tag in a
// pair of buckets belong to that pair, and the lock of the lower bucket guards them and their
// records. Filling or freeing a slot takes the upper bucket's lock as well. A lock lies in its
// bucket's cache line, so it costs no further miss, and threads meet only at the same key.
//
// Lock order: Index.resizing, then buckets by their table's position and by number.
package index

import (
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// An Index grows and shrinks one page-sized table at a time.
type Index struct {
	pool      *pages.Pool
	hash      func(key []byte) uint64
	directory atomic.Pointer[directory]

	_      [64]byte
	tables atomic.Int64

	resizing      sync.Mutex // guards writes to the directory, and tablesOfDepth
	tablesOfDepth [1 << depthBits]int
}

// A directory maps positions to tables. A table of depth d fills 2^(depth-d) entries. An entry
// changes only while all buckets of its table are locked.
type directory struct {
	depth   uint8
	entries []atomic.Uint32 // each a tableRef
}

// A tableRef is a table's page and its depth.
type tableRef uint32

const depthBits = 5

func refTo(page pages.ID, depth uint8) tableRef { return tableRef(page)<<depthBits | tableRef(depth) }

func (r tableRef) page() pages.ID { return pages.ID(r >> depthBits) }
func (r tableRef) depth() uint8   { return uint8(r & (1<<depthBits - 1)) }

// span is the number of positions that the table covers.
func (r tableRef) span() uint64 { return 1 << (32 - r.depth()) }

// position maps a hash to the 32 bits that pick its table. It spreads hashes twice as densely at
// one end as at the other. Tables therefore fill and split at different times, and the index
// takes the same bytes per item at every size.
func position(hash uint64) uint64 {
	x := hash >> 32
	return (2*x + x*x>>32) / 3
}

// New returns an empty index of records in pool, whose keys are hashed with hash.
func New(pool *pages.Pool, free *pages.FreeList, hash func(key []byte) uint64) *Index {
	x := &Index{pool: pool, hash: hash}
	x.reset(free)
	return x
}

// Clear forgets all entries. Nothing else may use the index meanwhile.
func (x *Index) Clear(free *pages.FreeList) {
	for at := uint64(0); at < 1<<32; at += x.tableAt(at).span() {
		free.Give(x.tableAt(at).page())
	}
	x.reset(free)
}

func (x *Index) reset(free *pages.FreeList) {
	first := refTo(free.Take(), 0)
	*x.table(first) = table{}
	d := &directory{entries: make([]atomic.Uint32, 1)}
	d.entries[0].Store(uint32(first))
	x.directory.Store(d)
	x.tables.Store(1)
	clear(x.tablesOfDepth[:])
	x.tablesOfDepth[0] = 1
}

// Tables is the number of pages that the index takes.
func (x *Index) Tables() int { return int(x.tables.Load()) }

func (x *Index) tableAt(position uint64) tableRef {
	d := x.directory.Load()
	return tableRef(d.entries[position<<(d.depth&31)>>32].Load())
}

func (x *Index) table(r tableRef) *table { return offheap.At[table](x.pool.Start(r.page())) }

func bucketAt(table *byte, n byte) *bucket {
	return offheap.At[bucket](offheap.Add(table, uintptr(n)*bucketBytes))
}

// An Entry is a locked key's place in the index.
type Entry struct {
	Record  record.Record // nil if the key has none
	Address pages.Address

	hash        uint64
	table       tableRef
	buckets     pair
	slot        slot
	upperLocked bool
}

// Hash is the key's hash.
func (e *Entry) Hash() uint64 { return e.hash }

func (x *Index) lock(hash uint64, e *Entry) {
	at := position(hash)
	lower, upper := bucketsOf(hash)
	e.hash = hash
	e.upperLocked = false
	e.Record = nil
	for {
		ref := x.tableAt(at)
		start := x.pool.Start(ref.page())
		first := bucketAt(start, lower)
		first.lock.Lock()
		e.table = ref
		e.buckets[0], e.buckets[1] = first, bucketAt(start, upper)
		if x.tableAt(at) == ref {
			return
		}
		first.lock.Unlock() // the table was split or merged while this waited
	}
}

// Lock locks a key and looks it up. The caller must Unlock e.
func (x *Index) Lock(hash uint64, key []byte, e *Entry) {
	x.lock(hash, e)
	for m := e.buckets.matching(tagOf(hash)); m != 0; m &= m - 1 {
		s := e.buckets.slot(m)
		at := s.address()
		if r := record.Record(x.pool.Bytes(at)); string(r.Key()) == string(key) {
			e.Record, e.Address, e.slot = r, at, s
			return
		}
	}
}

// LockAddress is Lock for a record that is known by its address. It finds none if that has
// left the index.
func (x *Index) LockAddress(hash uint64, at pages.Address, e *Entry) {
	x.lock(hash, e)
	for m := e.buckets.matching(tagOf(hash)); m != 0; m &= m - 1 {
		if s := e.buckets.slot(m); s.address() == at {
			e.Record, e.Address, e.slot = x.pool.Bytes(at), at, s
			return
		}
	}
}

func (e *Entry) lockUpper() {
	if !e.upperLocked {
		e.buckets[1].lock.Lock()
		e.upperLocked = true
	}
}

// Unlock ends the use of e and of its record.
func (e *Entry) Unlock() {
	if e.upperLocked {
		e.buckets[1].lock.Unlock()
	}
	e.buckets[0].lock.Unlock()
}

// MakeRoom sees to it that a key without a record can be given one. If it returns false the
// caller must Unlock, Split and start again, or do without.
func (x *Index) MakeRoom(e *Entry, now GhostTime) bool {
	e.lockUpper()
	free := e.buckets.freeSlots()
	if free == 0 {
		lower, upper := bucketsOf(e.hash)
		t := x.table(e.table)
		moved := t.makeRoom(lower, true) || t.makeRoom(upper, true)
		if !moved {
			e.slot.bucket = nil
			return false
		}
		free = e.buckets.freeSlots()
	}
	e.slot = e.buckets.oldestGhost(free, now)
	return true
}

// HasRoom is false after MakeRoom has failed.
func (e *Entry) HasRoom() bool { return e.slot.bucket != nil }

// Point gives the key a record, or another one. A key that had none needs MakeRoom first.
func (e *Entry) Point(at pages.Address, r record.Record) {
	if e.Record == nil {
		e.slot.fill(tagOf(e.hash), at)
	} else {
		e.slot.point(at)
	}
	e.Record, e.Address = r, at
}

// Remove takes the key's record out of the index.
func (e *Entry) Remove() {
	e.lockUpper()
	e.slot.clear()
	e.Record = nil
}
