//go:build !race

// One thread gives the race detector nothing to find, and it would take twenty times as long.

package store

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/slow"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/offload"
	"github.com/warmshelf/warmshelf/internal/store/record"
	"github.com/warmshelf/warmshelf/internal/valuetest"
)

type modelItem struct {
	value       []byte
	flags       uint32
	expiry      Expiry
	cas         uint64
	held, stale bool
}

// A model is a plain map beside the store. Under pressure it learns of evictions by looking,
// so a miss is allowed and any other difference is not.
type model struct {
	*fixture
	rand             *rand.Rand
	items            map[string]*modelItem
	lastCAS          map[string]uint64
	noise            []byte
	keys             int
	largest          int
	pressure         bool
	workers          []*fixture // each step is taken by one of them
	pins             []pin
	current, evicted string // the key of this step, and the same once it is evicted
}

// A pin is a reader that was left open, and the bytes that it must still give.
type pin struct {
	reader Reader
	stream *Stream // instead, if the value was encoded
	want   []byte
}

func TestRepliesMatchAModel(t *testing.T) {
	slow.Test(t)
	for name, c := range map[string]struct {
		limit                  int64
		keys, largest, workers int
		pressure, text         bool
		flash                  int64
	}{
		"ample memory, few keys":       {64 * mib, 50, 100_000, 2, false, false, 0},
		"ample memory, many keys":      {64 * mib, 30_000, 600, 16, false, false, 0},
		"pressure, small values":       {2 * mib, 40_000, 400, 4, true, false, 0},
		"pressure, values of pages":    {2 * mib, 3000, 300_000, 1, true, false, 0},
		"ample memory, long joins":     {256 * mib, 20, 600_000, 2, false, false, 0},
		"compression, small values":    {2 * mib, 40_000, 1500, 4, true, true, 0},
		"compression, values of pages": {4 * mib, 4000, 150_000, 2, true, true, 0},
		"ample flash":                  {4 * mib, 6000, 100_000, 2, false, false, 256 * mib},
		"full flash, values of pages":  {2 * mib, 6000, 100_000, 2, true, false, 4 * mib},
		"full flash, compression":      {2 * mib, 40_000, 3000, 4, true, true, 1 * mib},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFlashFixture(t, Options{Limit: c.limit, MaxValue: 2 * c.largest, Compression: FastCompression}, c.flash)
			m := &model{
				fixture: f, rand: newRand(t),
				items: map[string]*modelItem{}, lastCAS: map[string]uint64{}, noise: make([]byte, 2*c.largest),
				keys: c.keys, largest: c.largest, pressure: c.pressure,
			}
			for i := range m.noise {
				m.noise[i] = byte(m.rand.Uint32())
			}
			for range c.workers {
				m.workers = append(m.workers, m.another())
			}
			m.store.OnEviction(func(it *Item) {
				if string(it.Key()) == m.current {
					m.evicted = m.current
				}
			})
			// Tokens outgrow the short header on the way.
			m.store.table.ResumeCAS(record.MaxShortCAS - 100_000)
			steps := min(200_000, 12_000_000_000/c.largest)
			if c.flash > 0 {
				steps /= 2 // each read waits for the disk
			}
			for step := range steps {
				if c.text && step%2000 == 0 {
					m.noise = valuetest.Text(step/10_000, step, len(m.noise))
				}
				m.step()
				if step%(steps/10) == 0 {
					m.closePins(0)
					m.verify()
				}
				if step == steps/4*3 {
					m.Flush(Past)
					clear(m.items)
				}
			}
			for name := range m.items {
				m.compare(name)
			}
			m.closePins(0)
			m.verify()
			if evicted := m.total(counts.Evicted); (evicted > 0) != c.pressure {
				t.Fatalf("%d evictions", evicted)
			}
			if c.flash > 0 && (m.total(counts.FlashHits) < 100 || m.total(counts.Recaches) < 10 || m.total(counts.FlashMisses) > 0 || c.pressure && m.total(counts.Rescues) == 0) {
				t.Fatalf("%d hits on flash, %d misses, %d returns and %d rescues", m.total(counts.FlashHits), m.total(counts.FlashMisses), m.total(counts.Recaches), m.total(counts.Rescues))
			}
			if c.text && (m.total(counts.Compressions) < 1000 || m.total(counts.Expansions) < 10) {
				t.Fatalf("%d values were compressed, and %d expanded", m.total(counts.Compressions), m.total(counts.Expansions))
			}
		})
	}
}

func (m *model) someValue() []byte {
	size := m.rand.IntN(300)
	switch n := m.rand.IntN(100); {
	case n < 15:
		return strconv.AppendUint(nil, m.rand.Uint64()>>m.rand.IntN(64), 10)
	case n < 20:
		size = m.rand.IntN(m.largest)
	case n < 25:
		size = (1+m.rand.IntN(3))*PageSize - 300 + m.rand.IntN(310)
	case n < 30:
		size = m.rand.IntN(PageSize)
	}
	return m.noise[m.rand.IntN(m.largest):][:size%m.largest]
}

func (m *model) someExpiry() Expiry {
	return m.Expiry([]int64{0, 0, 0, -1, 1, 5, 1000, math.MaxUint32}[m.rand.IntN(8)])
}

// compare checks one key and returns what the model has for it.
func (m *model) compare(name string) *modelItem {
	want := m.items[name]
	if want != nil && want.expiry.Reached(m.thread.Now().Tick) {
		want = nil
	}
	e := m.lockWithValue(m.key(name))
	defer e.Unlock()
	switch {
	case e.Record() == nil && (want == nil || m.pressure):
		delete(m.items, name)
		return nil
	case e.Record() == nil || want == nil:
		m.t.Fatalf("%s: the store has it: %v, the model: %v", name, e.Record() != nil, want != nil)
	}
	it := m.item.describe(e)
	if !bytes.Equal(it.AppendValue(nil), want.value) || it.Flags() != want.flags || it.Expiry() != want.expiry ||
		e.Record().Is(record.Hold) != want.held || it.Stale() != want.stale || want.cas != 0 && it.CAS() != want.cas {
		m.t.Fatalf("%s: got %+v, want %d bytes and %+v", name, e.Record().Header(), len(want.value), modelItem{nil, want.flags, want.expiry, want.cas, want.held, want.stale})
	}
	if want.cas = it.CAS(); want.cas < m.lastCAS[name] {
		m.t.Fatalf("%s: the token fell", name)
	}
	m.lastCAS[name] = want.cas
	return want
}

func (m *model) lockWithValue(k *Key) *items.Entry {
	for {
		e, _ := m.thread.Lock(k)
		if !e.IsItem() || !e.IsStub() {
			return e
		}
		var status Status
		if m.item.fromFlash, status = m.unpacker.fromFlash(k, e); status != OnFlash {
			return e
		}
		e.Unlock()
		m.awaitsFlash(m.unpacker.read(k, offload.ToReply))
	}
}

// expect reports whether the operation took place. Making room for it may evict its own item.
func (m *model) expect(name string, got, want Status) bool {
	if got != want && (!m.pressure || got != NotFound && got != NotStored || m.compare(name) != nil) {
		m.t.Fatalf("%s: status %d, want %d", name, got, want)
	}
	return got == OK
}

func (m *model) newVersion(name string, it *modelItem) {
	if m.lastCAS[name]++; it.cas != 0 && it.cas < m.lastCAS[name] {
		m.t.Fatalf("%s: the token did not rise", name)
	}
	m.items[name] = it
}

// pin leaves a reader open while the item is overwritten, extended, deleted, evicted or flushed.
func (m *model) pin(name string, want []byte) {
	it, _, _ := m.Get(m.key(name), PageSize)
	p := pin{want: want}
	if it.Compressed() {
		p.stream = new(Stream)
		it.OpenStream(p.stream)
	} else {
		p.reader, p.want = it.Pin(), want[:len(want)-len(it.AppendTail(nil))]
		p.want = p.want[p.reader.Discard(m.rand.IntN(len(p.want))):]
	}
	it.Release()
	m.pins = append(m.pins, p)
	m.closePins(2)
}

func (m *model) closePins(keep int) {
	for ; len(m.pins) > keep; m.pins = m.pins[1:] {
		p := &m.pins[0]
		got := make([]byte, len(p.want)+1)
		for got = got[:p.reader.Copy(got)]; p.stream != nil && p.stream.Len() > 0; {
			got = m.AppendBlock(got, p.stream)
		}
		if !bytes.Equal(got, p.want) {
			m.t.Fatal("a pinned value has changed")
		}
	}
}

func (m *model) step() {
	m.fixture = m.workers[m.rand.IntN(len(m.workers))]
	m.Begin()
	n := m.rand.IntN(m.keys)
	name := fmt.Sprint(n) + strings.Repeat("k", []int{0, 7, 20, 244}[n%4])
	m.current, m.evicted = name, ""
	for m.mover != nil && (!m.pressure || m.rand.IntN(50) == 0) && m.mover.Step(1) { // under pressure it falls behind
	}
	old := m.compare(name)
	if m.unpacker.client != nil {
		defer m.unpacker.client.Close()
		if m.rand.IntN(2) == 0 {
			m.unpacker.client.Close() // so that the operation has to load it itself
		}
	}
	found := NotFound
	if old != nil && !old.held {
		found = OK
	}
	switch op := m.rand.IntN(100); {
	case op < 55:
		m.put(name, old, found == OK)
	case op < 70:
		if got := m.get(name); (got != nil) != (found == OK && m.evicted == "") || got != nil && !bytes.Equal(got, old.value) {
			m.t.Fatalf("%s: wrong value", name)
		} else if len(got) >= PageSize {
			m.pin(name, got)
		}
	case op < 80:
		f := Fetch{Room: AnyLength, Touch: true, Expiry: m.someExpiry()}
		if got := new(Fetched); m.expect(name, m.Fetch(m.key(name), &f, got), found) {
			got.Item.Release()
			old.expiry = f.Expiry
		}
	case op < 90:
		m.remove(name, old, found)
	case op < 99:
		m.increment(name, old, found)
	default:
		m.advance(time.Duration(m.rand.IntN(100)) * time.Millisecond)
		m.maintain()
		m.EndBatch()
	}
}

func (m *model) put(name string, old *modelItem, exists bool) {
	p := Put{Value: m.someValue(), Expiry: m.someExpiry(), Mode: Mode(max(0, m.rand.IntN(8)-3))}
	if m.rand.IntN(2) == 0 {
		p.Flags = m.rand.Uint32()
	}
	next, want := &modelItem{value: p.Value, flags: p.Flags, expiry: p.Expiry}, OK
	switch {
	case p.Mode == Set && exists && m.rand.IntN(3) == 0:
		if p.CompareCAS, p.CAS = true, old.cas-m.rand.Uint64N(2); p.CAS != old.cas {
			want = Exists
		}
	case p.Mode == Add && old != nil, p.Mode > Add && !exists:
		want = NotStored
	case p.Mode >= Append:
		next = &modelItem{value: slices.Concat(old.value, p.Value), flags: old.flags, expiry: old.expiry}
		if p.Mode == Prepend {
			next.value = slices.Concat(p.Value, old.value)
		}
		if len(next.value) > m.store.MaxValue() {
			want = NotStored
		}
	}
	if m.rand.IntN(4) == 0 {
		p.Draft = new(Draft)
		for part := range slices.Chunk(p.Value, 1+m.rand.IntN(len(p.Value)+1)) {
			n, status := m.Write(p.Draft, part)
			for ; n == 0 && status == Delayed && m.mover != nil; n, status = m.Write(p.Draft, part) {
				m.awaitsFlash(Delayed)
			}
			if status != OK {
				m.t.Fatalf("%s: a draft has status %d", name, status)
			}
		}
		p.Value = nil
	}
	result := m.putWaiting(name, &p)
	if p.Mode == Add && result.Status == OK && m.pressure && old != nil && (old.held || m.evicted == name) {
		want = OK // making room for it evicted its own item
	}
	if m.expect(name, result.Status, want) {
		next.cas = result.CAS
		m.newVersion(name, next)
	}
}

func (m *model) remove(name string, old *modelItem, found Status) {
	var d Delete
	var next *modelItem
	switch m.rand.IntN(5) {
	case 0:
		d.HoldUntil = m.Expiry(2)
		next = &modelItem{held: true, expiry: d.HoldUntil}
	case 1:
		d.Empty, next = true, &modelItem{}
	case 2:
		if d.Invalidate, d.Touch, d.Expiry = true, true, m.someExpiry(); old != nil {
			next = &modelItem{value: old.value, flags: old.flags, expiry: d.Expiry, stale: true}
		}
	}
	if m.expect(name, m.Delete(m.key(name), &d).Status, found) {
		if delete(m.items, name); next != nil {
			m.newVersion(name, next)
		}
	}
}

func (m *model) increment(name string, old *modelItem, want Status) {
	var value uint64
	if want == OK {
		var ok bool
		if value, ok = parseCounter(old.value); !ok || len(old.value) >= PageSize {
			want = NotNumeric
		}
	}
	amount := m.rand.Uint64() >> m.rand.IntN(64)
	result := m.Count(m.key(name), &Delta{Amount: amount})
	for m.awaitsFlash(result.Status) {
		result = m.Count(m.key(name), &Delta{Amount: amount})
	}
	if !m.expect(name, result.Status, want) {
		return
	}
	if result.Value != value+amount {
		m.t.Fatalf("%s: %d + %d gave %d", name, value, amount, result.Value)
	}
	text := fmt.Sprintf("%-*d", len(old.value), result.Value)
	m.newVersion(name, &modelItem{[]byte(text), old.flags, old.expiry, result.CAS, false, old.stale && len(text) == len(old.value)})
}
