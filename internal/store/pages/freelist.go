package pages

import "github.com/warmshelf/warmshelf/internal/offheap"

// A FreeList is the few pages that one thread has at hand. In a full cache the page that a
// thread cleans is the page that it fills next, so threads do not meet at the pool.
// It is not safe for concurrent use.
type FreeList struct {
	list
	pool   *Pool
	gained int
}

// NewFreeList returns an empty list.
func (p *Pool) NewFreeList() FreeList { return FreeList{pool: p} }

// Len is the number of pages at hand.
func (f *FreeList) Len() int { return f.count }

// Gained is the pages that were given to the list, less those taken from it.
func (f *FreeList) Gained() int { return f.gained }

// Take cannot fail: it overdraws the pool if it has to. The page's content is arbitrary.
func (f *FreeList) Take() ID {
	if f.count == 0 {
		if f.pool.lend(&f.list, 1, MaxPages); f.count == 0 {
			panic("pages: out of address space") // as the Go runtime does
		}
	}
	f.gained--
	return f.pool.pop(&f.list)
}

// Give frees a page.
func (f *FreeList) Give(id ID) { f.giveAll(id, id, 1) }

func (f *FreeList) giveAll(first, last ID, n int) {
	f.pool.poison(first, n)
	f.gained += n
	f.pool.pushAll(&f.list, first, last, n)
}

// Fill reports whether the list has n pages, after it has repaid any overdraft of the pool
// and taken what the limit allows.
func (f *FreeList) Fill(n int) bool {
	if overdrawn := -f.pool.Spare(); overdrawn > 0 {
		f.Trim(max(0, f.count-overdrawn))
	}
	return f.Overdraw(n, 0)
}

// Overdraw reports whether the list has n pages, after it has taken the pool up to so many
// pages beyond its limit.
func (f *FreeList) Overdraw(n, overdraft int) bool {
	if f.count < n {
		f.pool.lend(&f.list, n-f.count, overdraft)
	}
	return f.count >= n
}

// Trim returns all but keep pages to the pool, where other threads find them.
func (f *FreeList) Trim(keep int) { f.pool.takeBack(&f.list, f.count-keep) }

// Regroup exchanges the list's next n pages, which it must have, for ones that continue a
// draft in as few runs as the pool allows. It keeps at most so many more.
func (f *FreeList) Regroup(d *Draft, n, keep int) {
	p := f.pool
	f.Trim(n + keep)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.takeIn(&f.list, n)
	p.handOut(&f.list, n, d.lastPage())
}

// Retire gives up to n pages back to the system, and lowers the pool's limit by as many.
func (f *FreeList) Retire(n int) {
	p := f.pool
	for ; n > 0 && f.count > 0; n-- {
		id := p.pop(&f.list)
		offheap.Release(p.Bytes(id.At(0)))
		p.mu.Lock()
		p.push(&p.released, id)
		p.spare.Add(1)
		p.moveLimit(max(p.goal, p.limit-1))
		p.mu.Unlock()
	}
}
