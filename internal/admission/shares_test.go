package admission

import "testing"

type fakeCache struct {
	limit, pinned, unused int64
	evicting              bool
}

func (c fakeCache) Limit() int64        { return c.limit }
func (c fakeCache) Pinned() int64       { return c.pinned }
func (c fakeCache) Unused() int64       { return c.unused }
func (c fakeCache) ShortOfMemory() bool { return c.evicting }

func TestEachShareEndsAtItsBoundary(t *testing.T) {
	full := fakeCache{limit: 64 * mib}
	evicting := NewShares(full, true)
	notEvicting := NewShares(full, false)
	notEvictingWithRoom := NewShares(fakeCache{limit: 64 * mib, unused: 8 * mib}, false)
	notEvictingAndEmpty := NewShares(fakeCache{limit: 64 * mib, unused: 64 * mib}, false)
	pinning := func(n int64) *Shares { return NewShares(fakeCache{limit: 64 * mib, pinned: n}, true) }
	for _, test := range []struct {
		name   string
		allows func(bytes int64) bool
		most   int64
	}{
		{"an ordinary upload", func(n int64) bool { return !evicting.IsHugeUpload(int(n)) }, 4 * mib},
		{"the ordinary queue", func(n int64) bool { return evicting.UploadQueue(int(n)) == evicting.ordinaryQueue }, 4 * mib},
		{"no overload", func(n int64) bool { return !evicting.IsUploadOverload(n) }, 256 * mib},
		{"batching", func(n int64) bool { return pinning(n).MayBatchLongValues() }, 8 * mib},
		{"little pinned", func(n int64) bool { return !pinning(n).IsMuchPinned() }, 16 * mib},
		{"full buffers", evicting.MayUseFullBuffers, 8 * mib},
		{"full buffers under -M", notEvicting.MayUseFullBuffers, mib},
		{"spilled input", evicting.MaySpillInput, 8 * mib},
		{"spilled input under -M", notEvicting.MaySpillInput, mib},
		{"large replies", evicting.MayBuildLargeReply, 32 * mib},
		{"large replies under -M", notEvicting.MayBuildLargeReply, 4 * mib},
		{"large replies under -M with room", notEvictingWithRoom.MayBuildLargeReply, 8 * mib},
		{"large replies under -M when empty", notEvictingAndEmpty.MayBuildLargeReply, 32 * mib},
		{"buffered input", evicting.MayBufferInput, 2 * mib},
		{"enlarged buffers", evicting.MayEnlargeInputBuffer, 2*mib - 1},
		{"threads", func(n int64) bool { return ThreadsFit(n, 64*mib) }, 4 * mib},
		{"the buffer budget", func(n int64) bool { return !IsBufferBudgetNearlySpent(n, 8*mib) }, 7 * mib},
	} {
		if !test.allows(0) || !test.allows(test.most) || test.allows(test.most+1) {
			t.Errorf("%s: the share does not end at %d bytes", test.name, test.most)
		}
	}
}

func TestUploadLimits(t *testing.T) {
	for _, test := range []struct {
		name           string
		pinned, unused int64
		client         Standing
		want           int64
	}{
		{"a full cache", 0, 0, Unproven, 16 * mib},
		{"some room", 0, 20 * mib, Proven, 20 * mib},
		{"an empty cache", 0, 64 * mib, Proven, 24 * mib},
		{"a quick client", 0, 0, Quick, 28 * mib},
		{"much pinned", 40 * mib, 0, Quick, 8 * mib},
	} {
		s := NewShares(fakeCache{limit: 64 * mib, pinned: test.pinned, unused: test.unused}, true)
		if got := s.ordinaryQueue.limit(test.client); got != test.want {
			t.Errorf("%s: ordinary uploads get %d bytes, want %d", test.name, got, test.want)
		}
		if got := s.hugeQueue.limit(test.client); got != 32*mib {
			t.Errorf("%s: huge uploads get %d bytes, want half of the cache", test.name, got)
		}
	}
}

func TestPinnedPressure(t *testing.T) {
	for _, test := range []struct {
		pinned   int64
		evicting bool
		want     Pressure
	}{
		{16 * mib, true, NoPressure},
		{16*mib + 1, true, HighPressure},
		{48 * mib, true, HighPressure},
		{48*mib + 1, true, CriticalPressure},
		{64 * mib, false, NoPressure},
	} {
		s := NewShares(fakeCache{limit: 64 * mib, pinned: test.pinned, evicting: test.evicting}, true)
		if got := s.PinnedPressure(); got != test.want {
			t.Errorf("%+v: got %d", test, got)
		}
	}
}

func TestWithoutBacklogARequestDoesNotCallTheCache(t *testing.T) {
	if !NewShares(nil, true).MayUseFullBuffers(0) {
		t.Error("buffers are kept small without any backlog")
	}
}
