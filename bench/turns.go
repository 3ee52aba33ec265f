package main

import (
	"fmt"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// tally is what was done in some turns.
type tally struct {
	counts  load.Counts
	elapsed time.Duration
	// The server's CPU time during its turns, and that together with what it used between them.
	busy, cpu time.Duration
	late      int // the requests that an open loop sent behind its schedule
}

func (t *tally) add(other tally) {
	t.counts.Add(other.counts)
	t.late += other.late
	t.elapsed, t.busy, t.cpu = t.elapsed+other.elapsed, t.busy+other.busy, t.cpu+other.cpu
}

// thousandsPer is thousands of keys for each second of the given time.
func (t tally) thousandsPer(d time.Duration) float64 {
	return float64(t.counts.Total()-t.counts[wire.Refused]) / d.Seconds() / 1e3
}

// millicores is the thousandths of one CPU that the server used.
func (t tally) millicores() float64 { return 1e3 * t.cpu.Seconds() / t.elapsed.Seconds() }

// rounds holds a tally for each run of consecutive turns. A sum, unlike the median
// of single turns, includes the work that a server does only now and then.
type rounds []tally

func (r rounds) total() (sum tally) {
	for _, t := range r {
		sum.add(t)
	}
	return sum
}

func (r rounds) samples(figure func(tally) float64) (samples report.Samples) {
	for _, t := range r {
		samples = append(samples, figure(t))
	}
	return samples
}

func (r rounds) perSecond() report.Samples {
	return r.samples(func(t tally) float64 { return t.thousandsPer(t.elapsed) })
}

func (r rounds) perCPUSecond() report.Samples {
	return r.samples(func(t tally) float64 { return t.thousandsPer(t.cpu) })
}

// turn runs one side of a comparison for about the given time.
type turn func(length time.Duration) (tally, error)

// turnLength is short because a shared machine can change speed threefold within seconds.
func (b *bench) turnLength() time.Duration {
	if b.quick {
		return 30 * time.Millisecond
	}
	return 150 * time.Millisecond
}

// halfTurns is the number of turns where there are many sides, or two figures for each.
func (b *bench) halfTurns() int { return (b.turns + 1) / 2 }

// takeTurns gives each side count turns, after one that is not counted.
func (b *bench) takeTurns(count int, sides []turn) ([]rounds, error) {
	return b.takeTurnsOf(b.turnLength(), count, sides)
}

// takeTurnsOf is takeTurns with turns of another length.
func (b *bench) takeTurnsOf(length time.Duration, count int, sides []turn) ([]rounds, error) {
	results := make([]rounds, len(sides))
	for i := range results {
		results[i] = make(rounds, min(b.rounds, count))
	}
	for n := -1; n < count; n++ {
		for i := range sides {
			// Every other time the rest go backwards, so that none always follows the same side.
			if n%2 != 0 && i > 0 {
				i = len(sides) - i
			}
			done, err := sides[i](length)
			if err != nil {
				return nil, err
			}
			if n >= 0 {
				results[i][n*len(results[i])/count].add(done)
			}
		}
	}
	return results, nil
}

// runAlone keeps one side busy for a profiler, and prints its speed each second.
func (b *bench) runAlone(name string, pid int, side turn) error {
	fmt.Printf("%s has settled and runs for %v s: pid %d\n", name, b.alone, pid)
	for end := time.Now().Add(time.Duration(b.alone) * time.Second); time.Now().Before(end); {
		var second tally
		for start := time.Now(); time.Since(start) < time.Second; {
			done, err := side(b.turnLength())
			if err != nil {
				return err
			}
			second.add(done)
		}
		fmt.Printf("  %s thousand keys/s", report.Number(second.thousandsPer(second.elapsed)))
		if second.cpu > 0 {
			fmt.Printf(", %s per CPU-second, busy %s", report.Number(second.thousandsPer(second.cpu)), second.busyShare())
		}
		if second.counts[wire.Miss] > 0 {
			fmt.Printf(", misses %s", second.missShare())
		}
		fmt.Println()
	}
	return nil
}

func (t tally) busyShare() string {
	return fmt.Sprintf("%.0f%%", 100*t.busy.Seconds()/t.elapsed.Seconds())
}

func (t tally) missRatio() float64 {
	return float64(t.counts[wire.Miss]) / float64(t.counts[wire.Miss]+t.counts[wire.Hit])
}

func (t tally) missShare() string { return fmt.Sprintf("%.1f%%", 100*t.missRatio()) }
