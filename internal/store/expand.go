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
const readsPerExpansion = 32

// lockPlain is lockToWrite for an operation that needs the value as it is, unless that is longer
// than some length. It locks the key whatever the outcome, which is OK or NoMemory.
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
		w.counts[noClass][Expansions].add(1)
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

// noteEncodedRead picks, by chance, the hot items that EndBatch expands.
func (w *Worker) noteEncodedRead(it *Item) {
	if it.entry.Record.State().Heat() == record.MaxHeat && rand.Uint32()%readsPerExpansion == 0 &&
		it.length <= w.store.window(eviction.Main)*PageSize/8 {
		w.toExpand = append(w.toExpand[:0], it.Key()...)
	}
}

// expandHot puts the item among the few that compression leaves alone. It thus displaces
// another of those, and evicts nothing while compression keeps up.
func (w *Worker) expandHot() {
	k := Key{Bytes: w.toExpand, hash: w.store.hash(w.toExpand)}
	w.toExpand = w.toExpand[:0]
	if s := w.store; w.needsCompression() && s.backlog(eviction.Main) > 0 {
		w.enter()
		w.compressStep()
		if w.leave(); s.backlog(eviction.Main) > s.window(eviction.Main)/4 {
			return
		}
	}
	if e, _ := w.lock(&k); isItem(e) && e.Record.Is(record.Encoded) {
		w.expand(&k, e, eviction.Main, 0)
	}
	w.unlock()
}
