package itemlog

import (
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// MaxPagesPerRecord is the most pages that one Append takes.
const MaxPagesPerRecord = 2

// A Writer is one thread's end of the log. It is not safe for concurrent use.
type Writer struct {
	log   *Log
	free  *pages.FreeList
	heads [eviction.Queues]head
	full  []head // they wait until their last record is written
	holes holes
}

// A head is an open segment. All its bytes count as live until it is sealed, so that an append
// writes nothing that other threads read.
type head struct {
	id         pages.ID
	queue      eviction.Queue
	end        int
	room       []byte
	chainPages int
	urgency    Urgency
	lingering  bool // SealLingering has seen it
}

// NewWriter returns a writer that takes its pages from a list.
func (l *Log) NewWriter(free *pages.FreeList) *Writer { return &Writer{log: l, free: free} }

// A Request describes a record that needs a place.
type Request struct {
	Hash       uint64
	Header     int // the bytes that must lie in one page
	Size       int
	ChainPages int
	Urgency    Urgency
	Queue      eviction.Queue
}

// Room is the unused bytes of the open segments.
func (w *Writer) Room() int {
	return len(w.heads[eviction.Small].room) + len(w.heads[eviction.Main].room)
}

// PagesToAppend is how many pages Append would take.
func (w *Writer) PagesToAppend(r *Request) int {
	room := len(w.heads[r.Queue].room)
	if room < r.Header {
		room = 0
	}
	return (max(0, r.Size-room) + pages.Size - 1) / pages.Size
}

// Append makes room for a live record at the new end of a queue. The caller fills it, and
// calls SealFull soon after. The parts are those of a Span, which would not stay in registers.
func (w *Writer) Append(r *Request) (at pages.Address, first, rest []byte) {
	h := &w.heads[r.Queue%eviction.Queues]
	if len(h.room) < r.Header {
		w.open(r.Queue)
	}
	at, here := h.id.At(h.end), min(r.Size, len(h.room))
	first, h.room, h.end = h.room[:here], h.room[here:], h.end+here
	if r.Urgency > h.urgency {
		h.urgency = r.Urgency
		w.log.NoteExpiry(at, r.Urgency)
	}
	h.chainPages += r.ChainPages
	if spilled := r.Size - here; spilled > 0 {
		w.open(r.Queue)
		w.log.segments.At(at.Page()).spillTo = h.id
		next := w.log.segments.At(h.id)
		next.spillFrom, next.spillOffset, next.spillHash, next.start = at.Page(), uint16(at.Offset()), r.Hash, uint16(spilled)
		rest, h.room, h.end = h.room[:spilled], h.room[spilled:], spilled
	} else if h.chainPages >= w.log.maxChainPages {
		w.close(r.Queue)
	}
	return at, first, rest
}

func (w *Writer) open(q eviction.Queue) {
	w.close(q)
	l, id := w.log, w.free.Take()
	*l.segments.At(id) = segment{}
	l.expiries.leaves.At(id).Store(0)
	generation := uint64(l.status(id).generation()) << generationShift
	l.statuses.At(id).Store(generation | uint64(q)<<queueShift | pages.Size<<capacityShift | pages.Size)
	w.heads[q] = head{id: id, queue: q, room: l.pool.Bytes(id.At(0))}
}

func (w *Writer) close(q eviction.Queue) {
	if h := &w.heads[q]; h.id != 0 {
		w.full, *h = append(w.full, *h), head{}
	}
}

// SealFull puts the segments that were filled into their queues.
func (w *Writer) SealFull() {
	if len(w.full) > 0 {
		w.seal()
	}
}

func (w *Writer) seal() {
	l := w.log
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, h := range w.full {
		seg := l.segments.At(h.id)
		seg.end, seg.hasChains = uint16(h.end), h.chainPages > 0
		l.push(&l.queues[h.queue], h.id)
		unused := int64(pages.Size - h.end)
		if h.chainPages >= l.maxChainPages {
			unused += unused<<capacityShift - sealedEarly
		}
		l.adjust(h.id, sealed-unused)
		l.expiries.publish(h.id)
	}
	w.full = w.full[:0]
}

// SealAll seals the open segments too. It reports whether there were any.
func (w *Writer) SealAll() bool {
	for q := range eviction.Queues {
		w.close(q)
	}
	defer w.SealFull()
	return len(w.full) > 0
}

// SealDue seals the open segments that hold expired records, so that a sweep finds them.
func (w *Writer) SealDue(due Urgency) {
	for q, h := range w.heads {
		if h.id != 0 && Urgency(w.log.expiries.leaves.At(h.id).Load()) >= due {
			w.close(eviction.Queue(q))
		}
	}
	w.SealFull()
}

// SealLingering seals the segments that have been open since it was last called.
func (w *Writer) SealLingering() {
	for q := range eviction.Queues {
		if h := &w.heads[q]; h.lingering {
			w.close(q)
		} else {
			h.lingering = h.id != 0
		}
	}
	w.SealFull()
}

// Kill counts a record's bytes as dead, and keeps its place for reuse. The caller has marked
// the record, and must not touch it again.
func (w *Writer) Kill(at pages.Address, size int) {
	if here := pages.Size - at.Offset(); size > here {
		w.log.adjust(w.log.segments.At(at.Page()).spillTo, int64(here-size))
		w.log.adjust(at.Page(), int64(-here))
		return
	}
	w.holes.add(w.log.adjust(at.Page(), int64(-size)), at, size)
}
