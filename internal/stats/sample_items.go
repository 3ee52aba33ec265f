package stats

import (
	"bytes"
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/store"
	"github.com/warmshelf/warmshelf/internal/store/counts"
)

const (
	// SurveyInterval is the least time between two looks at the store.
	SurveyInterval = 2 * time.Second

	surveyItems    = 4096
	surveySteps    = 1024 // each holds one shard's lock for microseconds
	surveyPrefixes = 1024
	shownPrefixes  = 10
)

// The inclusive upper bounds of a Survey's buckets, in bytes and seconds. One more has no bound.
var (
	SizeBounds   = [...]int64{16, 64, 256, 1 << 10, 4 << 10, 16 << 10, 64 << 10, 256 << 10}
	ExpiryBounds = [...]int64{10, 60, 10 * 60, 60 * 60, 6 * 60 * 60, 24 * 60 * 60, 7 * 24 * 60 * 60}
)

// A Portion is an estimate of some of the items, and of the memory that they take.
type Portion struct {
	Items float64 `json:"items"`
	Bytes float64 `json:"bytes"`
}

func (p *Portion) add(more Portion) {
	p.Items += more.Items
	p.Bytes += more.Bytes
}

// A PrefixPortion is the items whose keys start alike.
type PrefixPortion struct {
	Prefix string // up to and with the delimiter; empty for keys that have none
	Portion
}

// A Survey says what is in the cache. It is shared and must not be changed.
type Survey struct {
	Seen     int     // how many items it rests on
	Complete bool    // they are all there are
	Unseen   Portion // the size classes that the sample missed, which are in no other portion

	Sizes         [len(SizeBounds) + 1]Portion // by the length of the value
	Expiries      [len(ExpiryBounds) + 1]Portion
	NeverExpiring Portion
	Prefixes      []PrefixPortion // the largest, in falling order
	OtherPrefixes Portion
}

// A Surveyor looks at the store when asked, and at no other time. It is safe for concurrent use.
type Surveyor struct {
	clock     clock.Clock
	delimiter byte

	mu      sync.Mutex
	store   *store.Store
	worker  *store.Worker
	last    *Survey
	takenAt time.Duration
}

// NewSurveyor returns a surveyor that ends prefixes at delimiter.
func NewSurveyor(items *store.Store, delimiter byte, clk clock.Clock) *Surveyor {
	return &Surveyor{clock: clk, delimiter: delimiter, store: items, worker: items.NewWorker()}
}

// Survey returns one that is less than SurveyInterval old.
func (s *Surveyor) Survey() *Survey {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now := s.clock.Elapsed(); s.last == nil || now-s.takenAt >= SurveyInterval {
		s.last, s.takenAt = s.take(), now
	}
	return s.last
}

func (s *Surveyor) take() *Survey {
	s.worker.Begin()
	all := &s.store.Stats().Counts
	seen := sample{delimiter: s.delimiter, numbers: make(map[string]int16)}
	if all.Total(counts.Items) > surveyItems {
		for step := 0; step < surveySteps && len(seen.items) < surveyItems; step++ {
			s.worker.Sample(seen.add)
		}
		return seen.scale(all)
	}
	// A walk goes by hash, so one that is cut short is a fair sample too.
	var cursor store.Cursor
	for step := 0; step < surveySteps && len(seen.items) < 2*surveyItems; step++ {
		if !s.worker.Walk(&cursor, func(it *store.Item) bool { seen.add(it); return false }) {
			return seen.scale(nil)
		}
	}
	return seen.scale(all)
}

const (
	neverExpires = -1
	otherPrefix  = -1
)

// A sighting is what a survey keeps of an item.
type sighting struct {
	size                            int32
	prefix                          int16
	class, sizeBucket, expiryBucket int8
}

type sample struct {
	delimiter byte
	items     []sighting
	classes   [counts.Classes]Portion
	prefixes  []PrefixPortion
	numbers   map[string]int16 // of the prefixes
}

func (s *sample) add(it *store.Item) {
	sizeBucket, _ := slices.BinarySearch(SizeBounds[:], int64(it.Len()))
	expiryBucket := neverExpires
	if left := it.SecondsLeft(); left >= 0 {
		expiryBucket, _ = slices.BinarySearch(ExpiryBounds[:], left)
	}
	s.classes[it.Class()].add(Portion{1, float64(it.Memory())})
	s.items = append(s.items, sighting{int32(it.Memory()), s.prefixOf(it.Key()), int8(it.Class()), int8(sizeBucket), int8(expiryBucket)})
}

func (s *sample) prefixOf(key []byte) int16 {
	prefix := key[:bytes.IndexByte(key, s.delimiter)+1]
	if number, known := s.numbers[string(prefix)]; known {
		return number
	}
	if len(s.prefixes) == surveyPrefixes {
		return otherPrefix
	}
	name, number := string(prefix), int16(len(s.prefixes))
	s.numbers[name], s.prefixes = number, append(s.prefixes, PrefixPortion{Prefix: name})
	return number
}

// scale lets the items seen of each size class stand for the store's true count of that class.
// With one factor for all, a single large item would swing the result. Nil means all were seen.
func (s *sample) scale(all *counts.ClassCounts) *Survey {
	survey := &Survey{Seen: len(s.items), Complete: all == nil}
	totals := s.classes
	if all != nil {
		for class := range all {
			totals[class] = Portion{float64(all[class][counts.Items]), float64(all[class][counts.Bytes])}
			if s.classes[class].Items == 0 {
				survey.Unseen.add(totals[class])
			}
		}
	}
	for _, it := range s.items {
		total, seen := totals[it.class], s.classes[it.class]
		portion := Portion{total.Items / seen.Items, total.Bytes / seen.Bytes * float64(it.size)}
		survey.Sizes[it.sizeBucket].add(portion)
		if it.expiryBucket == neverExpires {
			survey.NeverExpiring.add(portion)
		} else {
			survey.Expiries[it.expiryBucket].add(portion)
		}
		if it.prefix == otherPrefix {
			survey.OtherPrefixes.add(portion)
		} else {
			s.prefixes[it.prefix].add(portion)
		}
	}
	slices.SortFunc(s.prefixes, func(a, b PrefixPortion) int {
		return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Prefix, b.Prefix))
	})
	for rank, p := range s.prefixes {
		if rank < shownPrefixes {
			survey.Prefixes = append(survey.Prefixes, p)
		} else {
			survey.OtherPrefixes.add(p.Portion)
		}
	}
	return survey
}
