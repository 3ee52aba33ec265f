package admission

// The shares of the cache that reads from flash may pin, together with all other requests.
const (
	// A read that only looks ahead may evict next to nothing, but may use more if that is free.
	readAheadPart, readAheadIntoFreePart = 32, 4
	// Any read may begin while requests have pinned no more than this. Stalled clients may keep as
	// much for ever, so it must not stand in the way of any value.
	anyFlashReadPart = 4
	// Beyond that, a read may bring the pinned memory up to this.
	flashReadsPart = 2

	// A read of so many bytes waits neither for other requests nor for the movers.
	shortFlashRead = 32 << 10
)

// IsShortFlashRead reports whether a read of so many bytes always begins at once.
func IsShortFlashRead(bytes int) bool { return bytes <= shortFlashRead }

// A FlashRead is a value that is to be read into the cache's pages. All sizes are in bytes.
type FlashRead struct {
	Bytes                 int64
	Limit, Pinned, Unused int64 // of the cache

	IsAhead bool // it is for a request further on
	// IsOnlyChange says that it is for a request such as append, and that no other such read is under
	// way. It may always begin: its pages are free again at once, and those that are pinned may be
	// the uploads of other appends that wait just so.
	IsOnlyChange bool
}

// IsAdmitted reports whether the read may begin now.
func (r FlashRead) IsAdmitted() bool {
	pinnedThen := r.Pinned + r.Bytes
	if r.IsAhead {
		fitsIntoFree := pinnedThen <= r.Limit/readAheadIntoFreePart && r.Unused >= r.Bytes
		return pinnedThen <= r.Limit/readAheadPart || fitsIntoFree
	}
	return r.Bytes <= shortFlashRead || r.IsOnlyChange || r.Pinned <= r.Limit/anyFlashReadPart || pinnedThen <= r.Limit/flashReadsPart
}
