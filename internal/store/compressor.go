package store

import (
	"sync"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/store/compress"
	"github.com/warmshelf/warmshelf/internal/store/eviction"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

const (
	// maxCompressed bounds the pause of an append, which has to expand the whole value.
	maxCompressed = 4 << 20
	// An item that has less time left is not worth it.
	shortLife = 2 * ticksPerSecond

	compressorMemory = 6 * pages.Size
)

// A compressor is what a worker borrows for a step of compression. No key stays locked meanwhile:
// the value is copied out, and the result is kept only if the key still has that value.
type compressor struct {
	mu sync.Mutex
	*workspace
	long     longValues
	fruitful bool // the present segment was worth a look
}

type workspace struct {
	compress.Buffers
	plain, tail, stored [pages.Size]byte
	key                 [MaxKey]byte
}

// lockCompressor prefers one that has work left. It returns nil if all are in use.
func (c *compression) lockCompressor() *compressor {
	for _, needsWork := range []bool{c.unfinished.Load() > 0, false} {
		for i := range c.compressors {
			if it := &c.compressors[i]; !it.mu.TryLock() {
				continue
			} else if needsWork && !it.long.unfinished {
				it.mu.Unlock()
			} else {
				if it.workspace == nil {
					it.workspace = new(workspace)
				}
				return it
			}
		}
	}
	return nil
}

// examine compresses the values of a queue's oldest fresh segment. It reports whether there was one.
func (w *Worker) examine(c *compressor, q eviction.Queue) bool {
	log := w.store.log
	seg := log.Advance(q, itemlog.Fresh, itemlog.Examined)
	if seg.ID == 0 {
		return false
	}
	c.fruitful = false
	w.eachLive(&seg, func(r record.Record) bool { return r.Footprint().Value >= compress.MinValue },
		func(e *index.Entry) { w.examineRecord(c, &seg, e) })
	// Now rather than later, so that their old tails are not moved first.
	for steps := 0; steps < 4 && w.continueLongValues(c, &seg); steps++ {
	}
	w.pace.examined += 1 + seg.ChainPages
	w.pace.noteSegment(c.fruitful)
	if log.Live(&seg) <= pages.Size-worthwhileWaste {
		return w.clean(seg, advancing)
	}
	log.Release(&seg, &w.free)
	w.log.SealFull()
	return true
}

func (w *Worker) isCandidate(r record.Record, f record.Footprint) bool {
	if expiryOf(r).reached(w.now.tick + shortLife) {
		return false
	}
	if r.Is(record.Encoded) {
		d := w.descriptor(r, f)
		return !d.OnFlash && w.store.compression.library.IsInTheWay(d.Dictionary)
	}
	return f.Value >= compress.MinValue && f.Value <= maxCompressed && !compress.LooksRandom(w.front(r, f))
}

func (w *Worker) examineRecord(c *compressor, seg *itemlog.Segment, e *index.Entry) {
	s, r, f := w.store, e.Record, e.Record.Footprint()
	switch {
	case !w.isCandidate(r, f):
		c.fruitful = c.fruitful || r.Is(record.Encoded) // its new neighbours are likely to shrink too
	case s.compression.memory.Load() == 0:
		if c.fruitful = c.Probe(w.front(r, f)); c.fruitful {
			s.startCompression()
		}
	case r.State().Heat() == record.MaxHeat && !r.Is(record.Encoded):
		// Unless it is read again before it has crossed that window, it is cold next time.
		w.keepResident(seg, e, record.MaxHeat-1)
		c.fruitful = true // it says nothing against the values behind it
	case w.valueLen(r) >= BlockSize:
		w.queueLongValue(c, r.Key())
	default:
		w.compressShortValue(c, seg, e)
	}
}

// compressShortValue unlocks e meanwhile.
func (w *Worker) compressShortValue(c *compressor, seg *itemlog.Segment, e *index.Entry) {
	var seen witness
	hash, at, key := e.Hash(), e.Address, append(c.key[:0], e.Record.Key()...)
	plain := w.observe(&seen, e, c.tail[:0])
	if seen.isEncoded {
		plain = w.appendDecoded(c.plain[:0], e, w.valueLen(e.Record))
	}
	e.Unlock()
	encoder, block := w.compressFirstBlock(c, key, plain)
	if w.store.index.LockAddress(hash, at, e); block != nil && w.unchanged(e, &seen) {
		var v version
		v.setValue(append(encoded.Descriptor{Length: len(plain), Dictionary: encoder.Number}.Append(c.stored[:0]), block...))
		w.keepCompressed(c, e, &v, encoder, seg)
	}
}

// compressFirstBlock gives no block if the value is to stay as it is.
func (w *Worker) compressFirstBlock(c *compressor, key, plain []byte) (*compress.Encoder, []byte) {
	library := w.store.compression.library
	encoder, ready := library.Choose(plain), library.Ready()
	block := encoder.Block(&c.Buffers, plain)
	if block == nil {
		return nil, nil
	}
	library.Learn(&c.Buffers, key, plain, encoder, len(block))
	if c.fruitful = c.fruitful || !ready; !ready || !compress.Pays(len(plain), len(block)+1) {
		return nil, nil
	}
	return encoder, block
}

func (w *Worker) keepCompressed(c *compressor, e *index.Entry, v *version, encoder *compress.Encoder, claimed *itemlog.Segment) bool {
	v.State, v.stage = record.Encoded, itemlog.Examined
	// A long value takes several steps, between which its dictionary may have been retired.
	if w.store.compression.library.Dictionary(encoder.Number) != encoder.Dictionary || !w.reencode(e, v, w.store.log.Queue(e.Address), claimed) {
		return false
	}
	c.fruitful, w.pace.fruitless, w.pace.toPassOver = true, 0, 0
	w.counts[noClass][Compressions].add(1)
	return true
}
