package duration

import (
	"testing"
	"time"
)

func TestForms(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "90": 90 * time.Second, " 10m ": 10 * time.Minute, "1h30m": 90 * time.Minute, "250ms": 250 * time.Millisecond,
		".5s": 500 * time.Millisecond, "+3µs": 3 * time.Microsecond, "-1s": -time.Second,
		"1d": 24 * time.Hour, "1.5d": 36 * time.Hour, "1w2d3h": 219 * time.Hour,
	} {
		if got, err := Parse(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "d", "1.5", "1 d", "1y", "soon", "999999d", "99999999999"} {
		if got, err := Parse(text); err == nil {
			t.Errorf("%q: got %v", text, got)
		}
	}
}
