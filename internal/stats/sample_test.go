package stats_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/store"
	"github.com/warmshelf/warmshelf/internal/store/counts"
)

func expectNear(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= want*tolerance) {
		t.Errorf("%s: got %g, want %g within %g%%", what, got, want, 100*tolerance)
	}
}

func TestServiceTimesFallIntoBuckets(t *testing.T) {
	var times stats.ServiceTimes
	times.Add("get", stats.TimeBounds[0])
	times.Add("get", stats.TimeBounds[0]+1)
	times.Add("unheard of", time.Hour)
	all := times.Histograms()
	get := stats.Histogram{Command: "get", Sum: 2*stats.TimeBounds[0] + 1}
	get.Buckets[0], get.Buckets[1] = 1, 1
	other := stats.Histogram{Command: "other", Sum: time.Hour}
	other.Buckets[len(stats.TimeBounds)] = 1
	if all[0] != get || all[len(all)-1] != other {
		t.Errorf("got %v", all)
	}
}

func TestSamplingAllocatesNothing(t *testing.T) {
	var times stats.ServiceTimes
	clk := clock.NewManual(time.Now())
	hot, key := stats.NewHotKeys(clk), make([]byte, store.MaxKey)
	if allocations := testing.AllocsPerRun(1000, func() {
		key[0]++
		clk.Advance(100 * time.Millisecond)
		hot.Add(key)
		times.Add("set", time.Microsecond)
	}); allocations != 0 {
		t.Errorf("%v allocations per sample", allocations)
	}
}

func TestHotKeysStandOutFromNoiseAndFade(t *testing.T) {
	seed := rand.Uint64()
	t.Logf("seed %d", seed)
	random := rand.New(rand.NewPCG(seed, 0))
	clk := clock.NewManual(time.Now())
	hot := stats.NewHotKeys(clk)
	// Each second brings 1,000 keys: 300 of the first, 100 of the second and 600 that never return.
	run := func(first, second string) {
		for range 60 {
			for _, n := range random.Perm(1000) {
				key := fmt.Sprint(random.Uint64())
				if n < 300 {
					key = first
				} else if n < 400 {
					key = second
				}
				hot.Add([]byte(key))
				clk.Advance(time.Millisecond)
			}
		}
		top := hot.Top(2)
		if len(top) != 2 || top[0].Key != first || top[1].Key != second {
			t.Fatalf("got %v, want %s and %s", top, first, second)
		}
		expectNear(t, "share", top[0].Share, 0.3, 0.1)
		expectNear(t, "rate", top[0].PerSecond, 300, 0.1)
		expectNear(t, "second share", top[1].Share, 0.1, 0.1)
	}
	run("a", strings.Repeat("b", store.MaxKey))
	if top := hot.Top(10); len(top) != 2 {
		t.Errorf("keys that came once are hot: %v", top)
	}
	run("c", "d")
	clk.Advance(5 * time.Minute)
	if top := hot.Top(10); len(top) != 0 {
		t.Errorf("still hot after five idle minutes: %v", top)
	}
}

type surveyed struct {
	*stats.Surveyor
	t      *testing.T
	clock  *clock.Manual
	store  *store.Store
	worker *store.Worker
}

func newSurveyed(t *testing.T) surveyed {
	clk := clock.NewManual(time.Now())
	items, err := store.New(store.Options{Limit: 64 << 20, MaxValue: 1 << 20, Threads: 1, Clock: clk})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(items.Close)
	return surveyed{stats.NewSurveyor(items, ':', clk), t, clk, items, items.NewWorker()}
}

// fill stores n items, and returns the memory that they take.
func (s surveyed) fill(format string, n, valueLen int, seconds int64) float64 {
	s.worker.Begin()
	before := s.store.Stats().Counts.Total(counts.Bytes)
	put := store.Put{Value: make([]byte, valueLen), Expiry: s.worker.Expiry(seconds)}
	var key store.Key
	for i := range n {
		s.worker.SetKey(&key, fmt.Appendf(nil, format, i))
		if status := s.worker.Put(&key, &put).Status; status != store.OK {
			s.t.Fatalf("storing %s: status %d", key.Bytes, status)
		}
	}
	return float64(s.store.Stats().Counts.Total(counts.Bytes) - before)
}

func TestSurveyCountsASmallCacheExactly(t *testing.T) {
	s := newSurveyed(t)
	users := stats.Portion{Items: 30, Bytes: s.fill("user:%d:name", 30, 17, 60)}
	bare := stats.Portion{Items: 2, Bytes: s.fill("bare%d", 2, 300_000, 0)}
	s.fill("expired:%d", 5, 1, 1)
	s.clock.Advance(2 * time.Second)

	want := stats.Survey{Seen: 32, Complete: true, NeverExpiring: bare, Prefixes: []stats.PrefixPortion{{Portion: bare}, {Prefix: "user:", Portion: users}}}
	want.Sizes[1], want.Sizes[len(stats.SizeBounds)], want.Expiries[1] = users, bare, users
	if got := s.Survey(); fmt.Sprint(*got) != fmt.Sprint(want) {
		t.Errorf("got  %v\nwant %v", *got, want)
	}
}

func TestSurveyEstimatesALargeCache(t *testing.T) {
	s := newSurveyed(t)
	pages := s.fill("page:%d", 20_000, 1000, 3600)
	users := s.fill("user:%d", 120_000, 10, 0)
	carts := s.fill("cart:%d", 60_000, 10, 0)
	huge := s.fill("huge:%d", 1, 1<<20, 0)
	got := s.Survey()
	if got.Complete || got.Seen < 2000 || got.Seen > 10_000 {
		t.Errorf("saw %d items, complete: %v", got.Seen, got.Complete)
	}
	sizes := map[string]float64{"huge:": got.Unseen.Bytes}
	for _, p := range got.Prefixes {
		sizes[p.Prefix] += p.Bytes
	}
	expectNear(t, "pages, alone in their class", sizes["page:"], pages, 1e-9)
	expectNear(t, "one huge item, seen or not", sizes["huge:"], huge, 1e-9)
	expectNear(t, "users", sizes["user:"], users, 0.2)
	expectNear(t, "carts", sizes["cart:"], carts, 0.2)
	expectNear(t, "items that expire within an hour", got.Expiries[3].Items, 20_000, 1e-9)
}

func TestSurveyBoundsPrefixes(t *testing.T) {
	s := newSurveyed(t)
	s.fill("%d:", 3000, 1, 0)
	if got := s.Survey(); len(got.Prefixes) != 10 || got.OtherPrefixes.Items != 2990 {
		t.Errorf("got %d prefixes and %v others", len(got.Prefixes), got.OtherPrefixes.Items)
	}
}

func TestSurveyIsRateLimited(t *testing.T) {
	s := newSurveyed(t)
	s.Survey()
	s.fill("k%d", 1, 1, 0)
	s.clock.Advance(stats.SurveyInterval - 1)
	if seen := s.Survey().Seen; seen != 0 {
		t.Errorf("looked again too early, and saw %d items", seen)
	}
	s.clock.Advance(1)
	if seen := s.Survey().Seen; seen != 1 {
		t.Errorf("saw %d items after the interval, want 1", seen)
	}
}
