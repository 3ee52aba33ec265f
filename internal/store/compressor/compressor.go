package compressor

import (
	"sync"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/store/compress"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/plan"
	"github.com/warmshelf/warmshelf/internal/store/record"
	"github.com/warmshelf/warmshelf/internal/store/value"
)

const (
	// maxCompressed bounds the pause of an append, which has to expand the whole value.
	maxCompressed = 4 << 20
	// An item that has less time left is not worth it.
	shortLife = 2 * expiry.Second

	// After so many segments in a row with nothing to compress, a thread passes over more and more.
	patientSegments = 8
	maxPassedOver   = 63
)

// A compressor is the buffers that a thread borrows for one step, and the long values that it has
// yet to finish.
type compressor struct {
	mu sync.Mutex
	*workspace
	long longValues
}

type workspace struct {
	compress.Buffers
	plain, stored [pages.Size]byte
	snapshot      value.Buffer
}

// An Examiner is one thread's part in compression. It is not safe for concurrent use.
type Examiner struct {
	set     *Set
	thread  *items.Thread
	decoder value.Decoder

	fruitless  int // segments in a row that had nothing to compress
	toPassOver int

	// Where the passes over the segments go on; zero between passes.
	revisitFrom, tightenFrom pages.ID
}

// NewExaminer returns the examiner of a thread.
func (s *Set) NewExaminer(t *items.Thread) *Examiner {
	return &Examiner{set: s, thread: t, decoder: value.NewDecoder(t)}
}

// IsFruitless reports that the next segment should be passed over, since the last had nothing that shrinks.
func (x *Examiner) IsFruitless() bool { return x.toPassOver > 0 }

// PassOver leaves a queue's oldest fresh segment as it is, and returns its pages, or zero if
// there was none. Like the methods below it needs an active thread.
func (x *Examiner) PassOver(q eviction.Queue) (passed int) {
	x.toPassOver = max(0, x.toPassOver-1)
	return x.advance(q, false)
}

// Skip is PassOver for want of time, so that Revisit comes back to the segment.
func (x *Examiner) Skip(q eviction.Queue) (passed int) { return x.advance(q, true) }

func (x *Examiner) advance(q eviction.Queue, isSkipped bool) (passed int) {
	log := x.thread.Table().Log()
	seg := log.Advance(q, itemlog.Fresh, itemlog.Examined)
	if seg.ID == 0 {
		return 0
	}
	if isSkipped {
		log.MarkSkipped(&seg)
	}
	x.thread.Release(&seg)
	if isSkipped {
		x.set.noteSkipped()
	}
	return 1 + seg.ChainPages
}

// Orders are the planner's choices for one step.
type Orders struct {
	Method plan.Method
	// EvictsCold gives up the values that the policy would not keep, instead of compressing them.
	EvictsCold bool
}

// Step does about a page's worth of work: on a dictionary or a long value that is under way, or
// else, with mayBegin, on a queue's oldest fresh segment. It returns the pages of that segment.
func (x *Examiner) Step(q eviction.Queue, mayBegin bool, how Orders) (examined int, worked bool) {
	return x.step(how, func() (seg itemlog.Segment, worked bool) {
		if mayBegin {
			seg = x.thread.Table().Log().Advance(q, itemlog.Fresh, itemlog.Examined)
		}
		return seg, seg.ID != 0
	})
}

// HasSkipped reports whether Revisit may find a segment.
func (x *Examiner) HasSkipped() bool { return x.revisitFrom != 0 || x.set.hasSkipped.Load() }

// Revisit is Step for the segments that were skipped. It goes over them in the order of their pages.
func (x *Examiner) Revisit(method plan.Method) (examined int, worked bool) {
	return x.step(Orders{Method: method}, func() (seg itemlog.Segment, worked bool) {
		if x.revisitFrom == 0 {
			x.set.hasSkipped.Store(false)
		}
		seg, x.revisitFrom = x.thread.Table().Log().ClaimSkippedFrom(x.revisitFrom)
		return seg, true
	})
}

// HasManyQuick reports whether a pass of Tighten is under way, or would be worth it.
func (x *Examiner) HasManyQuick() bool {
	const worthAPassPart = 16 // of the limit
	return x.tightenFrom != 0 || x.set.quickBytes.Load() > x.thread.Table().Limit()/worthAPassPart
}

// Tighten is Step for all examined segments, whose cold values it compresses again unless they are coded.
func (x *Examiner) Tighten() (examined int, worked bool) {
	return x.step(Orders{Method: plan.Tight}, func() (seg itemlog.Segment, worked bool) {
		if x.tightenFrom == 0 {
			x.set.quickBytes.Store(0)
		}
		seg, x.tightenFrom = x.thread.Table().Log().ClaimExaminedFrom(x.tightenFrom)
		return seg, true
	})
}

func (x *Examiner) step(how Orders, claim func() (itemlog.Segment, bool)) (examined int, worked bool) {
	c := x.set.borrow()
	if c == nil {
		return 0, false
	}
	defer c.mu.Unlock()
	c.Tight, c.Uncoded = how.Method == plan.Tight, how.Method == plan.Quick
	s := step{Examiner: x, compressor: c, evictsCold: how.EvictsCold}
	defer func() { x.set.noteQuick(s.quickBytes) }()
	if x.set.library.Build() || s.continueLongValues() {
		return 0, true
	}
	seg, worked := claim()
	if seg.ID == 0 {
		return 0, worked
	}
	s.examine(seg)
	return 1 + seg.ChainPages, true
}

// A step is an examiner with the compressor that it has borrowed.
type step struct {
	*Examiner
	*compressor
	evictsCold bool

	claimed    *itemlog.Segment // nil unless one is being examined
	isFruitful bool             // that segment was worth a look
	quickBytes int              // that the method Quick has left of values

	short      items.Snapshot // of the value that is compressed once its key is unlocked
	shortIsDue bool
}

// examine compresses the values of a claimed segment, and releases it.
func (s *step) examine(seg itemlog.Segment) {
	const longSteps = 4
	t, log := s.thread, s.thread.Table().Log()
	s.claimed = &seg
	t.Visit(&seg, items.Visitor{Wants: isLongEnough, Decide: s.decide, Unlocked: s.compressShort})
	// Now rather than later, so that their old tails are not moved first.
	for n := 0; n < longSteps && s.continueLongValues(); n++ {
	}
	s.claimed = nil

	s.fruitless++
	if s.isFruitful {
		s.fruitless = 0
	}
	s.toPassOver = min(max(s.fruitless-patientSegments, 0), maxPassedOver)

	if log.Live(&seg) <= pages.Size-plan.WorthwhileWaste {
		t.Clean(seg, func(*items.Entry) items.Verdict { return items.MoveTo(itemlog.Examined) })
	} else {
		t.Release(&seg)
	}
}

func isLongEnough(r record.Record) bool { return r.Footprint().Value >= compress.MinValue }

func (s *step) isCandidate(e *items.Entry) bool {
	if e.HasExpiredBy(shortLife) {
		return false
	}
	if e.IsEncoded() {
		isUnread := e.Record().State().Heat() == 0
		isWorthTightening := s.Tight && isUnread && encoded.BeginsUncoded(e.Front())
		return isWorthTightening || s.set.ShouldLeaveDictionary(e)
	}
	length := e.ValueLen()
	return length >= compress.MinValue && length <= maxCompressed && !compress.LooksRandom(e.Front())
}

func (s *step) decide(e *items.Entry) items.Verdict {
	switch {
	case !s.isCandidate(e):
		s.isFruitful = s.isFruitful || e.IsEncoded() // its new neighbours are likely to shrink too
	case !s.set.HasStarted():
		s.isFruitful = s.Probe(e.Front())
		if s.isFruitful {
			s.set.Start()
		}
	case e.Record().State().Heat() == record.MaxHeat && !e.IsEncoded():
		// It starts again in the main queue's window, and is cold next time unless it is read before.
		s.isFruitful = true // it says nothing against the values behind it
		return items.Promote(record.MaxHeat - 1)
	case s.evictsCold && isCold(e, s.claimed.Queue):
		s.isFruitful = true
		return items.Evict(counts.EvictedForMemory)
	case e.ValueLen() >= value.BlockSize:
		s.long.add(s.set, e.Record().Key())
	default:
		e.Snapshot(&s.short, s.snapshot[:0])
		s.shortIsDue = true
	}
	return items.Stay()
}

func isCold(e *items.Entry, q eviction.Queue) bool {
	return !e.IsPinned() && !items.IsSpared(e, true) && items.EvictUnlessHot(e, q, counts.EvictedForMemory).Evicts()
}

// compressShort is for a value of one block.
func (s *step) compressShort() {
	if !s.shortIsDue {
		return
	}
	s.shortIsDue = false
	plain := s.short.Tail
	if s.short.IsEncoded {
		var stream value.Stream
		stream.OpenSnapshot(&s.short, nil)
		plain = s.decoder.AppendBlock(s.plain[:0], &stream)
	}
	encoder, block := s.compressFirstBlock(s.short.Key.Bytes, plain)
	if block == nil {
		return
	}
	head := encoded.Descriptor{Length: len(plain), Dictionary: encoder.Number}.Append(s.stored[:0])
	var form items.Form
	form.SetBytes(append(head, block...))
	s.keep(&s.short, form, encoder)
}

// compressFirstBlock gives no block if the value is to stay as it is.
func (s *step) compressFirstBlock(key, plain []byte) (*compress.Encoder, []byte) {
	library := s.set.library
	encoder, isReady := library.Choose(plain), library.Ready()
	block := encoder.Block(&s.Buffers, plain)
	if block == nil {
		return nil, nil
	}
	library.Learn(&s.Buffers, key, plain, encoder, block)
	if !isReady {
		s.isFruitful = true // the first dictionary needs more samples
		return nil, nil
	}
	if !compress.Pays(len(plain), len(block)+1) {
		return nil, nil
	}
	return encoder, block
}

// keep reports whether the compressed form has taken the value's place.
func (s *step) keep(of *items.Snapshot, form items.Form, encoder *compress.Encoder) bool {
	// A long value takes several steps, between which its dictionary may have been retired.
	if s.set.library.Dictionary(encoder.Number) != encoder.Dictionary {
		return false
	}
	// The dictionary that suited a value may no longer be active.
	if hasGrown := of.IsEncoded && form.Length >= of.Stored; hasGrown && !s.set.library.ShouldLeave(of.Descriptor.Dictionary) {
		return false
	}
	next := items.Replacement{Form: form, IsEncoded: true, Stage: itemlog.Examined, Claimed: s.claimed}
	if s.thread.Swap(of, &next) != items.Done {
		return false
	}
	if s.Uncoded {
		s.quickBytes += form.Length
	}
	s.isFruitful = true
	s.fruitless, s.toPassOver = 0, 0
	s.thread.Count(counts.Compressions, 1)
	return true
}
