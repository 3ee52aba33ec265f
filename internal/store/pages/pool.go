package pages

import (
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/offheap"
)

const (
	// Overdraft is how many pages beyond the limit may stay resident. Work that cannot wait
	// for memory borrows them, and the next writer repays.
	Overdraft = 64

	// Address space that a new chunk must leave to the Go runtime, which dies without it.
	runtimeHeadroom = 192 << 20
)

// A Pool owns the pages that nobody uses, and holds the limit. It is safe for concurrent use.
type Pool struct {
	// An entry of these is set before any of its pages is handed out.
	memory  [maxChunks]*[chunkBytes]byte
	links   Array[link]
	anchors Array[anchor]

	arrays     []*arrayMemory
	entryBytes int           // for one page, in all arrays
	allowance  int           // see defaultAllowance
	firstHigh  atomic.Uint32 // see IsHigh; it changes only with SetLimit

	_       [64]byte
	spare   atomic.Int64 // limit minus pages handed out; negative while overdrawn
	touched atomic.Int64 // pages from here on were never handed out
	_       [48]byte
	pinned  atomic.Int64 // see Pinned
	_       [56]byte

	mu          sync.Mutex
	free        freeRuns // still resident, so used first
	released    pageSet  // given back to the system
	mappings    [][]byte
	chunks      int
	limit       int
	asked       int // the limit that SetLimit asked for, as far as there is address space
	goal        int // asked, less the charge for entries; below limit while the cache shrinks
	fragmented  bool
	mapFailures int64

	releasedEntryBytes int // of the arrays, in sheets that were given back
}

// A link puts a page into a list or a chain. In a chain its bytes are those from start to end.
type link struct {
	next       ID
	start, end uint16
}

// A list is a stack of pages.
type list struct {
	top   ID
	count int
}

// NewPool returns a pool without memory. Attach arrays, call SetLimit, and in the end Close.
func NewPool() *Pool {
	p := &Pool{allowance: defaultAllowance}
	p.touched.Store(1) // page zero stands for none
	p.links.Attach(p)
	p.anchors.Attach(p)
	p.free.tags.Attach(p)
	return p
}

// Close frees all memory.
func (p *Pool) Close() {
	for _, b := range p.mappings {
		offheap.Free(b)
	}
	p.mappings = nil
}

// Bytes runs from an address to the end of its page.
func (p *Pool) Bytes(at Address) []byte {
	chunk := p.memory[at/chunkBytes%maxChunks]
	if chunk == nil { // the compiler's own check would read the chunk
		panic("pages: no page here")
	}
	end := at%chunkBytes | (Size - 1) + 1
	return chunk[at%chunkBytes : end : end]
}

// runBytes is the bytes from an address on, in pages that lie side by side.
func (p *Pool) runBytes(at Address, n int) []byte {
	return p.memory[at/chunkBytes%maxChunks][at%chunkBytes:][:n:n]
}

// follows reports whether a page's memory comes right after that of another.
func (id ID) follows(other ID) bool { return id == other+1 && id%chunkPages != 0 }

// Start is the first byte of a page that has been handed out. It reads nothing of the page.
func (p *Pool) Start(id ID) *byte {
	return offheap.Add(offheap.FirstByte(p.memory[id/chunkPages%maxChunks]), uintptr(id%chunkPages)*Size)
}

// Hint returns a pointer for prefetching an address, or nil if that is not mapped. Unlike Bytes it
// accepts any address, since one that was read without a lock may be out of date.
func (p *Pool) Hint(at Address) *byte {
	if chunk := p.memory[at/chunkBytes%maxChunks]; chunk != nil {
		return &chunk[at%chunkBytes]
	}
	return nil
}

// Touched is above the ID of every page that was ever handed out.
func (p *Pool) Touched() ID { return ID(p.touched.Load()) }

// Spare is how many more pages the limit allows. It is negative while the pool is overdrawn.
func (p *Pool) Spare() int { return int(p.spare.Load()) }

// WouldGrow reports whether taking n pages would make more memory resident, within the limit.
func (p *Pool) WouldGrow(n int) bool {
	if p.Spare() <= 0 {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.free.count < min(n, p.Spare())
}

// Pinned is how many pages belong to requests under way: drafts, and chains that are being read.
func (p *Pool) Pinned() int { return int(p.pinned.Load()) }

// Usage counts pages.
type Usage struct {
	Limit, Used, Resident int
	Excess                int   // how far the limit still has to fall
	Charge                int   // by which the goal is below what was asked for; see shrink.go
	MapFailures           int64 // times that the system refused address space
}

// Usage reads the pool's state.
func (p *Pool) Usage() Usage {
	p.mu.Lock()
	defer p.mu.Unlock()
	return Usage{
		Limit:       p.limit,
		Used:        p.limit - p.Spare(),
		Resident:    p.resident(),
		Excess:      p.limit - p.goal,
		Charge:      p.asked - p.goal,
		MapFailures: p.mapFailures,
	}
}

func (p *Pool) resident() int { return int(p.Touched()) - 1 - p.released.count }

// SetLimit raises the limit at once. It lowers it only as far as pages are not resident;
// FreeList.Retire does the rest. After a fall from far higher, the limit can stay below what was
// asked for; see shrink.go.
func (p *Pool) SetLimit(pages int) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.chunks == 0 {
		if err := p.mapChunk(); err != nil {
			return err
		}
	}
	p.asked = min(pages, MaxPages-MaxPages/64)
	// The entries of all low pages take only half of the allowance, so exchanges end any charge.
	p.firstHigh.Store(uint32(p.asked + p.allowance/2/p.entryBytes))
	p.setGoal(p.asked - p.charge())
	p.fragmented = p.fragmented || p.goal < p.resident()
	for chunk := range p.chunks {
		p.adviseHugePages(chunk)
	}
	p.releaseUntouched()
	return nil
}

// releaseUntouched gives back what lies beyond the goal of the last huge page in use, and of the
// one after it that may have been faulted in. That is resident, although no page of it was ever taken.
func (p *Pool) releaseUntouched() {
	touched := int(p.Touched())
	end := min((touched/hugePage+2)*hugePage, p.chunks*chunkPages)
	for id := max(touched, p.goal+1); id < end; {
		n := hugePage - id%hugePage
		offheap.Release(p.memory[id/chunkPages][id%chunkPages*Size:][:n*Size])
		id += n
	}
}

// setGoal moves the limit towards a new goal, as far as that needs no page to be given back.
func (p *Pool) setGoal(pages int) {
	p.goal = pages
	p.moveLimit(max(p.goal, min(p.limit, p.resident())))
}

func (p *Pool) moveLimit(pages int) {
	p.spare.Add(int64(pages - p.limit))
	p.limit = pages
}

// hugeUpTo is the ID below which the kernel may use huge pages. A huge page is resident as a whole,
// so none may cross the limit. A pool that has shrunk uses none, because the kernel would make
// released pages resident again to rebuild them.
func (p *Pool) hugeUpTo() int {
	if p.fragmented {
		return 0
	}
	return p.goal / hugePage * hugePage
}

func (p *Pool) adviseHugePages(chunk int) {
	end := min(max(p.hugeUpTo()-chunk*chunkPages, 0), chunkPages) * Size
	offheap.AdviseHugePages(p.memory[chunk][:end], true)
	offheap.AdviseHugePages(p.memory[chunk][end:], false)
}

func (p *Pool) mapChunk() error {
	memory, err := offheap.Alloc(chunkBytes)
	if err != nil {
		return err
	}
	mappings := [][]byte{memory}
	for _, array := range p.arrays {
		raw, err := array.mapChunk(p.chunks)
		if err != nil {
			for _, b := range mappings {
				offheap.Free(b)
			}
			return err
		}
		mappings = append(mappings, raw)
	}
	p.mappings = append(p.mappings, mappings...)
	p.memory[p.chunks] = (*[chunkBytes]byte)(memory)
	p.adviseHugePages(p.chunks)
	p.chunks++
	return nil
}

// mapAhead maps addresses shortly before they are needed. If the system refuses, as under
// ulimit -v, the limit falls to what is mapped, and the cache evicts instead of failing.
func (p *Pool) mapAhead(pages int) {
	const margin = 2 * Overdraft
	for p.chunks*chunkPages < min(int(p.Touched())+pages, p.limit)+margin {
		if !offheap.CanMap(chunkBytes+runtimeHeadroom) || p.mapChunk() != nil {
			p.mapFailures++
			p.asked = min(p.asked, p.chunks*chunkPages-margin)
			p.goal = min(p.goal, p.asked)
			p.moveLimit(min(p.limit, p.chunks*chunkPages-margin))
			return
		}
	}
}

// NextHugePage is the huge page after the one that fresh pages now come from, for faulting it
// in ahead of need. It is nil beyond the limit, and while the cache is nearly empty.
func (p *Pool) NextHugePage() (first ID, memory []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	first = (p.Touched()/hugePage + 1) * hugePage
	if first == hugePage || int(first) >= min(p.hugeUpTo(), p.chunks*chunkPages) {
		return first, nil
	}
	return first, p.memory[first/chunkPages][first%chunkPages*Size:][:hugePage*Size]
}

func (p *Pool) pushAll(l *list, first, last ID, n int) {
	p.links.At(last).next = l.top
	l.top = first
	l.count += n
}

func (p *Pool) pop(l *list) ID {
	id := l.top
	l.top = p.links.At(id).next
	l.count--
	return id
}

// poison overwrites n linked pages in builds with invariants, so that a use after freeing shows.
func (p *Pool) poison(first ID, n int) {
	for id := first; poisonFreedPages && n > 0; id, n = p.links.At(id).next, n-1 {
		b := p.Bytes(id.At(0))
		b[0] = 0xdb
		for done := 1; done < Size; done *= 2 {
			copy(b[done:], b[:done])
		}
	}
}
