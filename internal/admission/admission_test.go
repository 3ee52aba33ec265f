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
	first.Release()
	if huge.Granted() {
		t.Fatal("it is not alone yet")
	}
	small.Release()
	if !huge.Granted() {
		t.Fatal("it would wait for ever")
	}
}

func TestASuspendedClaimKeepsOnlyWhatHasArrived(t *testing.T) {
	q := NewQueue(func(Standing) int64 { return 25 })
	var paused, other, third, fourth Claim
	if !q.Request(&paused, 10, Unproven) || !q.Request(&other, 10, Unproven) || q.Request(&third, 10, Unproven) {
		t.Fatal("only the third should wait")
	}
	paused.Suspend(3)
	if !third.Granted() || q.Request(&fourth, 10, Proven) || paused.Resume() {
		t.Fatal("the third, and only that, should have its room")
	}
	other.Release()
	if !paused.Granted() || fourth.Granted() || paused.Wanted() != 30 {
		t.Errorf("a claim that holds memory should go first; %d bytes are wanted", paused.Wanted())
	}
}

func TestSuspendedClaimsCanFinishButOnlyOnePassesTheLimit(t *testing.T) {
	q := NewQueue(func(Standing) int64 { return 25 })
	var claims [5]Claim
	for i := range claims {
		if !q.Request(&claims[i], 9, Unproven) {
			t.Fatalf("claim %d waits", i)
		}
		claims[i].Suspend(4)
	}
	if !claims[0].Resume() {
		t.Fatal("a claim that fits waits")
	}
	claims[0].Suspend(8)
	if !claims[1].Resume() {
		t.Fatal("the claims block each other")
	}
	claims[1].Suspend(8)
	if claims[2].Resume() || !claims[1].Resume() {
		t.Fatal("the claim that has passed the limit, and only that, should go on")
	}
	claims[1].Release()
	if !claims[2].Granted() {
		t.Error("the next claim does not get its turn")
	}
}
