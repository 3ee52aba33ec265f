// Package itemlog places records in pages, and chooses the pages to take back. It does not
// look into a record.
//
// Each thread appends to open segments of its own, through a Writer. A full segment is sealed
// and joins one of the queues that all threads share, so memory flows to whichever thread
// needs it, and the items of an idle thread age like any others. Threads meet once for each
// page, at the queues' lock.
package itemlog

import (
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// A Log is all segments. It is safe for concurrent use.
type Log struct {
	pool     *pages.Pool
	statuses pages.Array[atomic.Uint64] // each a status
	segments pages.Array[segment]
	expiries expiryTree
	// A segment is sealed early when its records own so many pages of chains, since it is
	// evicted as a whole.
	maxChainPages atomic.Int64

	_          [64]byte
	hasFlushed atomic.Bool
	_          [63]byte

	mu      sync.Mutex // guards the lists, and the links of the segments in them
	queues  [eviction.Queues][Stages]list
	flushed list

	opened, freed atomic.Int64 // segments, since the start
	_             [64]byte
}

// A segment describes one page of the log. Its writer sets it up, and only links change after.
type segment struct {
	older, newer pages.ID
	spillTo      pages.ID // where its last record runs on
	// The record that runs into this page. The hash finds it without a look at its first page,
	// which may have been freed.
	spillFrom   pages.ID
	spillHash   uint64
	spillOffset uint16
	start, end  uint16 // of the records that begin here
	chainPages  uint16 // that its records had when it was sealed, as far as this counts
}

type list struct {
	oldest atomic.Uint32 // a pages.ID, which Scan reads without the lock
	newest pages.ID
	pages  atomic.Int64 // of its segments and their chains
}

func (l *list) first() pages.ID      { return pages.ID(l.oldest.Load()) }
func (l *list) setFirst(id pages.ID) { l.oldest.Store(uint32(id)) }

// A status is what any thread may change about a segment. That of a free page is zero.
//
//	63         40 39        38         37   36 35      34        33       32      31     16 15   0
//	+------------+---------+----------+-------+-------+---------+--------+-------+---------+------+
//	| generation | skipped | no holes | stage | early | claimed | sealed | queue | written | live |
//	+------------+---------+----------+-------+-------+---------+--------+-------+---------+------+
//
// Live is the bytes of live records, and the rest of the page is waste. A segment that was sealed
// early because its records own many pages of chains would be built just so again, so it has
// waste only once fewer bytes are live than were written. Whoever has claimed a segment may walk
// over its records or change their bounds. The generation tells one use of the page from another.
// A segment that was written for a later stage takes no new values into its holes. A skipped one
// has left the first stage although compression had no time for it.
type status uint64

const (
	writtenShift    = 16
	queueShift      = 32
	sealed          = 1 << 33
	claimed         = 1 << 34
	sealedEarly     = 1 << 35
	stageShift      = 36
	noHoles         = 1 << 38
	skipped         = 1 << 39
	generationShift = 40
	generations     = 1 << (64 - generationShift)
)

func (s status) live() int             { return int(uint16(s)) }
func (s status) queue() eviction.Queue { return eviction.Queue(s >> queueShift & 1) }
func (s status) stage() Stage          { return Stage(s >> stageShift & 3) }
func (s status) generation() uint32    { return uint32(s >> generationShift) }
func (s status) claimable() bool       { return s&(sealed|claimed) == sealed }

func (s status) waste() int {
	isAsWritten := s&sealedEarly != 0 && s.live() == int(uint16(s>>writtenShift))
	if isAsWritten {
		return 0
	}
	return pages.Size - s.live()
}

// PageOverhead is the bytes that the log keeps for each page of the pool.
const PageOverhead = 8 + 32 + 4

// New returns an empty log in a pool that has handed out no page yet. The caller must Close it.
func New(pool *pages.Pool) (*Log, error) {
	l := &Log{pool: pool}
	l.statuses.Attach(pool)
	l.segments.Attach(pool)
	return l, l.expiries.init(pool)
}

// SetMaxChainPages has a segment sealed once the chains of its records have so many pages. It must
// be called before the first append.
func (l *Log) SetMaxChainPages(n int) { l.maxChainPages.Store(int64(n)) }

func (l *Log) hasEnoughChains(h *head) bool {
	return h.chainPages > 0 && int64(h.chainPages) >= l.maxChainPages.Load()
}

// Close frees what the pool does not.
func (l *Log) Close() { l.expiries.free() }

func (l *Log) status(id pages.ID) status { return status(l.statuses.At(id).Load()) }

func (l *Log) adjust(id pages.ID, delta int64) status {
	return status(l.statuses.At(id).Add(uint64(delta)))
}

// Queue is the queue of a live record.
func (l *Log) Queue(at pages.Address) eviction.Queue { return l.status(at.Page()).queue() }

// A Span is a run of bytes that may cross from one page into another.
type Span struct{ First, Rest []byte }

// Skip leaves out n bytes, which lie in the first page.
func (s Span) Skip(n int) Span { return Span{s.First[n:], s.Rest} }

// Fill copies b to the front of s, and returns what is left of s.
func (s Span) Fill(b []byte) Span {
	n := copy(s.First, b)
	if n == len(b) {
		return Span{s.First[n:], s.Rest}
	}
	return Span{First: s.Rest[copy(s.Rest, b[n:]):]}
}

// AppendTo appends the bytes to dst.
func (s Span) AppendTo(dst []byte) []byte { return append(append(dst, s.First...), s.Rest...) }

// Span is the size bytes of a live record.
func (l *Log) Span(at pages.Address, size int) Span {
	first := l.pool.Bytes(at)
	if size <= len(first) {
		return Span{First: first[:size]}
	}
	return Span{first, l.pool.Bytes(l.segments.At(at.Page()).spillTo.At(0))[:size-len(first)]}
}

func (l *Log) push(to *list, id pages.ID) {
	seg := l.segments.At(id)
	seg.older, seg.newer = to.newest, 0
	if to.newest == 0 {
		to.setFirst(id)
	} else {
		l.segments.At(to.newest).newer = id
	}
	to.newest = id
	to.pages.Add(1 + int64(seg.chainPages))
}

func (l *Log) unlink(from *list, id pages.ID) {
	seg := l.segments.At(id)
	from.pages.Add(-1 - int64(seg.chainPages))
	if seg.newer == 0 {
		from.newest = seg.older
	} else {
		l.segments.At(seg.newer).older = seg.older
	}
	if seg.older == 0 {
		from.setFirst(seg.newer)
	} else {
		l.segments.At(seg.older).newer = seg.newer
	}
}

// Len is the number of segments, open and sealed.
func (l *Log) Len() int {
	freed := l.freed.Load() // first, so that the result is never negative
	return int(l.opened.Load() - freed)
}

// HasFlushed reports whether TakeFlushed may find a segment.
func (l *Log) HasFlushed() bool { return l.hasFlushed.Load() }

// Flush sets all segments aside for TakeFlushed. Until that has taken them all, no segment is found
// by its waste or its expiries. All writers must be sealed, and nothing else may use the log meanwhile.
func (l *Log) Flush() {
	for q := range l.queues {
		for stage := range Stages {
			l.join(&l.flushed, &l.queues[q][stage])
		}
	}
	l.hasFlushed.Store(l.flushed.first() != 0)
}

// join moves all segments of one list to the new end of another.
func (l *Log) join(to, from *list) {
	if from.first() == 0 {
		return
	}
	l.segments.At(from.first()).older = to.newest
	if to.newest == 0 {
		to.setFirst(from.first())
	} else {
		l.segments.At(to.newest).newer = from.first()
	}
	to.newest = from.newest
	from.newest = 0
	from.setFirst(0)
	to.pages.Add(from.pages.Swap(0))
}

// Segments yields a queue's sealed segments, oldest first. Nothing else may use the log meanwhile.
func (l *Log) Segments(q eviction.Queue) func(yield func(Segment) bool) {
	return func(yield func(Segment) bool) {
		for _, stage := range oldestFirst {
			for id := l.queues[q][stage].first(); id != 0; id = l.segments.At(id).newer {
				if !yield(l.describe(id, false)) {
					return
				}
			}
		}
	}
}

// StatusHint is the address that Kill will write for a record, for prefetching.
func (l *Log) StatusHint(at pages.Address) *byte { return offheap.FirstByte(l.statuses.At(at.Page())) }

// PromoteAll joins the small queue to the new end of the main one, and moves no record. All
// writers must be sealed and without holes, and nothing else may use the log meanwhile.
func (l *Log) PromoteAll() {
	for stage := range Stages {
		for id := l.queues[eviction.Small][stage].first(); id != 0; id = l.segments.At(id).newer {
			l.adjust(id, int64(eviction.Main)<<queueShift)
		}
		l.join(&l.queues[eviction.Main][stage], &l.queues[eviction.Small][stage])
	}
}
