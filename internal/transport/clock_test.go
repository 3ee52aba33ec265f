package transport

import (
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
)

func TestConnectionTimeIsRealTimePlusTheJumpsOfAManualClock(t *testing.T) {
	advanced := clock.NewManual(time.Unix(0, 0))
	advanced.Advance(time.Hour)
	for _, test := range []struct {
		name       string
		injected   clock.Clock
		want, wait time.Duration
	}{
		{"the system's clock", clock.System(), time.Second, time.Minute},
		{"a standing clock", clock.NewManual(time.Unix(0, 0)), time.Second, manualClockPoll},
		{"an advanced clock", advanced, time.Hour + time.Second, manualClockPoll},
	} {
		c := newConnClock(test.injected)
		if got, wait := c.at(time.Second), c.realWait(time.Minute); got != test.want || wait != test.wait {
			t.Errorf("%s shows %v and waits %v, want %v and %v", test.name, got, wait, test.want, test.wait)
		}
	}
}
