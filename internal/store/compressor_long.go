package store

import (
	"encoding/binary"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/store/compress"
	"github.com/warmshelf/warmshelf/internal/store/itemlog"
)

// longValues are those of several blocks that a compressor has yet to finish. Each step
// compresses two blocks, and any worker may take the next.
type longValues struct {
	unfinished bool
	keys       []byte // each after its length; the first is the one under way

	// Of the one under way, if source is open.
	source  Stream
	length  int
	seen    witness
	encoder *compress.Encoder
	result  Draft
}

func (l *longValues) key() []byte { return l.keys[1:][:l.keys[0]] }

func (w *Worker) queueLongValue(c *compressor, key []byte) {
	l := &c.long
	if l.keys = append(append(l.keys, byte(len(key))), key...); !l.unfinished {
		l.unfinished = true
		w.store.compression.unfinished.Add(1)
	}
}

// continueLongValues reports whether there was a step to do. The claimed segment may be nil.
func (w *Worker) continueLongValues(c *compressor, claimed *itemlog.Segment) bool {
	const blocksPerStep = 2
	l := &c.long
	if !l.unfinished {
		return false
	}
	pays := l.source.Len() > 0 || w.beginLongValue(c)
	for n := 0; pays && n < blocksPerStep && l.source.Len() > 0; n++ {
		pays = w.compressNextBlock(c)
	}
	if pays && l.source.Len() > 0 {
		return true
	}
	if pays {
		w.finishLongValue(c, claimed)
	}
	w.nextLongValue(c)
	return true
}

func (w *Worker) beginLongValue(c *compressor) bool {
	l, e := &c.long, &w.cleaned
	w.store.index.Lock(w.store.hash(l.key()), l.key(), e)
	defer e.Unlock()
	if !isItem(e) || !w.isCandidate(e.Record, e.Record.Footprint()) || w.valueLen(e.Record) < BlockSize {
		return false
	}
	w.openStream(&l.source, e)
	w.observe(&l.seen, e, c.tail[:0])
	l.length, l.encoder = l.source.Len(), nil
	return true
}

// compressNextBlock reports whether the value has shrunk enough so far.
func (w *Worker) compressNextBlock(c *compressor) bool {
	l := &c.long
	plain, ok := w.appendBlock(c.plain[:0], &l.source)
	var block []byte
	head := c.stored[:0]
	if l.encoder != nil {
		block = l.encoder.Block(&c.Buffers, plain)
	} else if l.encoder, block = w.compressFirstBlock(c, l.key(), plain); block != nil {
		head = encoded.Descriptor{Length: l.length, Dictionary: l.encoder.Number}.Append(head)
	}
	if !ok || block == nil {
		return false
	}
	w.free.Append(&l.result, binary.LittleEndian.AppendUint16(head, uint16(len(block))))
	w.free.Append(&l.result, block)
	return compress.Pays(l.length-l.source.Len(), l.result.Len())
}

func (w *Worker) finishLongValue(c *compressor, claimed *itemlog.Segment) {
	l, e := &c.long, &w.cleaned
	w.store.index.Lock(w.store.hash(l.key()), l.key(), e)
	defer e.Unlock()
	if !w.unchanged(e, &l.seen) {
		return
	}
	l.seen.close() // first, so that the old pages come to this worker
	if w.keepCompressed(c, e, &version{chain: l.result.Chain(), tail: l.result.Tail(), length: l.result.Len()}, l.encoder, claimed) {
		l.result.GiveUpChain()
	}
}

func (w *Worker) nextLongValue(c *compressor) {
	l := &c.long
	l.source.Close()
	l.seen.close()
	l.result.Discard(&w.free)
	l.seen, l.encoder = witness{}, nil
	if l.keys = l.keys[:copy(l.keys, l.keys[1+len(l.key()):])]; len(l.keys) == 0 {
		l.unfinished = false
		w.store.compression.unfinished.Add(-1)
	}
}

func (w *Worker) abandonLongValues(c *compressor) {
	for c.long.unfinished {
		w.nextLongValue(c)
	}
}
