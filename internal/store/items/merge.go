package items

import (
	"sync"

	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// A growing index is about two thirds full. Below this share its tables are merged.
const sparseIndexLoad = 0.45

// merging is the state of the passes that shrink the index.
type merging struct {
	mu     sync.Mutex
	next   uint32 // position
	merged bool   // in this pass
	// After a pass that merged nothing, the next waits until the load has fallen to this, or has
	// risen well above it.
	resumeLoad float64

	// A merged table's page, and each thread's changes when it left the index.
	unused  pages.ID
	changes []uint64
}

func indexLoad(t *Thread) float64 {
	return float64(t.view.records) / float64(t.table.index.Tables()*index.TableSlots)
}

// IndexIsSparse reports whether MergeIndex may have work, by a thread's view.
func IndexIsSparse(t *Thread) bool { return indexLoad(t) < sparseIndexLoad }

// MergeIndex does one step of merging, and reports whether there was one to do. The thread must be active.
func MergeIndex(t *Thread) bool {
	m := &t.table.merging
	if !m.mu.TryLock() {
		return false
	}
	defer m.mu.Unlock()
	load := indexLoad(t)
	isResting := m.resumeLoad > 0 && load > m.resumeLoad && load <= m.resumeLoad/0.8
	if !m.freeUnused(t) || t.table.index.Tables() == 1 || isResting {
		return false
	}
	m.next, m.unused = t.table.index.Merge(m.next)
	switch {
	case m.unused != 0:
		m.merged = true
		m.resumeLoad = 0
		m.changes = m.changes[:0]
		for _, other := range t.table.allThreads() {
			m.changes = append(m.changes, other.changes.Load())
		}
		m.freeUnused(t)
	case m.next == 0 && !m.merged:
		m.resumeLoad = load * 0.9
	case m.next == 0:
		m.merged = false
	}
	return true
}

// freeUnused fails while a thread that was active during the merge may still look at the table.
func (m *merging) freeUnused(t *Thread) bool {
	if m.unused == 0 {
		return true
	}
	for i, then := range m.changes {
		other := t.table.allThreads()[i]
		if isStillActive := then%2 == 1 && other.changes.Load() == then; isStillActive && other != t {
			return false
		}
	}
	t.Free.Give(m.unused)
	m.unused = 0
	return true
}
