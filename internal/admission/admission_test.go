package admission

import (
	"slices"
	"testing"
)

func TestClaimsAreGrantedInRotation(t *testing.T) {
	q := NewQueue(func(Standing) int64 { return 25 })
	var holders [2]Claim
	if !q.Request(&holders[0], 10, Unproven) || !q.Request(&holders[1], 10, Unproven) || holders[0].Contended() {
		t.Fatal("claims that fit had to wait")
	}
	var waiting [8]Claim
	for i := range waiting {
		if q.Request(&waiting[i], 10, map[int]Standing{3: Proven, 4: Quick}[i]) {
			t.Fatal("the limit was passed")
		}
	}
	waiting[1].Release()
	order := []int{1}
	for holder := &holders[0]; holder != nil; {
		holder.Release()
		holder = nil
		for i := range waiting {
			if !slices.Contains(order, i) && waiting[i].Granted() {
				order, holder = append(order, i), &waiting[i]
			}
		}
	}
	holders[1].Release()
	if want := []int{3, 7, 0, 4, 6, 2, 5}; !slices.Equal(order[1:], want) || q.granted != 0 || holders[1].Contended() {
		t.Errorf("served %v, want %v; %d bytes stay granted", order[1:], want, q.granted)
	}
}

func TestASmallClaimPassesAndAHugeOneGoesAlone(t *testing.T) {
	q := NewQueue(func(Standing) int64 { return 25 })
	var first, huge, small Claim
	if !q.Request(&first, 10, Unproven) || q.Request(&huge, 100, Unproven) || !q.Request(&small, 10, Unproven) || !first.Contended() {
		t.Fatal("only the huge claim should wait")
	}
	if first.Release(); huge.Granted() {
		t.Fatal("it is not alone yet")
	}
	if small.Release(); !huge.Granted() {
		t.Fatal("it would wait for ever")
	}
}
