package store

import (
	"sync"

	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// A growing index is about two thirds full. Below this share its tables are merged.
const sparseIndexPercent = 45

// merging is the state of the passes that shrink the index.
type merging struct {
	mu     sync.Mutex
	next   uint32 // position
	merged bool   // in this pass
	// After a pass that merged nothing, the next waits until the index is much emptier.
	restAbove float64

	// A merged table's page, and each worker's Worker.changes when it left the index.
	unused  pages.ID
	changes []uint64
}

// shrinkIndex does one step of merging, and reports whether there was one to do.
func (w *Worker) shrinkIndex() bool {
	s, m := w.store, &w.store.merging
	tables := s.index.Tables()
	load := float64(w.view.records) / float64(tables*index.TableSlots)
	if load*100 >= sparseIndexPercent || !m.mu.TryLock() {
		return false
	}
	defer m.mu.Unlock()
	if !w.freeUnusedTable() || tables == 1 || m.restAbove > 0 && load > m.restAbove && load <= m.restAbove/0.8 {
		return false
	}
	if m.next, m.unused = s.index.Merge(m.next); m.unused != 0 {
		m.merged, m.restAbove, m.changes = true, 0, m.changes[:0]
		for _, other := range s.allWorkers() {
			m.changes = append(m.changes, other.changes.Load())
		}
		w.freeUnusedTable()
	} else if m.next == 0 {
		if !m.merged {
			m.restAbove = load * 0.9
		}
		m.merged = false
	}
	return true
}

// freeUnusedTable fails while a worker that was active during the merge may still look at it.
func (w *Worker) freeUnusedTable() bool {
	m := &w.store.merging
	if m.unused == 0 {
		return true
	}
	for i, then := range m.changes {
		if other := w.store.allWorkers()[i]; other != w && then%2 == 1 && other.changes.Load() == then {
			return false
		}
	}
	w.free.Give(m.unused)
	m.unused = 0
	return true
}
