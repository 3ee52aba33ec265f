package saved

import (
	"io"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/snapshot"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/reclaim"
	"github.com/warmshelf/warmshelf/internal/store/record"
	"github.com/warmshelf/warmshelf/internal/store/value"
)

// importedSmallPercent of the cache is left to the newest unread items, as eviction leaves it.
const importedSmallPercent = 10

// An Importer fills a cache that nothing else changes meanwhile. It evicts earlier imports if it
// must, even from a cache that may not evict.
//
// A saved cache comes hottest first, and oldest first among equals. If it does not fit, the
// hottest should stay, and the newest among equals. So the items of one heat pass through the
// small queue, where the newer push the older out, and what is left of them joins the main
// queue when the next heat begins. Ordinary eviction would not do: a long run of lukewarm
// items would age the hottest away.
type Importer struct {
	reclaimer *reclaim.Reclaimer
	table     *items.Table
	thread    *items.Thread
	decoder   value.Decoder
	device    *flash.Device // nil without flash
	maxValue  int

	times expiry.Timeline
	now   int64 // Unix seconds
	heat  uint8 // of the last record
	// The dictionaries that came with the snapshot. The import itself may learn another under a
	// number that the file lacks.
	hasDictionary     [encoded.MaxDictionary + 1]bool
	leftOutCompressed bool // see Report

	draft      pages.Draft
	key        [items.MaxKey]byte
	tail, page [pages.Size]byte
}

// NewImporter returns an importer, whose last call must be Finish.
func NewImporter(sources *reclaim.Sources, device *flash.Device, maxValue int) *Importer {
	r, clock := sources.NewReclaimer(), sources.Table.Clock()
	im := &Importer{
		reclaimer: r, table: sources.Table, thread: r.Thread(), decoder: value.NewDecoder(r.Thread()),
		device: device, maxValue: maxValue, times: clock.Timeline(), now: clock.Wall().Unix(),
	}
	r.Importing(im.evict)
	return im
}

// Import stores a record with the next length bytes of stored, unless it has expired or only
// hotter items could make room.
func (im *Importer) Import(r *snapshot.Record, stored io.Reader, length int) error {
	v := items.Version{Header: im.header(r)}
	v.Length = length
	if length > im.maxValue || expiry.Tick(v.Expiry) == expiry.Past {
		return nil
	}
	key := im.table.Key(append(im.key[:0], r.Key...))
	im.beginHeat(min(r.Heat, record.MaxHeat))
	t := im.thread
	t.Enter()
	fits, err := im.readForm(&v.Form, stored)
	if fits && t.Reserve(itemlog.MaxPagesPerRecord) && (!r.Encoded || im.checkEncoded(&key, &v)) {
		im.store(&key, &v)
	}
	t.Discard(&im.draft)
	t.Leave()
	return err
}

func (im *Importer) header(r *snapshot.Record) record.Header {
	var idle int64
	if r.LastAccess != 0 {
		idle = max(0, im.now-r.LastAccess)
	}
	heat := max(min(r.Heat, record.MaxHeat), 1) - 1 // a place in the main queue stands for one hit
	h := record.Header{
		Expiry: int64(im.times.Expiry(r.ExpiresAt)), CAS: r.CAS, Flags: r.Flags,
		Access: (im.thread.Now().Second - uint32(idle)) & record.AccessMask, State: record.State(0).WithHeat(heat),
	}
	for _, mark := range marks {
		if r.State&mark.inSnapshot != 0 {
			h.State |= mark.inRecord
		}
	}
	if r.Encoded {
		h.State |= record.Encoded
	}
	return h
}

// readForm reads a long value page by page, so that it loads within the limit.
func (im *Importer) readForm(form *items.Form, stored io.Reader) (fits bool, err error) {
	readPage := func(room [][]byte) int {
		_, err = io.ReadFull(stored, room[0])
		return pages.Size
	}
	for form.Length-im.draft.Len() >= pages.Size {
		if !im.thread.Receive(&im.draft, pages.Size, 0, readPage) || err != nil {
			return false, err
		}
	}
	form.Chain, form.Tail = im.draft.Chain(), im.tail[:form.Length%pages.Size]
	_, err = io.ReadFull(stored, form.Tail)
	return err == nil, err
}

// checkEncoded decodes a compressed value once, so that no later read of it can fail. A stub
// needs the device to have resumed, and goes to the stage that flash has seen.
func (im *Importer) checkEncoded(k *items.Key, v *items.Version) (isSound bool) {
	pool := im.table.Pool()
	stored := items.Snapshot{Tail: v.Tail, Stored: v.Length, IsEncoded: true}
	defer stored.Close()
	front := v.Tail
	if v.Chain != 0 {
		stored.Pinned, front = pool.Open(v.Chain, v.Length-len(v.Tail)), pool.Front(v.Chain)
	}
	d, end, ok := encoded.Parse(front)
	if !ok || d.Length > im.maxValue {
		return false
	}
	if !d.Plain && !im.hasDictionary[d.Dictionary] {
		im.leftOutCompressed = im.leftOutCompressed || d.OnFlash
		return false
	}
	if d.OnFlash {
		v.Stage = itemlog.Offloaded
		entrySize := flash.EntrySize(len(k.Bytes), d.Stored)
		return end == v.Length && im.device != nil && im.device.Holds(flash.Location(d.Location), entrySize)
	}
	stored.Descriptor, stored.Dictionary = d, im.table.Dictionary(d.Dictionary)
	var stream value.Stream
	defer stream.Close()
	for stream.OpenSnapshot(&stored, nil); ok && stream.Len() > 0; {
		_, ok = im.decoder.TryBlock(im.page[:0], &stream)
	}
	return ok
}

func (im *Importer) store(k *items.Key, v *items.Version) {
	e, _ := im.thread.LockToWrite(k, 0)
	v.CAS = e.NextCAS(v.CAS)
	var done bool
	if e.Record() == nil {
		done = e.Insert(k, v, eviction.Small)
	} else {
		done = e.Replace(v)
	}
	if done {
		im.draft.GiveUpChain()
	}
	e.Unlock()
}

func (im *Importer) beginHeat(heat uint8) {
	if heat < im.heat {
		items.Stop(im.thread, items.Stopped.PromoteAll)
	}
	im.heat = heat
}

// evict cleans one segment. It fails if only hotter items are left.
func (im *Importer) evict() bool {
	if im.reclaimer.ShrinkImported() {
		return true
	}
	im.thread.Publish()
	bytes := im.table.QueueBytes()
	smallIsAtItsShare := bytes[eviction.Small] < (bytes[eviction.Small]+bytes[eviction.Main])/100*importedSmallPercent
	from, evenHot := eviction.Small, true
	if im.heat == 0 && smallIsAtItsShare {
		from, evenHot = eviction.Main, false
	}
	return im.reclaimer.EvictImported(from, evenHot) || (bytes[from] > 0 && items.SealAll(im.thread))
}

// Discard undoes all imports, for a snapshot that has turned out to be damaged.
func (im *Importer) Discard() { im.thread.Flush(expiry.Past) }

// Finish takes the header of the snapshot, if that much could be read, and returns the number of
// items that were kept. Those that were not count nowhere.
func (im *Importer) Finish(header snapshot.Header) (kept int64) {
	im.resumeTokens(header) // clients may hold tokens from before, even if the items are gone
	im.beginHeat(0)
	im.table.ResetCounts()
	im.thread.Enter()
	im.thread.Publish()
	im.table.RestartPolicy()
	im.thread.Publish()
	im.thread.Leave()
	var all counts.ClassCounts
	im.table.Counts(&all)
	return all.Total(counts.Items)
}

func (im *Importer) resumeTokens(header snapshot.Header) {
	im.table.ResumeCAS(max(header.NextCAS, 1) - 1)
}
