package web

import "testing"

func TestShareStaysBetweenZeroAndOne(t *testing.T) {
	for _, c := range []struct{ part, whole, want float64 }{{0, 0, 0}, {1, 0, 0}, {1, 4, 0.25}, {5, 4, 1}} {
		if got := (figures{"part": c.part, "whole": c.whole}).share("part", "whole"); got != c.want {
			t.Errorf("%v of %v: got %v, want %v", c.part, c.whole, got, c.want)
		}
	}
}
