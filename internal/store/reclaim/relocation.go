package reclaim

import (
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/plan"
)

// A relocation is one pass over all segments for each lowered limit; see items.Relocate. The
// free pages, many of which are high by then, go back to the system after it.
type relocation struct {
	limit     int // that it is for
	next      pages.ID
	toRelease int // once the pass has ended
	isOver    bool
}

func (p *relocation) isDue(s *plan.State, usage pages.Usage) bool {
	if p.limit != s.Memory.Limit {
		*p = relocation{limit: s.Memory.Limit}
	}
	return !p.isOver && plan.IsWorthRelocating(s, usage.Charge)
}

func (p *relocation) step(t *items.Thread) {
	pool := t.Table().Pool()
	if p.toRelease > 0 {
		p.toRelease--
		p.isOver = !pool.ReleaseFree() || p.toRelease == 0
		return
	}
	p.next = items.Relocate(t, p.next)
	if p.next == 0 {
		t.Free.Trim(0)
		p.toRelease = 1 + max(0, pool.Spare())
	}
}
