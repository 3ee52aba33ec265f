package itemlog

import (
	"math"

	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// MaxPagesPerRecord is the most pages that one Append takes.
const MaxPagesPerRecord = 2

// A Writer is one thread's end of the log. It is not safe for concurrent use.
type Writer struct {
	log   *Log
	free  *pages.FreeList
	heads [lanes]head
	full  []head // they wait until their last record is written
	holes holes
}

// A lane is a stage of a queue.
type lane uint8

const lanes = lane(Stages) * lane(eviction.Queues)

func (l lane) queue() eviction.Queue { return eviction.Queue(l & 1) }
func (l lane) stage() Stage          { return Stage(l >> 1) }

// A head is an open segment. All its bytes count as live until it is sealed, so that an append
// writes nothing that other threads read.
type head struct {
	id         pages.ID
	lane       lane
	end        int
	room       []byte
	chainPages int
	urgency    Urgency
	wasOpen    bool // at the last call of SealSlow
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
	Stage      Stage
}

func (r *Request) lane() lane { return lane(r.Stage)<<1 | lane(r.Queue) }

// Room is the unused bytes of the open segments.
func (w *Writer) Room() (bytes int) {
	for i := range w.heads {
		bytes += len(w.heads[i].room)
	}
	return bytes
}

// PagesToAppend is how many pages Append would take.
func (w *Writer) PagesToAppend(r *Request) int {
	room := len(w.heads[r.lane()].room)
	if room < r.Header {
		room = 0
	}
	return (max(0, r.Size-room) + pages.Size - 1) / pages.Size
}

// Append makes room for a live record at the new end of a queue. The caller fills it, and
// calls SealFull soon after. The parts are those of a Span, which would not stay in registers.
func (w *Writer) Append(r *Request) (at pages.Address, first, rest []byte) {
	h := &w.heads[r.lane()]
	if len(h.room) < r.Header {
		w.open(r.lane())
	}
	at, here := h.id.At(h.end), min(r.Size, len(h.room))
	first, h.room, h.end = h.room[:here], h.room[here:], h.end+here
	if r.Urgency > h.urgency {
		h.urgency = r.Urgency
		w.log.NoteExpiry(at, r.Urgency)
	}
	h.chainPages += r.ChainPages
	if spilled := r.Size - here; spilled > 0 {
		w.open(r.lane())
		w.log.segments.At(at.Page()).spillTo = h.id
		next := w.log.segments.At(h.id)
		next.spillFrom, next.spillOffset, next.spillHash, next.start = at.Page(), uint16(at.Offset()), r.Hash, uint16(spilled)
		rest, h.room, h.end = h.room[:spilled], h.room[spilled:], spilled
	} else if w.log.hasEnoughChains(h) {
		w.close(r.lane())
	}
	return at, first, rest
}

func (w *Writer) open(in lane) {
	w.close(in)
	l, id := w.log, w.free.Take()
	*l.segments.At(id) = segment{}
	l.expiries.leaves.At(id).Store(0)
	generation := uint64(1+l.opened.Add(1)%(generations-1)) << generationShift // never zero
	place := uint64(in.queue())<<queueShift | uint64(in.stage())<<stageShift
	if in.stage() != Fresh {
		place |= noHoles
	}
	l.statuses.At(id).Store(generation | place | pages.Size)
	w.heads[in] = head{id: id, lane: in, room: l.pool.Bytes(id.At(0))}
}

func (w *Writer) close(in lane) {
	if h := &w.heads[in]; h.id != 0 {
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
		seg.end, seg.chainPages = uint16(h.end), uint16(min(h.chainPages, math.MaxUint16))
		l.push(&l.queues[h.lane.queue()][h.lane.stage()], h.id)
		change := sealed - int64(pages.Size-h.end) // what was not written is not live
		if l.hasEnoughChains(&h) {
			change += sealedEarly + int64(h.end)<<writtenShift
		}
		l.adjust(h.id, change)
		l.expiries.publish(h.id)
	}
	w.full = w.full[:0]
}

// SealAll seals the open segments too. It reports whether there were any.
func (w *Writer) SealAll() bool {
	for in := range lanes {
		w.close(in)
	}
	defer w.SealFull()
	return len(w.full) > 0
}

// SealDue seals the open segments that hold expired records, so that a sweep finds them.
func (w *Writer) SealDue(due Urgency) {
	for _, h := range w.heads {
		if h.id != 0 && Urgency(w.log.expiries.leaves.At(h.id).Load()) >= due {
			w.close(h.lane)
		}
	}
	w.SealFull()
}

// SealSlow seals the segments that have been open since it was last called, so that their items age.
func (w *Writer) SealSlow() {
	for in := range lanes {
		if h := &w.heads[in]; h.wasOpen {
			w.close(in)
		} else {
			h.wasOpen = h.id != 0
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
