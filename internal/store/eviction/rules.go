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
	Size    int
	Queue   Queue
	Heat    uint8
	Fetched bool  // an overwrite clears this and leaves at least one heat
	Chance  uint8 // any evenly spread bits, such as some of the key's hash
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
	smallShare float64
	tinyBelow  int // bytes
	// An item that was read once leaves the small queue for the main one if its Chance is below this.
	promoteBelow int
}

// Victim is the queue to evict from, given the live bytes of each. It is empty only if both are.
func (r Rules) Victim(smallBytes, mainBytes int64) Queue {
	if float64(smallBytes) < r.smallShare*float64(smallBytes+mainBytes) {
		return Main
	}
	return Small
}

// Keep says whether an item moves to the new end of the main queue, and with what heat.
// Heat falls with each round there, so a cleaner always comes to an item that it may evict.
func (r Rules) Keep(it *Item) (heat uint8, keep bool) {
	switch {
	case it.Queue == Main:
		return max(it.Heat, 1) - 1, it.Heat > 0
	case it.Size < r.tinyBelow:
		// A hit is worth the same whatever its size, and this one costs little room to wait for.
		return min(it.Heat+tinyHeat, MaxHeat), true
	case it.Heat == 1 && it.Fetched:
		return 0, int(it.Chance) < r.promoteBelow
	}
	// Hits soon after a write say little about later ones, so they buy no further rounds.
	return 0, it.Heat > 0
}

// SmallShare is the part of the live bytes that the small queue may take.
func (r *Rules) SmallShare() float64 { return r.smallShare }
