package stats

import (
	"bytes"
	"cmp"
	"hash/maphash"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/store"
)

const (
	hotSets = 64
	hotWays = 4

	hotHalfLife = 10 * time.Second
	// A key that was sampled once or twice may only have been lucky.
	minHotCount = 2.5
)

// HotKeys finds the most frequent of the keys it is shown, in fixed memory, with weight on
// the recent past. It is safe for concurrent use.
//
// A key hashes to a set of a few counters. A stranger wears the smallest of them down and
// then takes its place, so a count may be too low and is never too high.
type HotKeys struct {
	clock clock.Clock
	seed  maphash.Seed

	mu      sync.Mutex
	fadedAt time.Duration
	total   float64 // all keys shown, faded like the counts
	seconds float64 // the time in which they were shown, likewise
	counts  [hotSets][hotWays]float64
	keys    [hotSets][hotWays]keyCopy
}

type keyCopy struct {
	length uint8
	room   [store.MaxKey]byte
}

func (k *keyCopy) bytes() []byte { return k.room[:k.length] }

// NewHotKeys returns a table that has seen no key.
func NewHotKeys(clk clock.Clock) *HotKeys {
	return &HotKeys{clock: clk, seed: maphash.MakeSeed(), fadedAt: clk.Elapsed()}
}

// Add counts a key of at most store.MaxKey bytes, which it does not keep. It never allocates,
// and drops the sample where it would have to wait.
func (h *HotKeys) Add(key []byte) {
	set := maphash.Bytes(h.seed, key) % hotSets
	if !h.mu.TryLock() {
		return
	}
	defer h.mu.Unlock()
	h.fade()
	h.total++
	counts, keys, coldest := &h.counts[set], &h.keys[set], 0
	for way := range keys {
		if bytes.Equal(keys[way].bytes(), key) {
			counts[way]++
			return
		}
		if counts[way] < counts[coldest] {
			coldest = way
		}
	}
	counts[coldest]--
	if counts[coldest] <= 0 {
		counts[coldest] = 1
		keys[coldest].length = uint8(copy(keys[coldest].room[:], key))
	}
}

// fade ages all counts, at most once a second, and returns the time that is not yet applied.
func (h *HotKeys) fade() time.Duration {
	passed := h.clock.Elapsed() - h.fadedAt
	if passed < time.Second {
		return passed
	}
	kept := math.Exp2(-passed.Seconds() / hotHalfLife.Seconds())
	h.fadedAt += passed
	h.total *= kept
	h.seconds = h.seconds*kept + (1-kept)*hotHalfLife.Seconds()/math.Ln2
	for set := range h.counts {
		for way := range h.counts[set] {
			h.counts[set][way] *= kept
		}
	}
	return 0
}

// A HotKey is a key and how often it was shown lately.
type HotKey struct {
	Key       string
	Share     float64 // of all keys shown
	PerSecond float64
}

// Top returns at most n keys, the hottest first.
func (h *HotKeys) Top(n int) (top []HotKey) {
	h.mu.Lock()
	unfaded := h.fade()
	seconds := max(1, h.seconds+unfaded.Seconds())
	for set := range h.counts {
		for way, count := range h.counts[set] {
			if count >= minHotCount {
				top = append(top, HotKey{string(h.keys[set][way].bytes()), count / h.total, count / seconds})
			}
		}
	}
	h.mu.Unlock()
	slices.SortFunc(top, func(a, b HotKey) int { return cmp.Or(cmp.Compare(b.Share, a.Share), cmp.Compare(a.Key, b.Key)) })
	return top[:min(n, len(top))]
}
