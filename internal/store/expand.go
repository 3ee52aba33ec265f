package store

import (
	"math/rand/v2"

	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// An encoded value becomes plain again when it is read often, or when an operation changes a part of it.

// readsPerExpansion keeps the cost of expanding values and compressing them again well below that of
// decoding them, even where all are read equally often.
const readsPerExpansion = 64

// lockPlain is lockToWrite for an operation that needs the value as it is, unless that is longer
// than some length. It locks the key whatever the outcome, which is OK, NoMemory or Loading.
func (w *Worker) lockPlain(k *Key, morePages, longest int) (*index.Entry, Status) {
	e, _ := w.lockToWrite(k, morePages)
	for isItem(e) && e.Record.Is(record.Encoded) && w.valueLen(e.Record) <= longest {
		if status := w.expand(k, e, w.store.log.Queue(e.Address), morePages); status != OK {
			return e, status
		}
	}
	return e, OK
}

// expand unlocks e meanwhile, and does nothing if the key's value has changed by the end.
func (w *Worker) expand(k *Key, e *index.Entry, to eviction.Queue, morePages int) Status {
	counter := Expansions
	if w.isOnFlash(e.Record) {
		switch counter = Recaches; w.needValue(k, e) {
		case Loading:
			return Loading
		case NotFound:
			return OK
		}
	}
	var stream Stream
	var seen witness
	var plain Draft
	tail, block := tailBuffers.Get().(*[pages.Size]byte), tailBuffers.Get().(*[pages.Size]byte)
	w.openStream(&stream, e)
	w.observe(&seen, e, tail[:0])
	e.Unlock()

	var v version
	fits := true
	for v.length = stream.Len(); fits && stream.Len() >= PageSize; {
		fits = w.copyToDraft(&plain, w.AppendBlock(block[:0], &stream))
	}
	if fits && stream.Len() > 0 {
		v.tail = w.AppendBlock(block[:0], &stream)
	}
	w.lockToWrite(k, morePages+itemlog.MaxPagesPerRecord)
	status := OK
	switch v.chain = plain.Chain(); {
	case !w.unchanged(e, &seen):
	case fits && w.affords(e, &Put{}, &v) && w.reencode(e, &v, to, nil):
		plain.GiveUpChain()
		w.counts[noClass][counter].add(1)
	default:
		status = NoMemory
	}
	plain.Discard(&w.free)
	stream.Close()
	seen.close()
	tailBuffers.Put(tail)
	tailBuffers.Put(block)
	return status
}

// noteEncodedRead picks the hot items that EndBatch expands.
func (w *Worker) noteEncodedRead(it *Item) {
	const lately = 60 // seconds
	r := it.entry.Record
	var chosen bool
	if w.isOnFlash(r) {
		chosen = r.State().Heat() >= 2 && it.Idle() < lately && w.mayRecache(it.length)
	} else {
		chosen = r.State().Heat() == record.MaxHeat && rand.Uint32()%readsPerExpansion == 0 &&
			it.length <= w.store.window(eviction.Main)*PageSize/8
	}
	if chosen {
		w.toExpand = append(append(w.toExpand, byte(len(r.Key()))), r.Key()...)
	}
}

// expandHot puts the items into the main queue's window. They thus displace others from there,
// and evict nothing while compression and flash keep up.
func (w *Worker) expandHot() {
	keys := w.toExpand
	for w.toExpand = w.toExpand[:0]; len(keys) > 0; keys = keys[1+int(keys[0]):] {
		k := Key{Bytes: keys[1:][:keys[0]]}
		k.hash = w.store.hash(k.Bytes)
		mayDecompress := w.makeRoomInWindow()
		if e, _ := w.lock(&k); isItem(e) && e.Record.Is(record.Encoded) && (mayDecompress || w.isOnFlash(e.Record)) {
			w.expand(&k, e, eviction.Main, 0)
		}
		w.unlock()
	}
}

// makeRoomInWindow lets no read be the first to evict: it needs free pages, unless writes evict anyway.
func (w *Worker) makeRoomInWindow() bool {
	s := w.store
	if !w.needsCompression() {
		return true
	}
	w.enter()
	w.compressStep()
	w.leave()
	return s.backlog(eviction.Main) <= s.window(eviction.Main)/4 && (s.pool.Spare() > s.part(8*headroomPart) || s.wasShortAt(w.now.tick))
}
