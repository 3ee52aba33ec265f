package pages

import "github.com/warmshelf/warmshelf/internal/offheap"

// leadingBytes is how much Peek prefetches at the start of each run.
const leadingBytes = 256

// A Reader pins the bytes that a chain had when it was opened. They stay as they are until
// Close, whatever becomes of the chain's owner. It needs no lock, and is not safe for
// concurrent use. The zero value is closed.
type Reader struct {
	pool   *Pool
	chain  Chain
	page   ID
	offset int32
	left   int32
}

// Open starts a reader of the chain's n bytes, which must be all. Only its owner may call it.
func (p *Pool) Open(c Chain, n int) Reader {
	p.prefetch(c)
	a := p.anchors.At(ID(c))
	for {
		users := a.users.Load()
		var pinned uint64
		if users&readerMask == 0 {
			pinned = uint64(a.pages)
		}
		if a.users.CompareAndSwap(users, users+oneReader+pinned<<pinnedShift) {
			p.pinned.Add(int64(pinned))
			return Reader{p, c, a.first, int32(p.links.At(a.first).start), int32(n)}
		}
	}
}

// RecountPinned adds a chain's new pages to Pinned if the chain is being read, since its readers keep
// those from being freed too. The owner calls it after it has added pages. The chain may be none.
func (p *Pool) RecountPinned(c Chain) {
	if c == 0 {
		return
	}
	a := p.anchors.At(ID(c))
	for {
		users := a.users.Load()
		added := uint64(a.pages) - users>>pinnedShift
		if users&readerMask == 0 {
			return
		}
		if a.users.CompareAndSwap(users, users+added<<pinnedShift) {
			p.pinned.Add(int64(added))
			return
		}
	}
}

// Clone opens another reader of the bytes that are left.
func (r *Reader) Clone() Reader {
	if r.chain != 0 {
		r.pool.anchors.At(ID(r.chain)).users.Add(oneReader)
	}
	return *r
}

// Truncate makes the reader end after at most n more bytes. n must be above zero.
func (r *Reader) Truncate(n int) { r.left = min(r.left, int32(n)) }

// Len is the number of bytes that are left.
func (r *Reader) Len() int { return int(r.left) }

// Peek appends the next bytes to dst, run by run, until it has about limit of them or dst
// is full. They are good until Discard passes them.
func (r *Reader) Peek(dst [][]byte, limit int) [][]byte {
	for at := *r; at.left > 0 && limit > 0 && len(dst) < cap(dst); {
		run := at.skipRun(limit)
		dst = append(dst, run)
		limit -= len(run)
		// The processor's own prefetching starts afresh at each run.
		offheap.PrefetchBytes(run[:min(len(run), leadingBytes)])
	}
	return dst
}

// skipRun passes the bytes that lie side by side, up to the page that reaches limit.
func (r *Reader) skipRun(limit int) []byte {
	start, length := r.page.At(int(r.offset)), 0
	for {
		last, n := r.page, r.inPage()
		r.skip(n)
		length += n
		runGoesOn := r.page.follows(last) && r.page.At(int(r.offset)) == start+Address(length)
		if r.left == 0 || length >= limit || !runGoesOn {
			return r.pool.runBytes(start, length)
		}
	}
}

// Discard passes up to n bytes and returns how many. After the last it closes the reader.
func (r *Reader) Discard(n int) (passed int) {
	for passed < n && r.left > 0 {
		step := min(n-passed, r.inPage())
		r.skip(step)
		passed += step
	}
	if r.left == 0 {
		r.Close()
	}
	return passed
}

// Copy fills b with the next bytes, discards them, and returns how many there were.
func (r *Reader) Copy(b []byte) (copied int) {
	for copied < len(b) && r.left > 0 {
		copied += r.Discard(copy(b[copied:], r.piece()))
	}
	return copied
}

// inPage is how many of the bytes that are left lie in the present page.
func (r *Reader) inPage() int {
	return int(min(int32(r.pool.links.At(r.page).end)-r.offset, r.left))
}

func (r *Reader) piece() []byte { return r.pool.runBytes(r.page.At(int(r.offset)), r.inPage()) }

// skip passes n bytes of the present page, and moves to the next page if they were its last. It
// does not follow the link of the reader's last page, which the owner may be changing.
func (r *Reader) skip(n int) {
	r.offset += int32(n)
	r.left -= int32(n)
	if l := r.pool.links.At(r.page); r.left > 0 && r.offset == int32(l.end) {
		r.page = l.next
		r.offset = int32(r.pool.links.At(r.page).start)
	}
}

// Close lets go of the chain. It may be called again.
func (r *Reader) Close() {
	p, c := r.pool, r.chain
	*r = Reader{}
	if c == 0 {
		return
	}
	a := p.anchors.At(ID(c))
	for {
		users := a.users.Load()
		next, pinned := users-oneReader, uint64(0)
		if next&readerMask == 0 {
			next &= owned
			pinned = users >> pinnedShift
		}
		if !a.users.CompareAndSwap(users, next) {
			continue
		}
		p.pinned.Add(-int64(pinned))
		if next == 0 { // neither a reader nor the owner is left
			p.poison(a.first, int(a.pages))
			p.takeBack(&list{a.first, int(a.pages)}, int(a.pages))
		}
		return
	}
}
