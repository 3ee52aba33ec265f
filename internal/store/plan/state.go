// Package plan decides where memory comes from. It is pure: its functions take what is wanted and
// the State of memory, compression, flash and CPU, and answer with the next Step. Package reclaim
// reads the state and takes the steps. The thresholds that choose between steps are all here.
//
// Sizes are in pages unless they say otherwise.
package plan

import (
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// Parts of the limit: 16 is a sixteenth.
const (
	// Once memory is short, each queue keeps only a window of fresh segments at its new end. What
	// leaves the window is compressed, and later moved to flash.
	smallWindowPart = 128
	mainWindowPart  = 32
	// A small queue that the policy keeps below this holds items that are seldom read again.
	// Compressing only those that leave it for the main queue saves most of the work, so
	// the others are compressed only with spare CPU.
	shortQueuePart = 4

	// Compression begins when less than this is free. Training and bursts of writes use it up.
	compressionHeadroomPart = 16
	// While CPU is spare, writers leave a backlog up to this to maintenance, so that no request waits for it.
	backgroundBacklogPart = 64

	// FlashHeadroomPart is what movers keep free, and more while much is being written.
	FlashHeadroomPart = 8
	// Flash has fallen behind if this much waits for it.
	flashBacklogPart = 16

	// Requests wait for flash while this much is still free, and no more than maxKeptBack. It is
	// left to what cannot wait, such as the index and the records of finished uploads.
	keptBackPart = 32
	maxKeptBack  = 64
)

// A State is all that the planner knows.
type State struct {
	Memory      Memory
	Compression Compression
	Flash       Flash
	CPU         CPU
}

// Memory is the state of the pages.
type Memory struct {
	Limit    int
	Free     int // negative while overdrawn
	MayEvict bool

	// Room is the bytes by which the items, as they are stored, may grow before the promise to evict
	// nothing ends. Saved is the bytes that compression and flash take off them.
	Room, Saved   int64
	EvictedLately bool

	Queues     [eviction.Queues]Stages
	SmallShare float64 // of the live bytes, that the policy gives the small queue

	// Ways to free pages that lose no item.
	HasFlushed, HasExpired, IndexIsSparse bool
	Waste                                 int // the most bytes in one of the segments that the caller has sampled, which Compact then takes
	// IsCompact says that a search of all segments, or many compactions, have just gained nothing.
	IsCompact bool
	// IsScattered says that a lowered limit has been reached, but with items in pages so far apart
	// that their bookkeeping takes a noticeable part of it. Only maintenance knows.
	IsScattered bool
	// WouldGrow says that the pages that are wanted have never been touched.
	WouldGrow bool
}

// Stages are the pages of one queue.
type Stages struct{ Fresh, Examined, Offloaded int }

// Compression is the state of the compressors.
type Compression struct {
	On bool
	// Codecs is the bytes of the limit that dictionaries and tables have, and Uncharged what they
	// would take more if values turned out to shrink.
	Codecs, Uncharged int64
	HasUnfinished     bool // long values
	IsFruitless       bool // the last segments had nothing that shrinks
	HasSkipped        bool // segments
	SkippedLately     bool
	HasManyQuick      bool // values that were compressed by the method Quick; only maintenance knows
	ReadLoad          ReadLoad
}

// A Condition says whether flash takes values.
type Condition uint8

// The conditions.
const (
	NoFlash Condition = iota
	Writable
	Full // and the last attempt to make room has failed
	OverBudget
	Failing
)

// Flash is the state of the files and their movers.
type Flash struct {
	Condition Condition
	WriteRate int64 // bytes a second, lately
	Demand    int   // the most that a waiting request wants
}

// CPU is what optional work may use.
type CPU struct {
	HasQuota     bool // requests have left some of the process's quota
	IsSpare      bool // they have left some of its cores
	IsAmple      bool // and so much that more work would not use it up
	IsBackground bool // no request waits for this thread
	IsImporting  bool // so what does not fit is lost, and time counts for less

	// Of this thread's time for compression: the most that it ever gets, what a flood leaves of that,
	// and so much of the first that the method Tight would leave some.
	HasFullShare, HasShare, HasTightShare bool
}

// mayCompress gives compression the full share, even in a flood, until it has earned its own memory.
func (s *State) mayCompress() bool {
	isInDebt := s.Memory.Saved < s.Compression.Codecs
	return s.CPU.HasQuota && (s.CPU.HasShare || (isInDebt && s.CPU.HasFullShare))
}

func (s *State) part(of int) int { return s.Memory.Limit / of }

// itemsFit holds while the promise to evict nothing does.
func (s *State) itemsFit() bool { return s.Memory.Room >= 0 }

// Window is the fresh pages of a queue that compression and flash leave alone.
func (s *State) Window(q eviction.Queue) int {
	// Where nothing is meant to be evicted, every item is worth compressing.
	evictsUnread := s.Flash.Condition == NoFlash && s.Memory.MayEvict
	savesCPU := !s.CPU.IsSpare || s.Compression.ReadLoad > 0
	switch {
	case q == eviction.Main && evictsUnread:
		return s.part(mainWindowPart >> s.Compression.ReadLoad)
	case q == eviction.Main:
		return s.part(mainWindowPart)
	case evictsUnread && savesCPU && s.Memory.SmallShare < 1.0/shortQueuePart:
		return s.part(shortQueuePart)
	}
	return s.part(smallWindowPart)
}

// Backlog is the fresh pages of a queue that have left its window. It is negative while that has room.
func (s *State) Backlog(q eviction.Queue) int { return s.Memory.Queues[q].Fresh - s.Window(q) }

// ToCompress is the queue with the longer backlog.
func (s *State) ToCompress() (q eviction.Queue, backlog int) {
	small, main := s.Backlog(eviction.Small), s.Backlog(eviction.Main)
	if main > small {
		return eviction.Main, main
	}
	return eviction.Small, small
}

// WantsCompression holds once the items no longer fit beside the codecs, and little is free.
func (s *State) WantsCompression() bool {
	m, c := &s.Memory, &s.Compression
	isCrowded := m.Room < c.Codecs || m.EvictedLately
	return c.On && isCrowded && m.Free <= s.part(compressionHeadroomPart)+int(c.Uncharged/pages.Size)
}

// Unwritten is the pages of a queue that have left its window, and that flash has yet to see.
func (s *State) Unwritten(q eviction.Queue) int { return s.Backlog(q) + s.Memory.Queues[q].Examined }

// ToOffload is the queue whose values go to flash next. Those of the main queue have been read, so
// it is chosen only once it has three times as many in memory as the small one.
func (s *State) ToOffload() (q eviction.Queue, unwritten int) {
	small, main := s.Unwritten(eviction.Small), s.Unwritten(eviction.Main)
	if main > 0 && main > 3*small {
		return eviction.Main, main
	}
	return eviction.Small, small
}

// FlashIsBehind reports that memory is full of values that flash should take. To evict stubs
// would then lose hundreds of items for each page.
func (s *State) FlashIsBehind() bool {
	if s.Flash.Condition == NoFlash {
		return false
	}
	_, unwritten := s.ToOffload()
	queues := &s.Memory.Queues
	stubsFillHalf := queues[eviction.Small].Offloaded+queues[eviction.Main].Offloaded >= s.part(2)
	return unwritten > s.part(flashBacklogPart) || (unwritten > 0 && !stubsFillHalf)
}

func (s *State) flashWillFreeMemory() bool { return s.Flash.Condition == Writable && s.FlashIsBehind() }

func (s *State) keptBack() int { return min(s.part(keptBackPart), maxKeptBack) }

// flashTarget is the free pages up to which movers take a queue's values. It is never less than
// a waiting request needs to go on, so that no request waits for movers that are at rest.
func (s *State) flashTarget(q eviction.Queue) int {
	target := s.part(FlashHeadroomPart)
	if q == eviction.Small {
		// A disk can pause for a good part of a second, so new items make room for a quarter of one.
		target = min(max(target, int(s.Flash.WriteRate/4/pages.Size)), s.part(2))
	}
	if s.Flash.Demand > 0 {
		target = max(target, s.Flash.Demand+2*s.keptBack())
	}
	return target
}
