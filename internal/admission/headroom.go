package admission

import (
	"math/bits"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// MinSocketBuffer is the window that a client may fill before the server has said anything.
	// With less, the first long request loses packets.
	MinSocketBuffer = 64 << 10
	// From this share on, the kernel may size the receive buffers as it likes.
	ampleSocketBuffer = 2 << 20

	// The cache lends in steps of this size, and that far ahead of need.
	loanStep = 2 << 20
	// Connections wait for a loan no longer than this, since the cache's pages may all be in use.
	loanPatience = time.Second
)

// A Lender is the cache, which can give up memory.
type Lender interface {
	// Lend asks it to do without so many bytes in all, and returns how many it will.
	Lend(bytes int64) int64
	// Owed is how many of them it has yet to free.
	Owed() int64
}

// Headroom keeps connections within what a container's memory limit leaves beside the cache. The
// limit counts their socket buffers, which the kernel would let grow to megabytes each.
//
// So the buffers get smaller as connections get more. If even the smallest may not fit, the
// cache lends the rest, and evicts for that: the alternative is to be killed and lose all.
// Without a limit it does nothing. It is safe for concurrent use.
type Headroom struct {
	lender Lender
	now    func() time.Duration

	isLimited    atomic.Bool
	socketBuffer atomic.Int64
	covered      atomic.Int64 // the room, and what has been asked of the lender
	borrowed     atomic.Int64
	borrowedAt   atomic.Int64
	_            [64]byte
	demand       atomic.Int64
	open         atomic.Int64

	mu          sync.Mutex
	room        int64 // beside the cache
	socketsRoom int64 // for the buffers of all sockets
	onResize    func()
}

// NewHeadroom returns one without a limit. now is a monotonic clock.
func NewHeadroom(lender Lender, now func() time.Duration) *Headroom {
	return &Headroom{lender: lender, now: now, onResize: func() {}}
}

// OnResize has resize called after each change of SocketBuffer.
func (h *Headroom) OnResize(resize func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.onResize = resize
}

// SetLimit takes the container's limit, or zero for none, and what a full cache needs of it.
func (h *Headroom) SetLimit(limit, needed int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.isLimited.Store(limit > 0)
	h.room = max(0, limit-needed)
	// A cache that is too large for its limit may never fill, so a few connections keep their speed.
	h.socketsRoom = max(h.room/2, limit/64)
	h.covered.Store(h.room + h.borrowed.Load())
	h.borrow()
	h.resize(min(h.shareOf(h.open.Load()), h.currentShare()))
}

// IsLimited reports whether connections need to Charge at all.
func (h *Headroom) IsLimited() bool { return h.isLimited.Load() }

// SocketBuffer is the most that one socket may receive ahead of the server. Zero is any amount.
func (h *Headroom) SocketBuffer() int64 { return h.socketBuffer.Load() }

// Borrowed is the bytes that the cache does without.
func (h *Headroom) Borrowed() int64 { return h.borrowed.Load() }

// Open counts a new connection, and Close one that has ended.
func (h *Headroom) Open() {
	open := h.open.Add(1)
	if !h.IsLimited() {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.resize(min(h.shareOf(open), h.currentShare()))
}

// Close undoes Open.
func (h *Headroom) Close() { h.open.Add(-1) }

// Charge adds to the bytes that connections take, or may take at any moment. It may be negative.
func (h *Headroom) Charge(bytes int64) {
	if h.demand.Add(bytes) <= h.covered.Load() || bytes < 0 {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.borrow()
}

// MustWait reports that the cache has yet to free what it lends. Connections should not take more meanwhile.
func (h *Headroom) MustWait() bool {
	if h.borrowed.Load() == 0 {
		return false
	}
	isRecent := h.now()-time.Duration(h.borrowedAt.Load()) < loanPatience
	return isRecent && h.lender.Owed() > 2*loanStep
}

// Relax lets the buffers grow again, and repays the loan as far as demand has fallen. Before it
// repays it calls release, which must give the memory of closed connections back to the system.
// Call it seldom: a buffer that shrinks again loses packets.
func (h *Headroom) Relax(release func()) {
	if h.wantedLoan() < h.borrowed.Load() {
		release()
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.resize(max(h.shareOf(2*h.open.Load()), h.currentShare()))
	h.setLoan(h.loanFor(h.demand.Load()))
}

func (h *Headroom) wantedLoan() int64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.loanFor(h.demand.Load())
}

// loanFor is how much the cache must lend to cover a demand, in whole steps.
func (h *Headroom) loanFor(demand int64) int64 {
	if !h.IsLimited() || demand <= h.room {
		return 0
	}
	return ((demand-h.room)/loanStep + 1) * loanStep
}

func (h *Headroom) borrow() {
	if demand := h.demand.Load(); demand > h.covered.Load() {
		h.setLoan(h.loanFor(demand))
	}
}

func (h *Headroom) setLoan(wanted int64) {
	h.covered.Store(h.room + wanted)
	if before := h.borrowed.Load(); wanted != before {
		granted := h.lender.Lend(wanted)
		h.borrowed.Store(granted)
		if granted > before {
			h.borrowedAt.Store(int64(h.now()))
		}
	}
}

// shareOf is the receive buffer that each of so many sockets may have. It is a power of two, so that the
// sockets are seldom resized.
func (h *Headroom) shareOf(open int64) int64 {
	if !h.IsLimited() {
		return ampleSocketBuffer
	}
	share := min(max(h.socketsRoom/max(1, open), MinSocketBuffer), ampleSocketBuffer)
	return 1 << (bits.Len64(uint64(share)) - 1)
}

func (h *Headroom) currentShare() int64 {
	if share := h.socketBuffer.Load(); share != 0 {
		return share
	}
	return ampleSocketBuffer
}

func (h *Headroom) resize(share int64) {
	if share == ampleSocketBuffer {
		share = 0
	}
	if h.socketBuffer.Swap(share) != share {
		h.onResize()
	}
}
