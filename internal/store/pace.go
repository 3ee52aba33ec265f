package store

import "time"

const (
	// A thread spends at most this part of its time on compression...
	usualShare = 3
	// ...and this part while values come so fast that all of its time would not do. Compressing a
	// few of those would cost the clients more than it saves.
	overloadedShare = 16
	// It may catch up on what it has not used of its share of this long.
	paceMemory = 150 * time.Millisecond
	paceWindow = 50 * time.Millisecond

	// After so many segments in a row with nothing to compress, it passes over more and more.
	patientSegments = 8
	maxPassedOver   = 63
)

// A pace is how much of one thread's time goes to compression.
type pace struct {
	unlimited  bool
	overloaded bool
	debt       time.Duration
	paidAt     time.Duration
	pageCost   time.Duration // when it was last known

	// In the present window.
	since, spent        time.Duration
	examined, neglected int // pages

	fruitless, toPassOver int // segments
}

func (p *pace) allows(now time.Duration) bool {
	if now-p.since >= paceWindow {
		if p.examined > 0 {
			p.pageCost = p.spent / time.Duration(p.examined)
		}
		needed := p.pageCost * time.Duration(p.examined+p.neglected)
		p.overloaded = p.neglected > 0 && needed > p.paidAt-p.since // a pause since then does not count
		p.since, p.spent, p.examined, p.neglected = now, 0, 0, 0
	}
	share := time.Duration(usualShare)
	if p.overloaded {
		share = overloadedShare
	}
	p.debt, p.paidAt = max(0, p.debt-(now-p.paidAt)/share), now
	return p.debt < paceMemory/share || p.unlimited
}

func (p *pace) spend(d time.Duration) { p.debt, p.spent = p.debt+d, p.spent+d }

// noteSegment backs off from values that do not shrink.
func (p *pace) noteSegment(fruitful bool) {
	if p.fruitless++; fruitful {
		p.fruitless = 0
	}
	p.toPassOver = min(max(p.fruitless-patientSegments, 0), maxPassedOver)
}
