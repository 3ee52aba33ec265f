package store

import (
	"bytes"

	"github.com/warmshelf/warmshelf/internal/encoded"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/pages"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// A witness tells later whether a key still has the value that it had, so that work on a copy
// needs no lock. Tokens would not do, since clients can choose them or turn them off.
type witness struct {
	pin       Reader // so that no other value gets the chain's name
	chain     pages.Chain
	stored    int
	tail      []byte
	isEncoded bool
	context   context
}

// A context is what else decides which value the stored bytes stand for.
type context struct {
	dictionary *encoded.Dictionary
	generation uint64 // of a place on flash
}

// observe keeps the tail at the end of buffer, and returns that. The caller must close the witness.
func (w *Worker) observe(seen *witness, e *index.Entry, buffer []byte) []byte {
	r, f, start := e.Record, e.Record.Footprint(), len(buffer)
	buffer = w.tail(e.Address, f).AppendTo(buffer)
	*seen = witness{chain: r.Chain(), stored: f.Value, tail: buffer[start:], isEncoded: r.Is(record.Encoded), context: w.contextOf(r, f)}
	if seen.chain != 0 {
		seen.pin = w.store.pool.Open(seen.chain, f.Value-f.Tail)
	}
	return buffer
}

func (w *Worker) contextOf(r record.Record, f record.Footprint) (c context) {
	if !r.Is(record.Encoded) {
		return c
	}
	d := w.descriptor(r, f)
	if c.dictionary = w.store.compression.library.Dictionary(d.Dictionary); d.OnFlash {
		c.generation = w.store.flash.device.Generation(flash.Location(d.Location))
	}
	return c
}

func (seen *witness) close() { seen.pin.Close() }

// unchanged relies on chains changing only by getting longer.
func (w *Worker) unchanged(e *index.Entry, seen *witness) bool {
	if !isItem(e) {
		return false
	}
	r, f := e.Record, e.Record.Footprint()
	if f.Value != seen.stored || f.Tail != len(seen.tail) || r.Chain() != seen.chain || r.Is(record.Encoded) != seen.isEncoded {
		return false
	}
	tail := w.tail(e.Address, f)
	return bytes.HasPrefix(seen.tail, tail.First) && bytes.HasSuffix(seen.tail, tail.Rest) && w.contextOf(r, f) == seen.context
}
