package items

import (
	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// levels are what one thread has added to the table, less what it has taken away. Only their sum
// over all threads means anything.
type levels struct {
	chainPages, flushedChainPages counts.Figure
	compressed, onFlash           portionLevels
	references                    [encoded.MaxDictionary + 1]counts.Figure // by dictionary
}

func (l *levels) flush() {
	l.flushedChainPages.Add(l.chainPages.Load())
	l.chainPages.Set(0)
	l.compressed.clear()
	l.onFlash.clear()
	for number := range l.references {
		l.references[number].Set(0)
	}
}

// A Portion is some of the items.
type Portion struct {
	Items      int64
	Bytes      int64 // of memory
	PlainBytes int64 // that they would take with their values as they were sent
}

type portionLevels struct{ items, bytes, plainBytes counts.Figure }

func (l *portionLevels) add(sign int64, bytes, plainBytes int) {
	l.items.Add(sign)
	l.bytes.Add(sign * int64(bytes))
	l.plainBytes.Add(sign * int64(plainBytes))
}

func (l *portionLevels) clear() {
	l.items.Set(0)
	l.bytes.Set(0)
	l.plainBytes.Set(0)
}

func (p *Portion) include(l *portionLevels) {
	p.Items += l.items.Load()
	p.Bytes += l.bytes.Load()
	p.PlainBytes += l.plainBytes.Load()
}

// account adds a record to the totals (sign 1) or takes it out of them (sign -1).
func (t *Thread) account(r record.Record, f record.Footprint, in eviction.Queue, sign int64) {
	p, size := &t.pending, int64(f.Total())
	p.bytes[in%eviction.Queues] += sign * size
	p.promised += sign * int64(len(r.Key())+f.Value+promisedItemOverhead)
	p.records += sign
	p.changed += size
	plain := f.Total()
	if !r.Is(record.Hold | record.Encoded) {
		t.countItem(f.Total(), f, sign)
	} else if r.Is(record.Encoded) {
		plain = accountEncoded(t, r, f, sign)
	}
	p.bands[eviction.BandOf(plain)] += sign * size // or large values would shrink into the band of small ones
}

// countItem changes the levels of the class that an item's plain size gives.
func (t *Thread) countItem(plainSize int, f record.Footprint, sign int64) {
	row := &t.Counts[counts.ClassOfSize(plainSize)]
	row[counts.Items].Add(sign)
	row[counts.Bytes].Add(sign * int64(f.Total()))
}

func accountEncoded(t *Thread, r record.Record, f record.Footprint, sign int64) (plain int) {
	d := t.table.descriptor(r)
	plain = plainSize(r, d.Length)
	t.countItem(plain, f, sign)
	t.levels.references[d.Dictionary].Add(sign)
	if d.OnFlash {
		t.levels.onFlash.add(sign, f.Total(), plain)
		t.table.opts.Flash.Account(len(r.Key()), d, int(sign))
	} else {
		t.levels.compressed.add(sign, f.Total(), plain)
	}
	return plain
}

// Encoded are the items whose stored bytes are not their values.
type Encoded struct {
	Compressed Portion
	OnFlash    Portion // whose Bytes are those of the stubs
}

// Saved is the memory that the items would take more if all values were plain.
func (e Encoded) Saved() int64 {
	return e.Compressed.PlainBytes - e.Compressed.Bytes + e.OnFlash.PlainBytes - e.OnFlash.Bytes
}

// Encoded sums the threads' levels.
func (t *Table) Encoded() (sum Encoded) {
	for _, thread := range t.allThreads() {
		sum.Compressed.include(&thread.levels.compressed)
		sum.OnFlash.include(&thread.levels.onFlash)
	}
	for _, p := range []*Portion{&sum.Compressed, &sum.OnFlash} { // threads are read at different moments
		*p = Portion{max(0, p.Items), max(0, p.Bytes), max(0, p.Bytes, p.PlainBytes)}
	}
	return sum
}

// References counts the records that name a dictionary. It is exact only while all threads are stopped.
func (t *Table) References(dictionary uint8) (n int64) {
	for _, thread := range t.allThreads() {
		n += thread.levels.references[dictionary].Load()
	}
	return n
}
