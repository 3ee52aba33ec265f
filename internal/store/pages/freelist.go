package pages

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

// Take returns a page, whose content is arbitrary. It cannot fail: if the list is empty, it takes
// one from the pool even beyond the limit.
func (f *FreeList) Take() ID {
	if !f.Overdraw(1, MaxPages) {
		panic("pages: out of address space") // as the Go runtime does
	}
	f.exchangeHigh(1)
	return f.takeTop()
}

// takeTop takes the very page that is next in a list that has one.
func (f *FreeList) takeTop() ID {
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

// Fill tries to bring the list up to n pages within the pool's limit, and reports whether it has
// them. If the pool is overdrawn, the list first returns pages to repay that.
func (f *FreeList) Fill(n int) bool {
	if overdrawn := -f.pool.Spare(); overdrawn > 0 {
		f.Trim(max(0, f.count-overdrawn))
	}
	return f.Overdraw(n, 0)
}

// Overdraw tries to bring the list up to n pages, and reports whether it has them. It may take the
// pool beyond its limit by overdraft pages.
func (f *FreeList) Overdraw(n, overdraft int) bool {
	if f.count < n {
		f.pool.lend(&f.list, n-f.count, overdraft)
	}
	return f.count >= n
}

// Trim returns all but keep pages to the pool, where other threads find them.
func (f *FreeList) Trim(keep int) { f.pool.takeBack(&f.list, f.count-keep) }

// Regroup exchanges the list's next n pages, which it must have, for ones that continue a
// draft in as few runs as the pool allows, since long runs are quicker to copy. Of its other
// pages the list returns all but keep to the pool.
func (f *FreeList) Regroup(d *Draft, n, keep int) {
	p := f.pool
	f.Trim(n + keep)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.takeIn(&f.list, n)
	p.handOut(&f.list, n, d.lastPage())
}
