package plan

// A Step is one bounded piece of work.
type Step uint8

// The steps, the cheapest first.
const (
	// Stop says that there is nothing more to do. After a shortage it means that no page can be had.
	Stop Step = iota
	// Wait says that there is work, but that it must come later.
	Wait

	FreeFlushed // a segment that a flush left
	Sweep       // the expired records out of a segment
	MergeIndex  // two sparse tables
	SearchAll   // segments for waste
	Compact     // the segment with the most waste
	Relocate    // a segment and its chains, out of the pages that a far higher limit had

	Compress // about a page's worth of values
	Revisit  // a segment that was skipped
	Tighten  // the cold values of a segment that were compressed quickly
	PassOver // a segment that is unlikely to shrink
	Skip     // a segment that there is no time to compress

	Offload // a batch of values to flash

	EvictUnwritten // the oldest values that flash has not taken
	Evict          // the cold items of the oldest segment
	EvictAnywhere  // the cold items of any segment
	EvictHot       // all items of a segment but the spared ones
	EvictAll       // all items of the oldest segment

	steps
)

// IsLastResort reports that an answer to a shortage loses items, or gives up.
func (s Step) IsLastResort() bool {
	return s == Stop || s >= EvictUnwritten
}

// An Effort is the steps that one caller has taken toward a page. The zero value has none.
type Effort struct {
	steps  int
	taken  [steps]int
	failed [steps]bool

	// Gained is the pages that the steps have freed, less those that they took.
	Gained int
	// Skipped is the pages that compression has passed over for want of time.
	Skipped int
}

// Note counts a step, and remembers whether it found anything to do.
func (e *Effort) Note(step Step, worked bool) {
	e.steps++
	e.taken[step]++
	e.failed[step] = !worked
}

// Evictions counts the steps that were to lose items.
func (e *Effort) Evictions() (n int) {
	for _, taken := range e.taken[EvictUnwritten:] {
		n += taken
	}
	return n
}

func (e *Effort) foundNoVictim() bool {
	return e.failed[Evict] || e.failed[EvictAnywhere] || e.failed[EvictHot] || e.failed[EvictAll]
}

// may is the guard of a rule whose condition could hold although its step finds nothing to do.
func (e *Effort) may(step Step, atMost int) bool { return !e.failed[step] && e.taken[step] < atMost }
