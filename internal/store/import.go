package store

import (
	"io"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// A saved cache comes hottest first, and oldest first among equals. If it does not fit, the
// hottest should stay, and the newest among equals. So the items of one heat pass through the
// small queue, where the newer push the older out, and what is left of them joins the main
// queue when the next heat begins. Ordinary eviction would not do: a long run of lukewarm
// items would age the hottest away.

// importedSmallPercent of the cache is left to the newest unread items, as eviction leaves it.
const importedSmallPercent = 10

// Import stores what Export showed, with the next length bytes of value, unless only hotter
// items could make room. It evicts earlier imports if it must, even under NoEvict. Call
// FinishImport after the last. Nothing else may change the store meanwhile.
func (w *Worker) Import(k *Key, state State, value io.Reader, length int) error {
	if length > w.store.opts.MaxValue {
		return nil
	}
	heat := min(state.Heat, record.MaxHeat)
	w.beginImportedHeat(heat)
	w.pace.unlimited = true // nobody is waiting yet
	v := version{length: length, Header: record.Header{
		Expiry: int64(state.Expiry), Flags: state.Flags, Access: (w.now.second - uint32(state.Idle)) & record.AccessMask,
		State: record.State(0).WithHeat(max(heat, 1)-1) | // a place in the main queue stands for one hit
			markIf(state.Fetched, record.Fetched) | markIf(state.Stale, record.Stale) |
			markIf(state.Won, record.Won) | markIf(state.Held, record.Hold) | markIf(state.Encoded, record.Encoded),
	}}
	w.enter()
	defer w.leave()
	defer w.draft.Discard(&w.free)
	if fits, err := w.readImported(&v, value); !fits || !w.reserveImported(itemlog.MaxPagesPerRecord) {
		return err
	}
	if state.Encoded && !w.isSound(k, &v) {
		return nil
	}
	e, _ := w.lockToWrite(k, 0)
	defer e.Unlock()
	var done bool
	if v.CAS = w.nextCAS(e, state.CAS); e.Record == nil {
		done = w.insert(k, e, &v, eviction.Small)
	} else {
		done = w.replace(k, e, &v)
	}
	if done {
		w.draft.GiveUpChain()
	}
	return nil
}

// ExpectEncoded reports whether encoded values can be imported with so many dictionaries.
func (s *Store) ExpectEncoded(dictionaries int) bool {
	if s.opts.Compression == NoCompression || dictionaries > s.compression.library.Capacity() {
		return false
	}
	if dictionaries > 0 {
		s.startCompression()
	}
	s.compression.imported[encoded.NoDictionary] = true
	return true
}

// ImportDictionary comes between ExpectEncoded and the first Import.
func (s *Store) ImportDictionary(number uint8, d *encoded.Dictionary) {
	s.compression.library.Add(number, d)
	s.compression.imported[number] = true
}

// isSound decodes an imported value once, so that no later read of it can fail. A stub needs
// the device to have resumed.
func (w *Worker) isSound(k *Key, v *version) bool {
	stream := Stream{tail: v.tail}
	defer stream.Close()
	front := v.tail
	if v.chain != 0 {
		stream.pages[0], front = w.store.pool.Open(v.chain, v.length-len(v.tail)), w.store.pool.Front(v.chain)
	}
	d, blocksAt, ok := encoded.Parse(front)
	// The import itself may have learnt another dictionary under a number that the file lacks.
	if !ok || d.Length > w.store.opts.MaxValue || !d.Plain && !w.store.compression.imported[d.Dictionary] {
		return false
	}
	if device := w.store.flash.device; d.OnFlash {
		v.stage = itemlog.Offloaded
		return blocksAt == v.length && device != nil && device.Holds(flash.Location(d.Location), flash.EntrySize(len(k.Bytes), d.Stored))
	}
	dictionary := w.store.compression.library.Dictionary(d.Dictionary)
	block := tailBuffers.Get().(*[pages.Size]byte)
	defer tailBuffers.Put(block)
	for stream.startDecoding(d, blocksAt, dictionary); ok && stream.Len() > 0; {
		_, ok = w.appendBlock(block[:0], &stream)
	}
	return ok
}

func markIf(set bool, mark record.State) record.State {
	if set {
		return mark
	}
	return 0
}

// readImported reads a long value page by page, so that it loads within the limit.
func (w *Worker) readImported(v *version, value io.Reader) (fits bool, err error) {
	for v.length-w.draft.Len() >= pages.Size {
		if !w.reserveImported(1) {
			return false, nil
		}
		w.pieces = w.free.Room(w.pieces[:0], &w.draft, pages.Size)
		if _, err := io.ReadFull(value, w.pieces[0]); err != nil {
			return false, err
		}
		w.free.Commit(&w.draft, pages.Size)
	}
	v.chain, v.tail = w.draft.Chain(), w.scratch[:v.length%pages.Size]
	_, err = io.ReadFull(value, v.tail)
	return err == nil, err
}

// FinishImport returns the number of items that were kept. Those that were not count nowhere.
func (w *Worker) FinishImport() (items int64) {
	w.beginImportedHeat(0)
	w.store.ResetCounts()
	w.enter()
	w.publish()
	w.store.balance.restartPolicy(w.store.Limit())
	w.publish()
	w.leave()
	return w.store.Stats().Counts.Total(Items)
}

func (w *Worker) beginImportedHeat(heat uint8) {
	if heat < w.importedHeat {
		w.stopAll(func([]*Worker) {
			w.log.SealAll()
			w.log.ForgetHoles()
			w.store.log.PromoteAll()
			w.publishLevels()
			w.pending.move(w.store.balance.read().bytes[eviction.Small], eviction.Small, eviction.Main)
		})
	}
	w.importedHeat = heat
}

func (w *Worker) reserveImported(n int) bool {
	return w.free.Len() >= n || w.gather(n, w.evictImported)
}

// evictImported cleans one segment. It fails if only hotter items are left.
func (w *Worker) evictImported(int) bool {
	if w.compressWindows() || w.evictResident() {
		return true
	}
	w.publishLevels()
	bytes, from, how := w.store.balance.read().bytes, eviction.Small, evictingAll
	if w.importedHeat == 0 && bytes[eviction.Small] < (bytes[eviction.Small]+bytes[eviction.Main])/100*importedSmallPercent {
		from, how = eviction.Main, evicting
	}
	return w.clean(w.store.log.TakeOldest(from), how) || bytes[from] > 0 && w.log.SealAll()
}
