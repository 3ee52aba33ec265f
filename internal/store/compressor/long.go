package compressor

import (
	"encoding/binary"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/store/compress"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/value"
)

// Each step compresses so many blocks of a long value, and any thread may take the next.
const blocksPerStep = 2

// longValues are those of several blocks that a compressor has yet to finish.
type longValues struct {
	keys items.KeyList // the first is the one under way

	// Of the one under way, if source is open.
	snapshot items.Snapshot
	buffer   *value.Buffer // of the snapshot
	source   value.Stream
	length   int
	encoder  *compress.Encoder
	result   pages.Draft
}

func (l *longValues) isUnfinished() bool { return !l.keys.IsEmpty() }

func (l *longValues) add(set *Set, key []byte) {
	if !l.isUnfinished() {
		set.unfinished.Add(1)
	}
	l.keys.Add(key)
}

// next gives up what is left of the value under way.
func (l *longValues) next(set *Set, t *items.Thread) {
	l.source.Close()
	l.snapshot.Close()
	l.result.Discard(&t.Free)
	if l.buffer != nil {
		l.buffer.Free()
	}
	l.keys.RemoveFirst()
	*l = longValues{keys: l.keys}
	if !l.isUnfinished() {
		set.unfinished.Add(-1)
	}
}

// continueLongValues reports whether there was a step to do.
func (s *step) continueLongValues() bool {
	l := &s.long
	if !l.isUnfinished() {
		return false
	}
	pays := l.source.Len() > 0 || s.beginLongValue()
	for n := 0; pays && n < blocksPerStep && l.source.Len() > 0; n++ {
		pays = s.compressNextBlock()
	}
	if pays && l.source.Len() > 0 {
		return true
	}
	if pays {
		var form items.Form
		form.SetDraft(&l.result)
		if s.keep(&l.snapshot, form, l.encoder) {
			l.result.GiveUpChain()
		}
	}
	l.next(s.set, s.thread)
	return true
}

func (s *step) beginLongValue() bool {
	l := &s.long
	key := s.thread.Table().Key(l.keys.First())
	e, _ := s.thread.Lock(&key)
	isDue := e.IsItem() && s.isCandidate(e) && e.ValueLen() >= value.BlockSize
	if isDue {
		l.buffer = value.NewBuffer()
		e.Snapshot(&l.snapshot, l.buffer[:0])
		l.source.OpenSnapshot(&l.snapshot, nil)
		l.length = l.source.Len()
	}
	e.Unlock()
	return isDue
}

// compressNextBlock reports whether the value has shrunk enough so far.
func (s *step) compressNextBlock() bool {
	l := &s.long
	plain := s.decoder.AppendBlock(s.plain[:0], &l.source)
	head := s.stored[:0]
	var block []byte
	if isFirst := l.encoder == nil; isFirst {
		l.encoder, block = s.compressFirstBlock(l.keys.First(), plain)
		if block != nil {
			head = encoded.Descriptor{Length: l.length, Dictionary: l.encoder.Number}.Append(head)
		}
	} else {
		block = l.encoder.Block(&s.Buffers, plain)
	}
	if block == nil {
		return false
	}
	free := &s.thread.Free
	free.Append(&l.result, binary.LittleEndian.AppendUint16(head, uint16(len(block))))
	free.Append(&l.result, block)
	return compress.Pays(l.length-l.source.Len(), l.result.Len())
}
