package store

import (
	"sync"

	"github.com/warmshelf/warmshelf/internal/store/eviction"
)

// sharedPolicy is the one eviction policy of a store. Its lock is taken last.
type sharedPolicy struct {
	mu sync.Mutex
	eviction.Policy
}

// learn hands the worker's tally to the policy, and takes its present rules.
func (w *Worker) learn() {
	p := &w.store.policy
	p.mu.Lock()
	p.Learn(&w.tally, w.store.Limit())
	w.rules = p.Rules()
	p.mu.Unlock()
}

func (s *Store) resetPolicy() {
	s.policy.mu.Lock()
	defer s.policy.mu.Unlock()
	s.policy.Policy = eviction.New(s.queueBytes()[proven], s.Limit())
}

// A ghost is 14 bits of hash and an eviction.Ghost. A bucket keeps its last four.
type ghost uint16

const ghostKindMask = 3

func ghostOf(hash uint64) ghost { return max(ghostKindMask+1, ghost(hash>>32)&^ghostKindMask) }

func (b *bucket) ghostList() uint64 { return uint64(le.Uint32(b.tags[12:]))<<32 | uint64(b.ghosts) }

func (b *bucket) setGhostList(list uint64) {
	b.ghosts = uint32(list)
	le.PutUint32(b.tags[12:], uint32(list>>32))
}

func (s *shard) leaveGhost(hash uint64, kind eviction.Ghost) {
	x := &s.index
	e := &x.directory[x.first(x.entryNumber(position(hash)))]
	// With large items a table has room for many more ghosts than items, and the policy would
	// learn from keys that no share could have kept. So a hand wipes it once for each turnover.
	if e.count < 4*tableBuckets {
		from := s.ghostHand
		s.ghostHand += (tableBuckets << 16) / uint32(e.count)
		for b := from >> 16; uint16(b) != uint16(s.ghostHand>>16); b++ {
			e.table[byte(b)].setGhostList(0)
		}
	}
	home, _ := e.table.buckets(hash)
	home.setGhostList(home.ghostList()<<16 | uint64(ghostOf(hash)) | uint64(kind))
}

// A ghostSlot is where a key's ghost is. A nil home means it has none.
type ghostSlot struct {
	home  *bucket
	shift int
}

func (s *shard) findGhost(hash uint64) ghostSlot {
	home, _ := s.index.tableOf(hash).buckets(hash)
	list, want := home.ghostList(), ghostOf(hash)
	for shift := 0; shift < 64; shift += 16 {
		if ghost(list>>shift)&^ghostKindMask == want {
			return ghostSlot{home, shift}
		}
	}
	return ghostSlot{}
}

func (g ghostSlot) remove() {
	list, newer := g.home.ghostList(), uint64(1)<<g.shift-1
	g.home.setGhostList(list&newer | list>>16&^newer)
}

// tallyMiss is light work: all keys of one home bucket have the same stripe.
func (w *Worker) tallyMiss(s *shard, k *Key) {
	if g := s.findGhost(k.hash); g.home != nil {
		list := g.home.ghostList()
		kind := w.tally.Miss(eviction.Ghost(list >> g.shift & ghostKindMask))
		g.home.setGhostList(list&^(ghostKindMask<<g.shift) | uint64(kind)<<g.shift)
	}
}

// evictionItem describes a record to the policy.
func evictionItem(r record, hash uint64, in queueID) eviction.Item {
	return eviction.Item{
		Size: r.footprint().total(), Queue: eviction.Queue(in), Heat: r.heat(), Fetched: r.is(fetched), Chance: uint8(hash >> 48),
	}
}
