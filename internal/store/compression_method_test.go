//go:build !race

package store

import (
	"bytes"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/valuetest"
)

// A machine has one core. Each reading of its clock takes a step of time, which counts as CPU time
// while it is busy. So whatever the store times takes one step.
type machine struct {
	*clock.Manual
	step   time.Duration
	isBusy bool
	used   time.Duration
}

func (m *machine) Elapsed() time.Duration {
	m.Advance(m.step)
	if m.isBusy {
		m.used += m.step
	}
	return m.Manual.Elapsed()
}

func (m *machine) Used() time.Duration { return m.used }
func (m *machine) Quota() float64      { return 0 }
func (m *machine) Cores() float64      { return 1 }

// onMachine fixes the hash, from which the policy draws its luck, so that a run repeats exactly.
func onMachine(t *testing.T) (*fixture, *machine) {
	m := &machine{Manual: clock.NewManual(time.Unix(1_800_000_000, 0)), step: 20 * time.Microsecond}
	return newFixture(t, Options{Limit: 8 * mib, Compression: FastCompression, Clock: m, CPU: m, Hash: xxhash.Sum64}), m
}

// readPopular asks for keys with popularity 1/rank, and stores what it misses. It returns the share
// of the hits that had to be decoded.
func (f *fixture) readPopular(m *machine, random *rand.Rand, requests int) float64 {
	const keys, size = 40_000, 1000
	hits, decoded := 0, 0
	for n := range requests {
		m.Elapsed() // a request takes a step too
		i := int(math.Pow(keys, random.Float64()))
		want := valuetest.Text(0, i, size)
		switch got := f.get(name(i)); {
		case got == nil:
			f.set(name(i), want, 0)
		case !bytes.Equal(got, want):
			f.t.Fatalf("item %d is wrong", i)
		case f.isEncoded(name(i)):
			decoded++
			fallthrough
		default:
			hits++
		}
		if n%100 == 0 {
			f.maintain()
		}
	}
	return float64(decoded) / float64(hits)
}

// rest lets maintenance have the machine for some seconds.
func (f *fixture) rest(m *machine, seconds int) {
	m.isBusy = false
	for range seconds * 10 {
		m.Advance(100 * time.Millisecond)
		f.tidy()
	}
}

func TestABusyServerDecodesLessAndAnIdleOneCompressesHarderAgain(t *testing.T) {
	f, m := onMachine(t)
	random := rand.New(rand.NewPCG(1, 2))
	f.readPopular(m, random, 300_000)
	atLeisure := f.readPopular(m, random, 20_000)
	if load := f.store.Stats().ReadLoad; load != 0 {
		t.Fatalf("a read load of %d on an idle machine", load)
	}

	if compressed := f.store.Stats().Compressed.Bytes; compressed <= 4*mib { // half of the memory
		t.Errorf("only %d bytes are compressed on an idle machine", compressed)
	}

	m.isBusy = true
	f.readPopular(m, random, 250_000)
	whenBusy := f.readPopular(m, random, 20_000)
	busy := f.store.Stats()
	if busy.ReadLoad != 4 || whenBusy >= atLeisure || busy.Compressed.Bytes > 4*mib {
		t.Errorf("at a read load of %d, %.2f of the hits are decoded, and %.2f without one", busy.ReadLoad, whenBusy, atLeisure)
	}

	f.rest(m, 30)
	if load := f.store.Stats().ReadLoad; load != 4 {
		t.Errorf("a short pause brought the read load to %d", load)
	}
	evicted := f.total(counts.Evicted)
	f.rest(m, 300)
	idle := f.store.Stats()
	ratio := func(s *Stats) float64 { return float64(s.Compressed.PlainBytes) / float64(s.Compressed.Bytes) }
	if idle.ReadLoad != 0 || ratio(idle) < ratio(busy)*1.05 || f.total(counts.Evicted) != evicted {
		t.Errorf("after a long one it is %d, and the ratio has gone from %.2f to %.2f", idle.ReadLoad, ratio(busy), ratio(idle))
	}
	f.verify()
}

func TestPagesThatShrinkToTheSizeOfSessionsDoNotEvictThem(t *testing.T) {
	const pageSize, sessions = 2000, 200
	f := newCompressing(t, 8*mib)
	f.fillText(0, 1000, 20_000, pageSize)
	compressed := f.store.Stats().Compressed
	size := int(compressed.Bytes/compressed.Items) - nameLen - 20
	f.fillRandom(0, sessions, size)
	f.fillText(0, 21_000, 60_000, pageSize)
	if left := f.served(0, sessions, size); left != sessions {
		t.Errorf("%d sessions of %d bytes are left", left, size)
	}
}
