package transport

import (
	"testing"
	"time"
)

func TestAPauseOfTheServerStallsNobody(t *testing.T) {
	var moving, stuck progress
	now := time.Hour
	if moving.overdue(inputPatience, now) || stuck.overdue(inputPatience, now) {
		t.Error("stalled without a last chance")
	}
	moving.add(stallBytes, now)
	stuck.add(stallBytes-1, now)
	now += lastChance
	if moving.overdue(inputPatience, now) || !stuck.overdue(inputPatience, now) {
		t.Error("just the one that took its chance should be spared")
	}
}

func TestAWaitForAdmissionNeitherCountsAgainstAClientNorRenewsItsTime(t *testing.T) {
	var p progress
	now := time.Hour
	p.restart(now)
	now += inputPatience / 2
	for range 100 {
		p.hold(now)
		now += time.Second
	}
	p.release(now)
	if p.overdue(inputPatience, now) || now-p.at != inputPatience/2 {
		t.Errorf("it has stalled for %v", now-p.at)
	}
}

func TestPatienceFallsOnlyDuringAFloodAndOnlyForStrangers(t *testing.T) {
	var s stalls
	now := time.Hour
	s.noteRefusal(now)
	if s.shorten(inputPatience, false, now) != inputPatience {
		t.Error("one stalled client is no flood")
	}
	for range 1000 {
		s.noteRefusal(now)
	}
	if s.shorten(inputPatience, false, now) != floodPatience || s.shorten(inputPatience, true, now) != inputPatience {
		t.Error("a flood should shorten the patience with strangers alone")
	}
	s.noteRefusal(now + floodMemory)
	if s.shorten(inputPatience, false, now+floodMemory) != inputPatience {
		t.Error("the flood is never forgotten")
	}
}
