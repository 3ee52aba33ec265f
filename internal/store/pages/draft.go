package pages

// A Draft is bytes that are still arriving: a chain of whole pages, and a tail of less than a
// page. It takes pages only for bytes that have come. It is not safe for concurrent use, and
// the zero value is empty.
type Draft struct {
	pool   *Pool
	chain  Chain
	tail   ID
	length int
}

// Len is the number of bytes so far.
func (d *Draft) Len() int { return d.length }

// PagesFor is how many more pages n more bytes would take.
func (d *Draft) PagesFor(n int) int { return pagesOf(d.length+n) - pagesOf(d.length) }

func pagesOf(n int) int { return (n + Size - 1) / Size }

// Room appends to dst the places for the draft's next n bytes, run by run. The list must have the
// pages for them, and must not be used again before Commit.
func (f *FreeList) Room(dst [][]byte, d *Draft, n int) [][]byte {
	p := f.pool
	f.exchangeHigh(d.PagesFor(n))
	var start Address // of the run that is being gathered
	length := 0
	if d.tail != 0 {
		start = d.tail.At(d.length % Size)
		length = min(n, Size-d.length%Size)
	}
	for last, id := d.tail, f.top; length < n; last, id = id, p.links.At(id).next {
		if length > 0 && !id.follows(last) {
			dst = append(dst, p.runBytes(start, length))
			n -= length
			length = 0
		}
		if length == 0 {
			start = id.At(0)
		}
		length = min(length+Size, n)
	}
	if length > 0 {
		dst = append(dst, p.runBytes(start, length))
	}
	return dst
}

func (d *Draft) lastPage() ID {
	if d.tail != 0 || d.chain == 0 {
		return d.tail
	}
	return d.pool.anchors.At(ID(d.chain)).last
}

// Commit adds the first n bytes of what Room offered to the draft.
func (f *FreeList) Commit(d *Draft, n int) {
	d.pool = f.pool
	f.pool.pinned.Add(int64(d.PagesFor(n)))
	for n > 0 {
		if d.tail == 0 {
			d.tail = f.takeTop() // Take might exchange the page that the bytes are in
		}
		step := min(n, Size-d.length%Size)
		n -= step
		d.grow(step)
	}
}

// Append copies b to the end of a draft. Like Take it overdraws the pool if it has to.
func (f *FreeList) Append(d *Draft, b []byte) {
	d.pool = f.pool
	f.pool.pinned.Add(int64(d.PagesFor(len(b))))
	for len(b) > 0 {
		if d.tail == 0 {
			d.tail = f.Take()
		}
		n := copy(f.pool.Bytes(d.tail.At(d.length%Size)), b)
		b = b[n:]
		d.grow(n)
	}
}

// grow counts n more bytes in the tail, and moves the tail to the chain if they fill it.
func (d *Draft) grow(n int) {
	d.length += n
	if d.length%Size == 0 {
		d.chain = d.pool.extend(d.chain, d.tail, Size)
		d.tail = 0
	}
}

// Chain is the draft's whole pages, if there are any.
func (d *Draft) Chain() Chain { return d.chain }

// Tail is the bytes after the chain. They are good until Discard.
func (d *Draft) Tail() []byte {
	if d.tail == 0 {
		return nil
	}
	return d.pool.Bytes(d.tail.At(0))[:d.length%Size]
}

// GiveUpChain tells the draft that its chain has a new owner.
func (d *Draft) GiveUpChain() { d.chain = 0 }

// Discard empties the draft into a list, or into the pool if f is nil.
func (d *Draft) Discard(f *FreeList) {
	if d.length == 0 {
		return
	}
	if f == nil {
		own := d.pool.NewFreeList()
		f = &own
		defer f.Trim(0)
	}
	d.pool.pinned.Add(-int64(pagesOf(d.length)))
	f.Drop(d.chain)
	if d.tail != 0 {
		f.Give(d.tail)
	}
	*d = Draft{}
}

// Finish empties the draft into a reader, which is then the only user of its bytes.
func (d *Draft) Finish() Reader {
	if d.length == 0 {
		return Reader{}
	}
	p, c, n := d.pool, d.chain, d.length
	if d.tail != 0 {
		c = p.extend(c, d.tail, n%Size)
	}
	*d = Draft{}
	p.anchors.At(ID(c)).users.Store(oneReader + uint64(pagesOf(n))<<pinnedShift)
	return Reader{pool: p, chain: c, page: ID(c), left: int32(n)}
}
