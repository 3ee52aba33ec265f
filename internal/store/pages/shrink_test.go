package pages

import (
	"bytes"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/warmshelf/warmshelf/internal/offheap"
	"pgregory.net/rapid"
)

const (
	largeLimit = 6000
	smallLimit = 100
)

// A shrunkPool was full at largeLimit, and has been lowered to smallLimit. Its pages in use are
// spread over all that it had.
type shrunkPool struct {
	*Pool
	list  FreeList
	inUse []ID
	marks Array[[5]uint64] // not zero for any page that was taken; some entries lie in two sheets
}

func newShrunkPool(t *testing.T) *shrunkPool {
	if sheetBytes > 4<<10 {
		t.Skip("the sizes are chosen for sheets of 4 KiB")
	}
	p := &shrunkPool{Pool: NewPool()}
	t.Cleanup(p.Close)
	p.allowance = 64 << 10
	p.marks.Attach(p.Pool)
	p.list = p.NewFreeList()
	p.setLimit(t, largeLimit)
	p.fill()
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(p.inUse), func(i, j int) { p.inUse[i], p.inUse[j] = p.inUse[j], p.inUse[i] })
	p.setLimit(t, smallLimit)
	for p.ReleaseSurplus() || p.Usage().Excess > 0 {
		p.freeOldest()
		p.list.Retire(1)
	}
	return p
}

func (p *shrunkPool) setLimit(t *testing.T, pages int) {
	if err := p.SetLimit(pages); err != nil {
		t.Fatal(err)
	}
}

func markOf(id ID) [5]uint64 { return [5]uint64{0: uint64(id), 4: uint64(id)} }

func (p *shrunkPool) fill() {
	for p.list.Fill(1) {
		id := p.list.Take()
		*p.marks.At(id) = markOf(id)
		p.inUse = append(p.inUse, id)
	}
}

func (p *shrunkPool) freeOldest() {
	p.list.Give(p.inUse[0])
	p.inUse = p.inUse[1:]
}

// turnOver frees each page and fills it again, as a full cache does.
func (p *shrunkPool) turnOver() {
	for range len(p.inUse) {
		p.freeOldest()
		p.fill()
	}
}

func (p *shrunkPool) expectWithinLimit(t *testing.T) {
	t.Helper()
	resident := p.Usage().Resident*Size + p.residentEntryBytes()
	if allowed := smallLimit*(Size+p.entryBytes) + p.allowance + Size; resident > allowed {
		t.Errorf("%d bytes are resident, and %d are allowed", resident, allowed)
	}
	for _, id := range p.inUse {
		if *p.marks.At(id) != markOf(id) {
			t.Fatalf("page %d is in use and has lost its entry", id)
		}
	}
	if p.ReleaseSurplus() || p.Usage().Excess != 0 {
		t.Errorf("there is still work to do: %+v", p.Usage())
	}
}

func TestEntriesThatStayAfterAShrinkAreCharged(t *testing.T) {
	p := newShrunkPool(t)
	p.expectWithinLimit(t)
	if limit := p.Usage().Limit; limit >= smallLimit || len(p.inUse) > limit {
		t.Errorf("the limit is %d, with %d pages in use", limit, len(p.inUse))
	}
}

func TestOneTurnoverAfterAShrinkFreesTheEntriesAndEndsTheCharge(t *testing.T) {
	p := newShrunkPool(t)
	p.turnOver()
	p.expectWithinLimit(t)
	if highest := slices.Max(p.inUse); p.IsHigh(highest) || len(p.inUse) != smallLimit {
		t.Errorf("%d pages are in use, up to page %d", len(p.inUse), highest)
	}
	// A sheet that the system really took back reads as zero. The last is shared with untouched pages.
	if runtime.GOOS == "linux" && !offheap.Race {
		for id := ID(1000); id < largeLimit-200; id++ {
			if *p.marks.At(id) != markOf(0) {
				t.Fatalf("the entry of page %d is still resident", id)
			}
		}
	}
}

func TestAShrunkPoolGrowsAgainIntoItsOldPages(t *testing.T) {
	p := newShrunkPool(t)
	p.turnOver()
	p.setLimit(t, largeLimit)
	p.fill()
	slices.Sort(p.inUse)
	if distinct := len(slices.Compact(p.inUse)); distinct != largeLimit || p.Touched() != largeLimit+1 || p.releasedEntryBytes != 0 {
		t.Errorf("it has %d of %d pages, and counts %d bytes of entries as released", distinct, p.Touched()-1, p.releasedEntryBytes)
	}
}

func TestADraftReceivesItsBytesInExchangedPages(t *testing.T) {
	p := newShrunkPool(t)
	for len(p.inUse) > 0 {
		p.freeOldest()
	}
	var d Draft
	want := noise[:20*Size+100]
	receive(t, &p.list, &d, want[:100], 5*Size)
	receive(t, &p.list, &d, want[100:], len(want))
	for id, n := ID(d.chain), p.Pages(d.chain); n > 0; id, n = p.links.At(id).next, n-1 {
		if p.IsHigh(id) {
			t.Errorf("the draft has the high page %d", id)
		}
	}
	if !bytes.Equal(readAll(d.Finish(), Size), want) {
		t.Error("the draft gave other bytes than it received")
	}
}

func TestAPageSetAgreesWithAMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var set pageSet
		model := map[ID]bool{}
		for range 10 {
			first := ID(rapid.IntRange(1, 300).Draw(t, "first"))
			last := first + ID(rapid.IntRange(0, 150).Draw(t, "more"))
			hadAll, hasAll := true, set.hasAll(first, last)
			for id := first; id <= last; id++ {
				if !model[id] {
					hadAll = false
					model[id] = true
					set.add(id)
				}
			}
			lowest := first
			for id := range model {
				lowest = min(lowest, id)
			}
			if hasAll != hadAll || set.lowest() != lowest || set.count != len(model) {
				t.Fatalf("hasAll is %v, the lowest %d and the count %d; want %v, %d and %d", hasAll, set.lowest(), set.count, hadAll, lowest, len(model))
			}
			gone := first + ID(rapid.IntRange(0, int(last-first)).Draw(t, "gone"))
			set.remove(gone)
			delete(model, gone)
		}
	})
}

func TestALoweredLimitReleasesTheRestOfAHugePage(t *testing.T) {
	p := NewPool()
	defer p.Close()
	if err := p.SetLimit(4 * hugePage); err != nil {
		t.Fatal(err)
	}
	const lowered = hugePage / 2
	within, beyond := p.Bytes(ID(lowered).At(0)), p.Bytes(ID(lowered+1).At(0))
	within[0], beyond[0] = 1, 1 // resident, as in a huge page; released memory reads as zeroes
	if err := p.SetLimit(lowered); err != nil {
		t.Fatal(err)
	}
	releaseZeroes := runtime.GOOS == "linux" && !offheap.Race
	if within[0] != 1 || (releaseZeroes && beyond[0] != 0) {
		t.Errorf("the last page within the limit has %d, and the first beyond it %d", within[0], beyond[0])
	}
}
