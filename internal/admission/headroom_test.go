package admission

import (
	"testing"
	"time"
)

const mib = 1 << 20

// cache lends up to 64 MiB, and frees them when the test says so.
type cache struct {
	lent, freed int64
	now         time.Duration
}

func (c *cache) Lend(bytes int64) int64 {
	c.lent = min(bytes, 64*mib)
	return c.lent
}

func (c *cache) Owed() int64 { return max(0, c.lent-c.freed) }

func newHeadroom(limit, needed int64) (*Headroom, *cache) {
	c := &cache{now: time.Hour}
	h := NewHeadroom(c, func() time.Duration { return c.now })
	h.SetLimit(limit, needed)
	return h, c
}

func TestSocketBuffersShrinkOnlyAsFarAsTheRoomDemands(t *testing.T) {
	for _, c := range []struct{ limit, needed, open, want int64 }{
		{0, 272 * mib, 10_000, 0},
		{304 * mib, 272 * mib, 8, 0},
		{304 * mib, 272 * mib, 9, mib},
		{304 * mib, 272 * mib, 100, 128 << 10},
		{304 * mib, 272 * mib, 10_000, MinSocketBuffer},
		{9830 * mib, 8208 * mib, 400, 0},
		{1024 * mib, 1040 * mib, 8, 0},
	} {
		h, _ := newHeadroom(c.limit, c.needed)
		for range c.open {
			h.Open()
		}
		if got := h.SocketBuffer(); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestSocketBuffersGrowAgainOnlyAfterManyConnectionsHaveGone(t *testing.T) {
	h, _ := newHeadroom(304*mib, 272*mib)
	resizes := 0
	h.OnResize(func() { resizes++ })
	for range 9 {
		h.Open()
	}
	h.Close()
	h.Relax(func() {})
	if h.SocketBuffer() != mib || resizes != 1 {
		t.Errorf("%d bytes after %d resizes", h.SocketBuffer(), resizes)
	}
	for range 4 {
		h.Close()
	}
	h.Relax(func() {})
	if h.SocketBuffer() != 0 || resizes != 2 {
		t.Errorf("%d bytes after %d resizes", h.SocketBuffer(), resizes)
	}
}

func TestTheCacheLendsWhatExceedsTheRoomAndGetsItBack(t *testing.T) {
	h, c := newHeadroom(304*mib, 272*mib)
	h.Charge(32 * mib)
	if c.lent != 0 || h.MustWait() {
		t.Fatalf("%d bytes are lent although there is room", c.lent)
	}
	h.Charge(21 * mib)
	if c.lent != 22*mib || !h.MustWait() {
		t.Fatalf("%d bytes are lent; waiting: %v", c.lent, h.MustWait())
	}
	c.freed = c.lent
	if h.MustWait() {
		t.Error("connections wait although the memory is free")
	}
	h.Charge(-40 * mib)
	h.Relax(func() {
		if c.lent == 0 {
			t.Error("the cache grew before the connections' memory was released")
		}
	})
	if c.lent != 0 || h.Borrowed() != 0 {
		t.Errorf("%d bytes stay lent", c.lent)
	}
}

func TestNobodyWaitsLongForACacheThatCannotShrink(t *testing.T) {
	h, c := newHeadroom(304*mib, 272*mib)
	h.Charge(200 * mib)
	c.now += loanPatience
	h.Charge(100 * mib)
	if h.MustWait() || h.Borrowed() != 64*mib {
		t.Errorf("%d bytes are borrowed; waiting: %v", h.Borrowed(), h.MustWait())
	}
}
