package transport

import (
	"runtime"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/transport/kernel"
)

func TestOnlyAServerThatOwnsItsProcessWaitsUnseenByTheScheduler(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	for _, c := range []struct {
		ownsProcess bool
		threads     int
		want        bool
	}{{true, 1, true}, {true, 2, false}, {false, 1, false}} {
		s := &Server{config: &config.Config{Threads: c.threads}, ownsProcess: c.ownsProcess}
		if got := s.mayKeepProcs(); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

// loopsOnPaper plays the waits of some loops on a clock of its own.
type loopsOnPaper struct {
	waiters
	each   []*waiter
	now    time.Duration
	pauses int
}

func newLoopsOnPaper(count int, mayKeep bool) *loopsOnPaper {
	p := &loopsOnPaper{now: time.Hour}
	p.wakeAll = func() {}
	if mayKeep {
		p.monitor.loops = int64(count)
		p.monitor.sleep = func(time.Duration) { p.pauses++ }
	}
	for range count {
		p.each = append(p.each, &waiter{all: &p.waiters, mayKeep: mayKeep})
	}
	for i := range count {
		p.wait(i)
	}
	return p
}

func (p *loopsOnPaper) wait(loop int) (time.Duration, kernel.Wait) {
	return p.each[loop].choose(forever, func() time.Duration { return p.now })
}

// pass lets time go by, and ends the waits that time out in it.
func (p *loopsOnPaper) pass(d time.Duration) {
	end := p.now + d
	for i, w := range p.each {
		for w.timeout != forever && w.beganAt+w.timeout < end {
			p.now = w.beganAt + w.timeout
			w.noteSilence(p.now, false)
			p.wait(i)
		}
	}
	p.now = end
}

// requests come to the loops in turn, and each takes the time of work.
func (p *loopsOnPaper) requests(count int, gap, work time.Duration) {
	for n := range count {
		p.pass(gap)
		loop := n % len(p.each)
		p.each[loop].noteTurn(p.now)
		p.now += work
		p.wait(loop)
	}
}

func (p *loopsOnPaper) preempt() {
	for i, w := range p.each {
		w.noteSilence(p.now, false)
		p.wait(i)
	}
}

func (p *loopsOnPaper) count(how kernel.Wait) (loops int) {
	for i := range p.each {
		if _, got := p.wait(i); got == how {
			loops++
		}
	}
	return loops
}

func TestTheLoadDecidesHowManyLoopsKeepTheirProcessors(t *testing.T) {
	for name, c := range map[string]struct {
		loops     int
		gap, work time.Duration
		keep      int
	}{
		"busy":                  {4, 10 * time.Microsecond, 0, 4},
		"busy, with long turns": {1, 0, 5 * time.Millisecond, 1},
		"steady":                {4, 200 * time.Microsecond, 0, 1},
	} {
		p := newLoopsOnPaper(c.loops, true)
		p.requests(1000, c.gap, c.work)
		if got := p.count(kernel.Keep); got != c.keep || p.pauses > 0 {
			t.Errorf("%s: %d loops keep theirs, after %d pauses", name, got, p.pauses)
		}
		p.pass(time.Second)
		if timeout := p.each[0].timeout; p.count(kernel.Release) != c.loops || timeout != forever {
			t.Errorf("%s: after the last request a loop keeps its processor, or waits only %v", name, timeout)
		}
	}
}

func TestLoopsInAnotherProgramNeverKeepTheirProcessors(t *testing.T) {
	for gap, want := range map[time.Duration]kernel.Wait{time.Microsecond: kernel.Offer, 10 * time.Millisecond: kernel.Release} {
		p := newLoopsOnPaper(4, false)
		p.requests(1000, gap, 0)
		if got := p.count(want); got != 4 {
			t.Errorf("with a gap of %v, %d loops wait in the way %d", gap, got, want)
		}
	}
}

func TestALightLoadPutsTheMonitorToSleepUntilALoopIsPreempted(t *testing.T) {
	p := newLoopsOnPaper(4, true)
	for round := 1; round <= 3; round++ {
		p.requests(200, 10*time.Millisecond, 0)
		if timeout, _ := p.wait(0); p.pauses != round || p.count(kernel.Keep) != 4 || timeout != maxUnwatchedWait {
			t.Fatalf("round %d: %d pauses, and a wait of %v", round, p.pauses, timeout)
		}
		p.preempt()
		if got := p.count(kernel.Release); got != 4 {
			t.Fatalf("round %d: %d loops release their processors", round, got)
		}
	}
}

func TestAMonitorThatKeepsWakingIsSeldomPutToSleep(t *testing.T) {
	p := newLoopsOnPaper(4, true)
	for range 1000 {
		p.requests(4, 10*time.Millisecond, 0)
		p.preempt()
	}
	if p.pauses < 2 || p.pauses > 10 {
		t.Errorf("the loops paused %d times", p.pauses)
	}
}
