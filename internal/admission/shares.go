package admission

// A Cache is what the shares are measured against. Its methods must be safe for concurrent use.
type Cache interface {
	// Limit is the bytes that the cache may use.
	Limit() int64
	// Pinned is the pinned bytes: those that requests keep from being reclaimed.
	Pinned() int64
	// Unused is the bytes that can be taken without reclaiming any.
	Unused() int64
	// ShortOfMemory reports whether the cache has lately evicted an item or refused a write.
	ShortOfMemory() bool
}

// A share is a part of some amount of memory, in sixteenths.
type share int64

func (s share) of(bytes int64) int64 { return bytes * int64(s) / 16 }

// The shares of memory that connections may hold. They are parts of the cache's limit, unless their
// group says otherwise.
const (
	// An upload is a value that is written into the cache's pages while it arrives.
	hugeUpload         share = 1  // a longer value queues apart, so that it does not hold up all others
	hugeUploads        share = 8  // all huge values together
	uploadsInFullCache share = 4  // the other uploads together, if items must be evicted for them
	uploadsWithRoom    share = 6  // the same, as far as memory is unused
	quickUploads       share = 7  // the same for a quick client, so that slow ones cannot lock it out
	uploadsAndPinned   share = 12 // uploads and all pinned bytes together, which leaves the rest to items
	uploadOverload     share = 64 // uploads that ask for more than this in all are an overload

	// Bytes are pinned by uploads, by replies that are being sent, and by flash reads.
	pinnedForBatching share = 2  // above this, a reply takes only one long value
	pinnedHigh        share = 4  // above this, an evicting cache gives up on stalled clients
	pinnedCritical    share = 12 // above this, it does so sooner

	// Backlog is what connections have copied into the cache's pages: replies that a socket did not
	// take, and pipelined input that was spilled because it cannot be executed yet. Its shares
	// are parts of Shares.backlogBase.
	backlogForFullBuffers share = 2 // above this, reads and replies are kept small
	spilledInput          share = 2 // above this, input stays in its buffer
	unsentReplies         share = 8 // above this, replies that need more than a small buffer wait

	// The buffers of the threads that serve connections. The store sets no more than this aside for them.
	threadBuffers share = 1

	// Input buffers lie outside the cache. This share is a part of their own limit, read_buf_mem_limit.
	bufferReserve share = 2 // with less than this left, reads and replies are kept small
)

// The amounts that do not depend on the limit.
const (
	// A cache that may not evict lets backlog pass its limit. The shares for backlog are then parts
	// of its unused memory plus this much.
	backlogOverdraft = 8 << 20
	// Input that only waits for its next turn stays in buffers up to this much in all.
	bufferedInput = 2 << 20
)

// Shares answers how much of a cache's memory connections may hold. It is safe for concurrent use.
type Shares struct {
	cache    Cache
	mayEvict bool

	ordinaryQueue, hugeQueue *Queue
}

// NewShares returns the shares of a cache, which follow its limit when that changes.
func NewShares(cache Cache, mayEvict bool) *Shares {
	s := &Shares{cache: cache, mayEvict: mayEvict}
	s.ordinaryQueue = NewQueue(s.uploadLimit)
	s.hugeQueue = NewQueue(func(Standing) int64 { return hugeUploads.of(cache.Limit()) })
	return s
}

// IsHugeUpload reports whether a value is so long that it queues apart from the others.
func (s *Shares) IsHugeUpload(length int) bool { return int64(length) > hugeUpload.of(s.cache.Limit()) }

// UploadQueue returns the queue in which a value of this length must claim its memory.
func (s *Shares) UploadQueue(length int) *Queue {
	if s.IsHugeUpload(length) {
		return s.hugeQueue
	}
	return s.ordinaryQueue
}

// uploadLimit is how many bytes ordinary uploads may have claimed once this client's is admitted.
func (s *Shares) uploadLimit(client Standing) int64 {
	limit := s.cache.Limit()
	allowed := min(max(uploadsInFullCache.of(limit), s.cache.Unused()), uploadsWithRoom.of(limit))
	if client == Quick {
		allowed = quickUploads.of(limit)
	}
	return min(allowed, uploadsAndPinned.of(limit)-s.cache.Pinned())
}

// IsUploadOverload reports whether uploads that want so many bytes in all are far more than the cache can take.
func (s *Shares) IsUploadOverload(wanted int64) bool {
	return wanted > uploadOverload.of(s.cache.Limit())
}

// MayBatchLongValues reports whether a reply that pins a long value may pin another. One write
// for several is faster, but a client that stops reading pins them all.
func (s *Shares) MayBatchLongValues() bool { return !s.pinsMoreThan(pinnedForBatching) }

// IsMuchPinned reports whether so much is pinned that a request which waits for memory is
// probably waiting for other connections.
func (s *Shares) IsMuchPinned() bool { return s.pinsMoreThan(pinnedHigh) }

func (s *Shares) pinsMoreThan(part share) bool { return s.cache.Pinned() > part.of(s.cache.Limit()) }

// Pressure is how much the pinned bytes harm the cache.
type Pressure uint8

// The pressures, in rising order.
const (
	NoPressure       Pressure = iota // little is pinned, or no item is evicted for it
	HighPressure                     // the cache evicts while much of it is pinned
	CriticalPressure                 // it evicts while most of it is pinned
)

// PinnedPressure tells how urgently stalled clients should lose the pages that they pin.
func (s *Shares) PinnedPressure() Pressure {
	switch {
	case !s.pinsMoreThan(pinnedHigh) || !s.cache.ShortOfMemory():
		return NoPressure
	case s.pinsMoreThan(pinnedCritical):
		return CriticalPressure
	}
	return HighPressure
}

// MayUseFullBuffers reports whether reads and replies may have their full size, given the bytes
// of all backlog. Every request asks this, so without backlog it does not call the cache.
func (s *Shares) MayUseFullBuffers(backlog int64) bool {
	return backlog == 0 || s.backlogFits(backlog, backlogForFullBuffers)
}

// MaySpillInput reports whether more input may move to the cache's pages, given the bytes that have.
func (s *Shares) MaySpillInput(spilled int64) bool { return s.backlogFits(spilled, spilledInput) }

// MayBuildLargeReply reports whether a reply may be built that the socket might not take, given the
// bytes of unsent replies. Spilled input does not count, since it falls only if replies go on.
func (s *Shares) MayBuildLargeReply(unsent int64) bool { return s.backlogFits(unsent, unsentReplies) }

// MayBufferInput reports whether input may stay in buffers outside the cache between two turns,
// given the bytes of such buffers that are in use.
func (*Shares) MayBufferInput(buffered int64) bool { return buffered <= bufferedInput }

// MayEnlargeInputBuffer reports whether an upload may take a large buffer merely to need fewer reads.
func (*Shares) MayEnlargeInputBuffer(buffered int64) bool { return buffered < bufferedInput }

func (s *Shares) backlogFits(bytes int64, part share) bool { return bytes <= part.of(s.backlogBase()) }

// backlogBase is the memory of which backlog gets its shares.
func (s *Shares) backlogBase() int64 {
	if s.mayEvict {
		return s.cache.Limit()
	}
	return min(s.cache.Limit(), s.cache.Unused()+backlogOverdraft)
}

// IsBufferBudgetNearlySpent reports whether reads should be kept small because input buffers use
// most of their own limit. The rest is for what threads have read already.
func IsBufferBudgetNearlySpent(used, limit int64) bool { return used > limit-bufferReserve.of(limit) }

// ThreadsFit reports whether a cache with this limit can set aside so many bytes for threads.
func ThreadsFit(bytes, limit int64) bool { return bytes <= threadBuffers.of(limit) }
