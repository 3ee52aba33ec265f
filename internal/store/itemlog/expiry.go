package itemlog

import (
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// Urgency orders expiries: the earlier, the higher. Zero is never.
type Urgency uint32

const (
	fanOut     = pages.GroupPages
	treeLevels = 5 // enough for the top level to be one node
)

// An expiryTree finds segments with expired records. A leaf is at least as urgent as each record
// of its segment, and a node as each sealed segment below it. Writers only raise values, and a
// search corrects the nodes that it finds too high.
type expiryTree struct {
	leaves pages.Array[atomic.Uint32]
	levels [treeLevels][]atomic.Uint32
	free   func()
}

func (t *expiryTree) init(pool *pages.Pool) error {
	t.leaves.Attach(pool)
	const lowest = pages.MaxPages / fanOut
	nodes, free, err := offheap.Reserve[atomic.Uint32](lowest + lowest/(fanOut-1) + treeLevels*fanOut)
	if err != nil {
		return err
	}
	t.free = free
	for level, n := 0, lowest; level < treeLevels; level, n = level+1, max(n/fanOut, fanOut) {
		t.levels[level], nodes = nodes[:n], nodes[n:]
	}
	return nil
}

func raise(node *atomic.Uint32, to Urgency) bool {
	for old := node.Load(); old < uint32(to); old = node.Load() {
		if node.CompareAndSwap(old, uint32(to)) {
			return true
		}
	}
	return false
}

func (t *expiryTree) raiseFrom(level, n int, to Urgency) {
	for ; level < treeLevels && raise(&t.levels[level][n], to); level++ {
		n /= fanOut
	}
}

func (t *expiryTree) publish(id pages.ID) {
	t.raiseFrom(0, int(id/fanOut), Urgency(t.leaves.At(id).Load()))
}

// NoteExpiry is called after a live record was given an earlier expiry.
func (l *Log) NoteExpiry(at pages.Address, u Urgency) {
	// Adding zero is a barrier: either this sees that a sweep has begun, or the sweep sees the expiry.
	leaf := l.expiries.leaves.At(at.Page())
	leaf.Add(0)
	if raise(leaf, u) && l.status(at.Page())&sealed != 0 {
		l.expiries.publish(at.Page())
	}
}

// HasDue reports whether a segment may hold a record that is at least so urgent.
func (l *Log) HasDue(due Urgency) bool {
	return Urgency(l.expiries.levels[treeLevels-1][0].Load()) >= due
}

// ClaimDue claims such a segment, and forgets its urgency. The caller calls NoteExpiry for the
// most urgent record that it leaves there.
func (l *Log) ClaimDue(due Urgency) Segment {
	if l.HasFlushed() {
		return Segment{} // the tree still has their expiries
	}
	id := l.searchDue(treeLevels-1, 0, due)
	if id == 0 {
		return Segment{}
	}
	l.expiries.leaves.At(id).Store(0)
	return l.describe(id, false)
}

func (l *Log) searchDue(level, n int, due Urgency) pages.ID {
	node := &l.expiries.levels[level][n]
	if Urgency(node.Load()) < due {
		return 0
	}
	for child := n * fanOut; child < (n+1)*fanOut; child++ {
		id := pages.ID(child)
		if level > 0 {
			id = l.searchDue(level-1, child, due)
		} else if l.urgencyOf(0, child) < due || !l.claim(id) {
			id = 0
		}
		if id != 0 {
			return id
		}
	}
	// Clear first: a writer that raises a child meanwhile then raises this node too.
	node.Store(0)
	var highest Urgency
	for child := n * fanOut; child < (n+1)*fanOut; child++ {
		highest = max(highest, l.urgencyOf(level, child))
	}
	l.expiries.raiseFrom(level, n, highest)
	return 0
}

// urgencyOf reads a child of a node at a level.
func (l *Log) urgencyOf(level, child int) Urgency {
	if level > 0 {
		return Urgency(l.expiries.levels[level-1][child].Load())
	}
	if l.status(pages.ID(child))&sealed == 0 {
		return 0
	}
	return Urgency(l.expiries.leaves.At(pages.ID(child)).Load())
}
