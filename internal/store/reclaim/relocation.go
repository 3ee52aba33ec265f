package reclaim

import (
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/plan"
)

// A relocation is one pass over all segments for each lowered limit; see items.Relocate.
type relocation struct {
	limit  int // that it is for
	next   pages.ID
	isOver bool
}

func (p *relocation) isDue(s *plan.State, usage pages.Usage) bool {
	if p.limit != s.Memory.Limit {
		*p = relocation{limit: s.Memory.Limit}
	}
	return !p.isOver && plan.IsWorthRelocating(s, usage.Charge)
}

func (p *relocation) step(t *items.Thread) {
	p.next = items.Relocate(t, p.next)
	p.isOver = p.next == 0
}
