package eviction

import "testing"

const capacity, size = 64 << 20, 1024

// page is the tally of 16 inserts that evict as many items of one kind.
func page(kind Ghost, hits, ghostHits int64) Tally {
	t := Tally{Inserted: Amount{16, 16 * size}, Hits: hits, RepeatHits: hits}
	t.Evicted[kind], t.GhostHits[kind], t.evictedLogs = t.Inserted, ghostHits, 16*logarithm(size)
	return t
}

// turnOver inserts as much as the cache holds.
func (p *Policy) turnOver(each Tally) {
	for range capacity / each.Inserted.Bytes {
		t := each
		p.Learn(&t, capacity)
	}
}

func TestAGhostCountsOnce(t *testing.T) {
	var tally Tally
	tally.Miss(tally.Miss(ReadOnce))
	if want := (Tally{GhostHits: [ghostKinds]int64{ReadOnce: 1}}); tally != want {
		t.Fatalf("got %+v", tally)
	}
}

func TestTheShareFollowsGhostHitsAndAgesWithoutRepeatHits(t *testing.T) {
	p := New(0, capacity)
	for _, step := range []struct {
		what  string
		tally Tally
		share float64
	}{
		{"ghost hits from the main queue", page(FromMain, 100, 8), minShare},
		{"repeat hits", page(Unread, 100, 0), minShare},
		{"a scan", page(Unread, 0, 0), neutralShare},
		{"ghost hits from the small queue", page(Unread, 0, 8), maxShare},
	} {
		if p.turnOver(step.tally); p.smallShare != step.share {
			t.Fatalf("after %s the share is %v, want %v", step.what, p.smallShare, step.share)
		}
	}
}

func TestOneReadPromotesOnlyInAScanOrWhereItPays(t *testing.T) {
	for what, c := range map[string]struct {
		tally    Tally
		promoted int
	}{
		"tokens":          {page(ReadOnce, 16, 0), 0},
		"a scan":          {page(Unread, 0, 0), chances},
		"keys come again": {page(ReadOnce, 16, 4), chances - probeChances},
	} {
		p, promoted := New(0, capacity), 0
		p.turnOver(c.tally)
		for chance := range chances {
			if _, keep := new(p.Rules()).Keep(&Item{Size: size, Heat: 1, Fetched: true, Chance: uint8(chance)}); keep {
				promoted++
			}
		}
		if promoted != c.promoted {
			t.Errorf("%s: %d are promoted, want %d", what, promoted, c.promoted)
		}
		if _, keep := new(p.Rules()).Keep(&Item{Size: size, Heat: 1}); !keep {
			t.Errorf("%s: an item that was just overwritten is evicted", what)
		}
	}
}

func TestTinyItemsAreKeptOnlyWhileEvictedKeysAreMissed(t *testing.T) {
	for ghostHits, want := range []bool{false, true} {
		p := New(0, capacity)
		p.turnOver(page(Unread, 16, int64(ghostHits)))
		if _, keep := new(p.Rules()).Keep(&Item{Size: size / 10}); keep != want {
			t.Errorf("with %d ghost hits a page: kept %v", ghostHits, keep)
		}
	}
}

func TestALoadedMainQueueIsNotTheFirstVictim(t *testing.T) {
	const main = capacity * 8 / 10
	if p := New(main, capacity); new(p.Rules()).Victim(capacity-main+size, main) != Small {
		t.Fatal("the loaded items would go before new ones")
	}
}

func TestARoundCostsHeatInProportionToSize(t *testing.T) {
	p := New(0, capacity)
	p.turnOver(page(FromMain, 16, 1))
	rules := p.Rules()
	for itemSize, want := range map[int]float64{size / 8: 0.125, size / 2: 0.5, size: 1, 2 * size: 2, 100 * size: MaxHeat} {
		var cost float64
		for luck := range chances {
			heat, _ := rules.Keep(&Item{Size: itemSize, Queue: Main, Heat: MaxHeat, Luck: uint8(luck)})
			cost += float64(MaxHeat-heat) / chances
		}
		if cost < want*0.98 || cost > want*1.02+1.0/chances {
			t.Errorf("%d bytes cost %.3f, want %v", itemSize, cost, want)
		}
	}
}

func TestBandsAreSparedWhileTheyTakeLittle(t *testing.T) {
	const percent = capacity / 100
	var live [Bands]int64
	want := map[int]bool{}
	for _, band := range []struct {
		size, percent int64
		spared        bool
	}{{50, 2, true}, {100, 5, false}, {400, 4, true}, {1000, 1, false}, {4000, 80, false}, {30_000, 2, false}, {500_000, 1, true}} {
		live[BandOf(int(band.size))], want[int(band.size)] = band.percent*percent, band.spared
	}
	var rules Rules
	rules.Spare(&live, capacity)
	for size, spared := range want {
		if rules.IsSpared(size) != spared {
			t.Errorf("items of %d bytes: spared is %v", size, !spared)
		}
	}
}
