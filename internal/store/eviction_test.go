//go:build !race

// One thread gives the race detector nothing to find, and it would take twenty times as long.

package store

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/store/counts"
)

// A client plays a pattern to a store that holds about capacity values of valueLen bytes.
type client struct {
	*fixture
	rand         *rand.Rand
	value        []byte
	gets, misses int
}

const capacity, valueLen, otherKeys = 15_000, 1000, 1 << 30

func newClient(t *testing.T) *client {
	return &client{fixture: newFixture(t, Options{Limit: 16 * mib}), rand: newRand(t), value: make([]byte, mib)}
}

func (c *client) write(i, size int) { c.set(name(i), c.value[:size], 0) }

func (c *client) read(i int) bool {
	c.Begin()
	c.gets++
	it, _, status := c.Get(c.key(name(i)), AnyLength)
	if status != OK {
		c.misses++
		return false
	}
	it.Release()
	return true
}

func (c *client) readOrRefill(i, size int) {
	if !c.read(i) {
		c.write(i, size)
	}
}

// zipf draws from 0 to n-1 with a chance of about 1/(value+1).
func (c *client) zipf(n int) int { return int(math.Pow(float64(n), c.rand.Float64())) - 1 }

func (c *client) startCounting() { c.gets, c.misses = 0, 0 }

func (c *client) expectMissesAtMost(share float64) {
	c.t.Helper()
	got := float64(c.misses) / float64(c.gets)
	if c.t.Logf("%.4f of the gets missed", got); got > share {
		c.t.Errorf("want at most %v", share)
	}
}

// readOnceLater writes the keys from first on, and reads each once, delay writes later.
func (c *client) readOnceLater(first, count, delay int) {
	for i := first; i < first+count; i++ {
		if c.write(i, valueLen); i >= delay {
			c.read(i - delay)
		}
	}
}

func (c *client) fillWithHotItems() {
	const group = capacity / 20
	for first := otherKeys; first < otherKeys+capacity*3/2; first += group {
		c.fill(first, group, valueLen, 0)
		for range 4 {
			c.present(first, group)
		}
	}
}

func TestItemsThatAreReadOnceLaterAreFound(t *testing.T) {
	for _, percent := range []int{20, 50, 85} {
		t.Run(fmt.Sprint(percent), func(t *testing.T) {
			c := newClient(t)
			c.readOnceLater(0, 4*capacity, capacity*percent/100)
			c.expectMissesAtMost(0)
		})
	}
}

func TestYesterdaysHotItemsGiveWayBeforeNewOnesAreLost(t *testing.T) {
	c := newClient(t)
	for range 15 * capacity { // which teaches the policy to favour the main queue
		c.readOrRefill(2*otherKeys+c.zipf(30*capacity), valueLen)
	}
	c.startCounting()
	c.readOnceLater(0, 3*capacity, capacity*45/100)
	c.expectMissesAtMost(0.002)
}

func TestMissesAloneMakeRoomForALongDelay(t *testing.T) {
	c := newClient(t)
	c.fillWithHotItems()
	c.readOnceLater(0, 2*capacity, capacity*3/4)
	c.startCounting()
	c.readOnceLater(2*capacity, 2*capacity, capacity*3/4)
	c.expectMissesAtMost(0)
}

func TestAHotSetStaysBesideItemsThatAreReadOnce(t *testing.T) {
	c := newClient(t)
	for i := range 5 * capacity {
		if i == 3*capacity {
			c.startCounting()
		}
		c.readOnceLater(i, 1, capacity/2)
		c.readOrRefill(otherKeys+c.zipf(capacity/5), valueLen)
	}
	c.expectMissesAtMost(0.02)
}

func TestAHotSetThatMovesMissesOnlyItsNewKeys(t *testing.T) {
	const size, period = capacity / 2, 6 * capacity / 2
	for title, start := range map[string]func(i int) int{
		"at once":  func(i int) int { return i / period * size },
		"steadily": func(i int) int { return i * size / period },
	} {
		t.Run(title, func(t *testing.T) {
			c := newClient(t)
			for i := range 5 * period {
				if i == period {
					c.startCounting()
				}
				c.readOrRefill(start(i)+c.rand.IntN(size), valueLen)
			}
			c.expectMissesAtMost(1.0/6 + 0.003)
		})
	}
}

func TestALoopThatDoesNotFitStillHits(t *testing.T) {
	const length = capacity * 5 / 4
	c := newClient(t)
	for i := range 8 * length {
		c.readOrRefill(i%length, valueLen)
	}
	c.expectMissesAtMost(0.8) // LRU misses every time
}

func TestTinyItemsOutlastLargeOnes(t *testing.T) {
	const keys = 12_000
	c := newClient(t)
	for i := range 60_000 {
		if i == 20_000 {
			c.startCounting()
		}
		key := c.zipf(keys)
		c.readOrRefill(key, int(30*math.Pow(3000, float64(key*7919%1000)/1000))) // up to 90 KB
	}
	c.expectMissesAtMost(0.23)
}

func TestIdleItemsThatTakeLittleOutlastAnyFloodOfAnotherSize(t *testing.T) {
	for _, c := range []struct{ idle, size, flood int }{{1500, 400, 30_000}, {1500, 10, 1000}, {4, 30_000, 100}} {
		f := newFixture(t, Options{Limit: 16 * mib})
		f.fill(0, c.idle, c.size, 0)
		f.fill(c.idle, 50*mib/(c.flood+nameLen), c.flood, 0)
		if f.verify(); f.present(0, c.idle) != c.idle {
			t.Errorf("%+v: %d are left", c, f.present(0, c.idle))
		}
	}
}

func TestManyTemporaryItemsAreNotCopiedOverAndOver(t *testing.T) {
	for _, temporary := range []int{2500, 20_000} { // most of the cache, and a flood
		f := newFixture(t, Options{Limit: 4 * mib})
		f.store.SetTemporaryTTL(120)
		f.fill(0, temporary, 1000, 60)
		f.fill(100_000, 20_000, 1000, 0)
		if moved, stored := f.total(counts.MovedBytes), int64(temporary+20_000)*1000; moved > 4*stored {
			t.Errorf("with %d temporary items, %d bytes were moved to store %d", temporary, moved, stored)
		}
		f.verify()
	}
}

func TestTemporaryItemsAreEvictedOnlyIfNothingElseIsLeft(t *testing.T) {
	f := newFixture(t, Options{Limit: 4 * mib})
	f.store.SetTemporaryTTL(120)
	f.fill(0, 1000, 1000, 120)
	f.fill(1000, 1000, 1000, 200)
	f.advance(100 * time.Second)
	f.fill(2000, 20_000, 1000, 0)
	if temporary, others := f.present(0, 1000), f.present(1000, 1000); temporary != 1000 || others != 0 {
		t.Errorf("%d temporary items are left, and %d others", temporary, others)
	}
	f.fill(30_000, 4500, 1000, 60) // which fails if a store is refused
	if f.verify(); f.store.table.Pool().Spare() < 0 || f.present(21_000, 1000) > 50 {
		t.Errorf("the pool has %d pages to spare, and %d lasting items are left", f.store.table.Pool().Spare(), f.present(21_000, 1000))
	}
}
