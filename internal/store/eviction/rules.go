package eviction

// A Queue is one of the two FIFO queues.
type Queue uint8

// A new key enters Small, unless it has a ghost. What a cleaner keeps goes to the new end of Main.
const (
	Small Queue = iota
	Main

	Queues // how many there are
)

// Other is the queue that q is not.
func (q Queue) Other() Queue { return q ^ 1 }

// A Ghost says how an evicted key left. It takes two bits beside the key's fingerprint.
type Ghost uint8

// The kinds of ghost.
const (
	Unread   Ghost = iota // from the small queue
	ReadOnce              // from the small queue
	FromMain
	Missed // any of those, once it has been counted as a ghost hit

	ghostKinds = Missed
)

// MaxHeat is where hits stop raising an item's heat.
const MaxHeat = 3

// An Item is what a cleaner knows of a record at the old end of a queue.
type Item struct {
	Size    int // as it is stored; zero if that is to play no part
	Queue   Queue
	Heat    uint8
	Fetched bool  // an overwrite clears this and leaves at least one heat
	Chance  uint8 // any evenly spread bits, such as some of the key's hash
	Luck    uint8 // the same, but other ones in each round
}

// Ghost is what the item leaves if it is evicted.
func (it *Item) Ghost() Ghost {
	switch {
	case it.Queue == Main:
		return FromMain
	case it.Heat == 0:
		return Unread
	}
	return ReadOnce
}

// Rules are a policy's present decisions, as a value that a thread can copy and use without a lock.
type Rules struct {
	smallShare  float64
	usualSize   int    // bytes; zero while sizes play no part
	spared      uint32 // a set of bands
	sparedBytes int64
	// An item that was read once leaves the small queue for the main one if its Chance is below this.
	promoteBelow int
}

// Victim is the queue to evict from, given the live bytes of each. It is empty only if both are.
func (r *Rules) Victim(smallBytes, mainBytes int64) Queue {
	if float64(smallBytes) < r.smallShare*float64(smallBytes+mainBytes) {
		return Main
	}
	return Small
}

// SparedBytes is the memory of the spared items, which gather in the main queue.
func (r *Rules) SparedBytes() int64 { return r.sparedBytes }

// A round in the main queue costs an item of the usual size one heat, and others a rent in
// proportion to their size, since a hit is worth the same whatever room it takes. Fractions are
// rounded by luck.
const (
	leastRent = 1.0 / 32
	// Sizes between these count as usual, so that a cache of one size has none of this.
	lowRent, highRent = 0.9, 1.1
	// Below this an item goes to the main queue even without a hit.
	tinyRent = 1.0 / 3
)

func (r *Rules) rent(size int) float32 {
	if r.usualSize == 0 || size == 0 {
		return 1
	}
	return max(float32(size)/float32(r.usualSize), leastRent)
}

// Keep says whether an item moves to the new end of the main queue, and with what heat.
// Heat falls in the long run, so a cleaner always comes to an item that it may evict.
func (r *Rules) Keep(it *Item) (heat uint8, keep bool) {
	// Most items that come here were never read, and are too large to stay without that.
	if it.Heat == 0 && it.Queue == Small && 2*it.Size >= r.usualSize {
		return 0, false
	}
	rent, luck := r.rent(it.Size), float32(it.Luck)/chances
	cost := uint8(1)
	switch {
	case rent > highRent:
		cost = uint8(min(rent+luck, MaxHeat))
	case rent < lowRent && luck >= rent:
		cost = 0
	}
	switch {
	case it.Queue == Main:
		return max(it.Heat, cost) - cost, it.Heat >= cost
	case rent < tinyRent:
		return it.Heat, true
	case it.Heat < cost:
		return 0, false
	case it.Heat == 1 && it.Fetched:
		return 0, int(it.Chance) < r.promoteBelow
	}
	// Hits soon after a write say little about later ones, so they buy no further rounds.
	return 0, it.Heat > 0
}

// SmallShare is the part of the live bytes that the small queue may take.
func (r *Rules) SmallShare() float64 { return r.smallShare }
