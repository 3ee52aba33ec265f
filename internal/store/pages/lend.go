package pages

// This file moves pages between the pool and the lists of its users.

// lend moves up to n pages to l, taking the pool at most overdraft pages beyond its limit.
func (p *Pool) lend(l *list, n, overdraft int) {
	if p.Spare()+overdraft <= 0 {
		return // a full cache does not touch the lock
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.mapAhead(n)
	p.handOut(l, min(n, p.Spare()+overdraft), 0)
}

// handOut moves up to n pages to the top of l, in few runs. If after is not zero it is a page of the
// caller's, and they begin behind it if they can.
func (p *Pool) handOut(l *list, n int, after ID) {
	var first, last ID
	given := 0
	for given < n {
		start, length := p.nextRun(n-given, after)
		if length == 0 {
			break
		}
		if first == 0 {
			first = start
		} else {
			p.links.At(last).next = start
		}
		for last = start; last < start+ID(length)-1; last++ {
			p.links.At(last).next = last + 1
		}
		given += length
		after = 0
	}
	if given > 0 {
		p.spare.Add(int64(-given))
		p.pushAll(l, first, last, given)
	}
}

// nextRun takes up to n neighbouring pages, or none if the system has no more.
func (p *Pool) nextRun(n int, after ID) (first ID, length int) {
	if after != 0 && after+1 < p.Touched() {
		if length = p.free.takeAt(after+1, n); length > 0 {
			return after + 1, length
		}
	}
	switch {
	case p.free.count > 0:
		return p.free.take(n)
	case p.released.count > 0:
		return p.takeReleased(), 1
	}
	needsChunk := int(p.Touched()) == p.chunks*chunkPages
	if needsChunk && (p.chunks == maxChunks || p.mapChunk() != nil) {
		return 0, 0
	}
	length = min(n, p.chunks*chunkPages-int(p.Touched()))
	return ID(p.touched.Add(int64(length))) - ID(length), length
}

// takeBack frees the top n pages of l.
func (p *Pool) takeBack(l *list, n int) {
	const pagesPerLock = 256
	for ; n > 0; n -= pagesPerLock {
		p.mu.Lock()
		p.takeIn(l, min(n, pagesPerLock))
		p.mu.Unlock()
	}
}

// takeIn is takeBack under the lock.
func (p *Pool) takeIn(l *list, n int) {
	for left := n; left > 0; {
		first, length := p.pop(l), 1
		for ; length < left && l.top == first+ID(length); length++ {
			p.pop(l)
		}
		p.free.add(first, length, p.Touched())
		left -= length
	}
	p.spare.Add(int64(n))
}
