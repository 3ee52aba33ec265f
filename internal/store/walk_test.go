//go:build !race

// One thread gives the race detector nothing to find, and it would take twenty times as long.

package store

import (
	"bytes"
	"testing"

	"github.com/warmshelf/warmshelf/internal/slow"
	"github.com/warmshelf/warmshelf/internal/store/counts"
)

func TestAWalkMeetsEachLastingItemOnceWhileTablesSplitAndMerge(t *testing.T) {
	slow.Test(t)
	f, rand := newFixture(t, Options{Limit: 8 * mib, NoEvict: true}), newRand(t)
	const lasting, passing = 8000, 40_000
	f.fill(0, lasting, 10, 0)
	seen := map[string]int{}
	var cursor Cursor
	for more, filled := true, false; more; {
		more = f.Walk(&cursor, func(it *Item) bool {
			seen[string(it.Key())]++
			return false
		})
		if rand.IntN(20) > 0 {
			continue
		}
		if filled = !filled; filled {
			f.fill(lasting, passing, 10, 0)
			continue
		}
		for i := range passing {
			f.Delete(f.key(name(lasting+i)), &Delete{})
		}
	}
	for i := range lasting {
		if seen[name(i)] != 1 {
			t.Fatalf("%s was met %d times", name(i), seen[name(i)])
		}
	}
}

func TestAWalkDeletes(t *testing.T) {
	f := newFixture(t, Options{Limit: 16 * mib})
	const count = 100_000
	f.fill(0, count, 10, 0)
	for cursor := new(Cursor); f.Walk(cursor, func(it *Item) bool { return !bytes.HasSuffix(it.Key(), []byte("7")) }); {
	}
	if f.verify(); f.present(0, count) != count/10 || f.get(name(17)) == nil {
		t.Fatalf("%d items are left", f.present(0, count))
	}
}

func TestClassSizesBoundTheirClasses(t *testing.T) {
	for class := 1; class < counts.Classes-1; class++ {
		if size := counts.ClassSize(class); counts.ClassOfSize(size) != class || counts.ClassOfSize(size+1) != class+1 {
			t.Fatalf("class %d ends at %d", class, size)
		}
	}
	if counts.ClassSize(1) != 96 || counts.ClassSize(counts.Classes-1) < 1<<30+PageSize {
		t.Fatal("the classes do not cover all sizes")
	}
}

func TestAWalksStepsStaySmallWhenTheIndexGrowsUnderIt(t *testing.T) {
	f := newFixture(t, Options{Limit: 64 * mib})
	var c Cursor
	visited := 0
	visit := func(*Item) bool { visited++; return false }
	f.Walk(&c, visit)
	f.fill(0, 100_000, 0, 0)
	for more := true; more; visited = 0 {
		if more = f.Walk(&c, visit); visited > 200 {
			t.Fatalf("one step met %d items", visited)
		}
	}
}
