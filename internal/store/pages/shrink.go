package pages

import "github.com/warmshelf/warmshelf/internal/offheap"

// This file gives memory back to the system: that of pages, and that of their entries in the arrays.
//
// A limit pays for the entries of as many pages as it allows. But a pool that has shrunk has
// entries for all pages that it ever had, over 20 MiB of them after 4 GiB. Three things keep those
// from staying resident beside the limit:
//
//   - A sheet of an array is given back once all pages with an entry in it are released.
//   - The pages that remain can lie so far apart that they keep nearly all sheets. So a high page
//     that is about to be filled again is exchanged for the lowest released one.
//   - The pool cannot move a page that is in use. So the sheets that remain are charged: the limit
//     is lower by as much, until the owners of high pages have written their content again.

// defaultAllowance is how many bytes of entries may be resident without being paid for or charged.
// With it, a pool that has shrunk by less than about 190 MiB neither exchanges nor charges.
const defaultAllowance = 2 << 20

// Retire gives up to n pages back to the system, and lowers the pool's limit by as many.
func (f *FreeList) Retire(n int) {
	p := f.pool
	for ; n > 0 && f.count > 0; n-- {
		id := p.pop(&f.list)
		offheap.Release(p.Bytes(id.At(0)))
		p.mu.Lock()
		p.addReleased(id)
		p.spare.Add(1)
		p.moveLimit(max(p.goal, p.limit-1))
		p.updateCharge()
		p.mu.Unlock()
	}
}

// ReleaseSurplus gives a free page back to the system if an overdraft left too many resident, and
// reports whether it did. It also brings the charge for entries up to date.
func (p *Pool) ReleaseSurplus() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.updateCharge()
	return p.resident() > p.limit+Overdraft && p.releaseFree()
}

// ReleaseFree gives a free page back to the system, and reports whether there was one. A low page
// takes its place when one is needed.
func (p *Pool) ReleaseFree() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.releaseFree()
}

func (p *Pool) releaseFree() bool {
	if p.free.count == 0 {
		return false
	}
	id, _ := p.free.take(1)
	offheap.Release(p.Bytes(id.At(0)))
	p.addReleased(id)
	return true
}

// addReleased notes that a page's memory was given back, and gives back the sheets that it was
// the last to need. The pool's lock keeps their other pages from being handed out meanwhile.
func (p *Pool) addReleased(id ID) {
	p.released.add(id)
	for _, array := range p.arrays {
		if memory, entryBytes := array.idleSheets(id, &p.released); entryBytes > 0 {
			offheap.Release(memory)
			p.releasedEntryBytes += entryBytes
		}
	}
}

// takeReleased takes the lowest released page, of which there must be one. Choosing the lowest
// keeps the pages in use close together, on few sheets.
func (p *Pool) takeReleased() ID {
	id := p.released.lowest()
	for _, array := range p.arrays {
		_, entryBytes := array.idleSheets(id, &p.released)
		p.releasedEntryBytes -= entryBytes
	}
	p.released.remove(id)
	return id
}

// IsHigh reports whether a page should be exchanged before it is filled.
func (p *Pool) IsHigh(id ID) bool { return uint32(id) >= p.firstHigh.Load() }

// HasHigh reports whether a chain, which may be none, has a high page. Only its owner may call it.
func (p *Pool) HasHigh(c Chain) bool {
	if c == 0 {
		return false
	}
	a := p.anchors.At(ID(c))
	for id, n := a.first, a.pages; n > 0; n-- {
		if p.IsHigh(id) {
			return true
		}
		id = p.links.At(id).next
	}
	return false
}

// exchangeHigh replaces the high pages among the list's next n, as far as low ones are released.
// This is done in the list because in a full cache a freed page never reaches the pool.
func (f *FreeList) exchangeHigh(n int) {
	p := f.pool
	if !p.IsHigh(p.Touched() - 1) {
		return
	}
	place := &f.top
	for range min(n, f.count) {
		if p.IsHigh(*place) {
			*place = p.exchange(*place)
		}
		place = &p.links.At(*place).next
	}
}

// exchange releases a high page of a list, and returns a low one with the same link. If no low
// page is released it returns the high one.
func (p *Pool) exchange(high ID) ID {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.released.count == 0 || p.IsHigh(p.released.lowest()) {
		return high
	}
	low := p.takeReleased()
	*p.links.At(low) = *p.links.At(high)
	offheap.Release(p.Bytes(high.At(0)))
	p.addReleased(high)
	p.updateCharge()
	return low
}

// residentEntryBytes is the memory of all arrays, and of the set of released pages.
func (p *Pool) residentEntryBytes() int {
	return int(p.Touched())*p.entryBytes - p.releasedEntryBytes + len(p.released.words)*wordBits/8
}

// charge is the number of pages that the pool does without, to make up for entries that its limit
// does not pay for. It is at most half of the limit, so that the cache can go on working.
func (p *Pool) charge() int {
	unpaid := p.residentEntryBytes() - max(p.asked, p.limit)*p.entryBytes - p.allowance
	return min(max(unpaid, 0)/Size, p.asked/2)
}

// updateCharge moves the goal if the charge has changed.
func (p *Pool) updateCharge() {
	if goal := p.asked - p.charge(); goal != p.goal {
		p.setGoal(goal)
	}
}
