//go:build !race

// One thread gives the race detector nothing to find, and it would take twenty times as long.

package store

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/slow"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/valuetest"
)

func newCompressing(t *testing.T, limit int64) *fixture {
	return newFixture(t, Options{Limit: limit, Compression: FastCompression})
}

func (f *fixture) fillText(schema, from, count, size int) {
	for i := from; i < from+count; i++ {
		f.set(name(i), valuetest.Text(schema, i, size), 0)
	}
}

func (f *fixture) expectText(schema, from, count, size int) {
	f.t.Helper()
	for i := from; i < from+count; i++ {
		if !bytes.Equal(f.get(name(i)), valuetest.Text(schema, i, size)) {
			f.t.Fatalf("item %d is gone or wrong", i)
		}
	}
}

func (f *fixture) inspect(name string, look func(*Item)) {
	var got Fetched
	if f.Fetch(f.key(name), &Fetch{Room: AnyLength, NoBump: true}, &got) != OK {
		f.t.Helper()
		f.t.Fatalf("%s is gone", name)
	}
	defer got.Item.Release()
	look(got.Item)
}

func (f *fixture) isEncoded(name string) (is bool) {
	f.inspect(name, func(it *Item) { is = it.Compressed() })
	return is
}

func TestValuesAreCompressedOnlyOnceMemoryIsShortAndBeforeAnyIsEvicted(t *testing.T) {
	slow.Test(t)
	const limit = 32 * mib
	for _, size := range []int{200, 1000, 10_000, PageSize, 50_000, 500_000} {
		for _, noEvict := range []bool{false, true} {
			t.Run(fmt.Sprint(size, noEvict), func(t *testing.T) {
				f := newFixture(t, Options{Limit: limit, Compression: FastCompression, NoEvict: noEvict})
				fitting := limit * 84 / 100 / (nameLen + size + 40)
				f.fillText(0, 0, fitting, size)
				if f.tidy(); f.total(counts.Compressions) != 0 || f.store.Stats().CompressionMemory != 0 {
					t.Fatal("compression began while the items fitted")
				}
				f.fillText(0, fitting, fitting*3/2, size)
				if f.verify(); f.total(counts.Evicted) != 0 || f.total(counts.Bytes) > limit {
					t.Fatalf("%d evictions, and %d bytes, of which %+v are compressed", f.total(counts.Evicted), f.total(counts.Bytes), f.store.Stats().Compressed)
				}
				f.expectText(0, 0, fitting*5/2, size)
			})
		}
	}
}

func TestACompressedItemLooksAndActsAsBefore(t *testing.T) {
	for _, size := range []int{300, PageSize - 1, PageSize, 200_000} {
		f := newCompressing(t, 8*mib)
		const skipped = 2000 // the first values are only sampled
		f.fillText(0, 0, skipped, 300)
		value := append([]byte("41 "), valuetest.Text(0, 1, size-3)...)
		keys := []string{"append", "prepend", "touch", "incr", "cas", "stale"}
		describe := func(key string) (text string) {
			f.inspect(key, func(it *Item) {
				text = fmt.Sprint(it.Len(), it.Size(), it.Class(), it.Flags(), it.CAS(), it.Expiry(), it.Fetched(), it.Idle())
			})
			return text
		}
		var before []string
		for _, key := range keys {
			f.Put(f.key(key), &Put{Value: value, Flags: 9})
			before = append(before, describe(key))
		}
		f.fillText(0, skipped, 30_000, 300)
		for i, key := range keys {
			if !f.isEncoded(key) || describe(key) != before[i] || !bytes.Equal(f.get(key), value) {
				t.Fatalf("%d bytes: %s was %s, and is %s; compressed: %v", size, key, before[i], describe(key), f.isEncoded(key))
			}
		}

		f.Put(f.key("append"), &Put{Mode: Append, Value: []byte("end")})
		f.Put(f.key("prepend"), &Put{Mode: Prepend, Value: []byte("start")})
		var got Fetched
		f.Fetch(f.key("touch"), &Fetch{Room: AnyLength, Touch: true, Expiry: f.Expiry(100)}, &got)
		token := got.Item.CAS()
		got.Item.Release()
		f.Put(f.key("cas"), &Put{Value: []byte("new"), CompareCAS: true, CAS: token + 2})
		f.Delete(f.key("stale"), &Delete{Invalidate: true, Touch: true, Expiry: f.Expiry(100)})
		counted := value
		if status := f.Count(f.key("incr"), &Delta{Amount: 1}).Status; size < PageSize {
			counted = fmt.Appendf(nil, "%-*d", size, 42)
		} else if status != NotNumeric {
			t.Errorf("%d bytes: incr has status %d", size, status)
		}
		for i, want := range [][]byte{slices.Concat(value, []byte("end")), slices.Concat([]byte("start"), value), value, counted, []byte("new"), value} {
			if !bytes.Equal(f.get(keys[i]), want) {
				t.Errorf("%d bytes: wrong value after %s", size, keys[i])
			}
		}
		f.verify()
	}
}

func TestValuesThatAreReadOftenStayPlainOrBecomeSo(t *testing.T) {
	f := newCompressing(t, 16*mib)
	const size, hot, first = 1000, 100, 1000
	read := func(from int) {
		f.expectText(0, from, hot, size)
		f.EndBatch()
	}
	f.fillText(0, 0, first+2*hot, size)
	for next := first + 2*hot; next < 30_000; next += 100 {
		f.fillText(0, next, 100, size)
		read(first)
	}
	if f.total(counts.Expansions) != 0 || !f.isEncoded(name(first+hot)) {
		t.Fatalf("hot values were compressed %d times, or cold ones were not", f.total(counts.Expansions))
	}
	for range 600 {
		for i := range hot {
			f.get(name(first + hot + i))
			f.EndBatch()
		}
	}
	for i := range 2 * hot {
		if f.isEncoded(name(first + i)) {
			t.Fatalf("hot item %d is compressed", i)
		}
	}
	f.verify()
}

func TestReadingEverythingOftenEvictsNothing(t *testing.T) {
	slow.Test(t)
	f := newCompressing(t, 8*mib)
	const count, size = 20_000, 1000
	f.fillText(0, 0, count, size)
	for range 40 {
		for i := range count {
			f.get(name(i))
			f.EndBatch()
		}
	}
	if f.verify(); f.total(counts.Evicted) != 0 || f.total(counts.Expansions) < count/5 {
		t.Errorf("%d evictions for %d expansions", f.total(counts.Evicted), f.total(counts.Expansions))
	}
}

// A tickingClock moves by a nanosecond at each reading, so that the time of compression counts its steps.
type tickingClock struct{ *clock.Manual }

func (c tickingClock) Elapsed() time.Duration {
	c.Advance(time.Nanosecond)
	return c.Manual.Elapsed()
}

func TestValuesThatDoNotShrinkCostNoMemoryAndFewAttempts(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for kind, spell := range map[string]func([]byte) []byte{
		"random": func(b []byte) []byte { return b },
		"base64": func(b []byte) []byte { return base64.StdEncoding.AppendEncode(nil, b) },
	} {
		clk := tickingClock{clock.NewManual(time.Unix(1_800_000_000, 0))}
		f, value := newFixture(t, Options{Limit: 8 * mib, Compression: FastCompression, Clock: clk}), make([]byte, 600)
		for i := range 100_000 {
			_, _ = random.Read(value)
			f.set(name(i), spell(value), 0)
		}
		steps := int(f.total(counts.CompressionNanoseconds))
		if written := 100_000 * len(value) / PageSize; f.store.Stats().CompressionMemory != 0 || steps > written/20 {
			t.Errorf("%s: %d of %d pages were examined, and %d bytes set aside", kind, steps, written, f.store.Stats().CompressionMemory)
		}
		f.fillText(0, 0, 30_000, 600)
		if f.tidy(); f.store.Stats().Compressed.Items < 15_000 {
			t.Errorf("after %s values, %d others were compressed", kind, f.store.Stats().Compressed.Items)
		}
	}
}

func TestDictionariesRetireWithTheirItemsAndAStreamKeepsItsOwn(t *testing.T) {
	slow.Test(t)
	f := newCompressing(t, 4*mib)
	const size, count = 500, 30_000
	f.fillText(0, 0, 1000, size)
	f.set("long", valuetest.Text(0, 0, 200_000), 0)
	f.fillText(0, 1000, 10_000, size)
	var stream Stream
	hasDictionary := false
	f.inspect("long", func(it *Item) {
		hasDictionary = it.Compressed() && it.entry.Descriptor().Dictionary != 0
		it.OpenStream(&stream)
	})
	if !hasDictionary || !f.Park(&stream, 0) {
		t.Fatal("the long value has no dictionary")
	}
	for schema := 1; schema < 15; schema++ {
		for from := schema * count; from < (schema+1)*count; from += 1000 {
			f.fillText(schema, from, 1000, size)
			f.advance(time.Second)
			f.tidy()
		}
		if stats := f.store.Stats(); stats.Compressed.PlainBytes < 5*stats.Compressed.Bytes/2 {
			t.Fatalf("schema %d: %+v with %d dictionaries", schema, stats.Compressed, stats.Dictionaries)
		}
	}
	f.Flush(Past)
	if stats := f.store.Stats(); stats.Dictionaries != 0 || stats.CompressionMemory != 0 || stats.Compressed != (items.Portion{}) {
		t.Errorf("a flush left %d dictionaries, %d bytes for them and %+v", stats.Dictionaries, stats.CompressionMemory, stats.Compressed)
	}
	var got []byte
	for stream.Len() > 0 {
		got = f.AppendBlock(got, &stream)
	}
	if stream.Close(); !bytes.Equal(got, valuetest.Text(0, 0, 200_000)) {
		t.Error("the stream gave other bytes")
	}
	f.verify()
}

// A workClock moves with each value that a thread stores or compresses.
type workClock struct {
	*clock.Manual
	thread *items.Thread
}

func (c *workClock) Elapsed() time.Duration {
	if c.thread == nil {
		return 0
	}
	var sum counts.ClassCounts
	sum.Include(&c.thread.Counts)
	return time.Duration(sum.Total(counts.Sets)+4*sum.Total(counts.Compressions)) * 10 * time.Microsecond
}

func TestCompressionKeepsToItsShareOfTimeAndThenEvicts(t *testing.T) {
	clk := &workClock{Manual: clock.NewManual(time.Unix(1_800_000_000, 0))}
	f := newFixture(t, Options{Limit: 8 * mib, Compression: FastCompression, Clock: clk})
	clk.thread = f.thread
	f.fillText(0, 0, 70_000, 1000)
	spent, elapsed := time.Duration(f.total(counts.CompressionNanoseconds)), clk.Elapsed()
	const mayCatchUp = 50 * time.Millisecond
	if spent == 0 || spent > mayCatchUp+elapsed/3 || f.total(counts.Evicted) == 0 || f.total(counts.UnexaminedBytes) == 0 {
		t.Errorf("%v of %v went to compression, with %d evictions", spent, elapsed, f.total(counts.Evicted))
	}
	f.verify()
}

func TestWhatWasSkippedIsCompressedWhenThereIsTime(t *testing.T) {
	clk := &workClock{Manual: clock.NewManual(time.Unix(1_800_000_000, 0))}
	f := newFixture(t, Options{Limit: 8 * mib, Compression: FastCompression, Clock: clk})
	clk.thread = f.thread
	f.fillText(0, 0, 50_000, 1000)
	before := f.store.Stats()
	f.tidy()
	after, items := f.store.Stats(), f.total(counts.Items)
	if before.Compressed.Items > items*3/4 || f.total(counts.EvictedUnexamined) == 0 || after.Compressed.Items < items*95/100 {
		t.Errorf("of %d items, %d were compressed after the burst and %d later", items, before.Compressed.Items, after.Compressed.Items)
	}
	f.verify()
}
