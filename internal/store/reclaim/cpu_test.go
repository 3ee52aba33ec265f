package reclaim

import (
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/store/plan"
)

func TestAFloodGetsASmallerShareUntilItEnds(t *testing.T) {
	const step = 100 * time.Microsecond
	var p share
	var now time.Duration
	// shareFor has pages arrive that would take so many tenths of all time.
	shareFor := func(tenths int) float64 {
		start, steps, waiting := now, 0, 0
		for ; now < start+100*time.Second; now += step {
			for waiting += tenths; waiting >= 10; waiting -= 10 {
				var cpu plan.CPU
				if p.read(now, &cpu); cpu.HasShare {
					p.spend(step, 1)
					steps++
				} else {
					p.skipped++
				}
			}
		}
		return float64(now-start) / float64(time.Duration(steps)*step)
	}
	for _, c := range [][2]int{{2, 5}, {7, 3}, {20, 6}, {30, 9}, {100, 16}, {7, 3}} {
		if part := shareFor(c[0]); part < 0.9*float64(c[1]) || part > 1.1*float64(c[1]) {
			t.Errorf("a need of %d tenths gets one part in %.1f, want %d", c[0], part, c[1])
		}
	}
}

type countedCPU struct {
	used  time.Duration
	quota float64
}

func (c *countedCPU) Used() time.Duration { return c.used }
func (c *countedCPU) Quota() float64      { return c.quota }

func TestOptionalWorkGetsWhatRequestsLeaveOfTheQuotaAndNeverUsesItUp(t *testing.T) {
	const step, periods = 100 * time.Microsecond, 100
	for requestsPercent, wantPercent := range map[time.Duration]time.Duration{0: 70, 50: 20, 90: 0} {
		cpu := &countedCPU{quota: 0.1}
		budget := cpuBudget{used: cpu.Used, cores: cpu.Quota}
		var now, optional time.Duration
		for range periods {
			before := cpu.used
			for end := now + quotaPeriod; now < end; now += step {
				cpu.used += step / 10 * requestsPercent / 100
				if wait, _ := budget.wait(func() time.Duration { return now }); wait == 0 {
					cpu.used += step
					optional += step
				}
			}
			if used := cpu.used - before; used > quotaPeriod/10 {
				t.Fatalf("with requests at %d%%, a period took %v", requestsPercent, used)
			}
		}
		if got := 100 * optional / (periods * quotaPeriod / 10); (got - wantPercent).Abs() > 1 {
			t.Errorf("with requests at %d%%, optional work got %d%%", requestsPercent, got)
		}
	}
}
