package stats

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestATimedFlagCountsOnlyWhileItIsTrue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var f TimedFlag
		for _, step := range []struct {
			value bool
			want  time.Duration
		}{{false, 0}, {true, 1}, {true, 2}, {false, 2}, {true, 3}} {
			f.Swap(step.value)
			time.Sleep(time.Second) // on the bubble's clock
			if got := f.Total(); got != step.want*time.Second {
				t.Fatalf("after %v: got %v", step, got)
			}
		}
		if f.resetTotal(); f.Total() != 0 || !f.Load() {
			t.Fatal("a reset must zero the total and keep the value")
		}
	})
}
