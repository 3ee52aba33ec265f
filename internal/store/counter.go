package store

import (
	"bytes"
	"strconv"

	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/record"
)

// A Delta changes an item that holds a decimal number.
type Delta struct {
	Amount    uint64
	Decrement bool   // stops at zero, where incrementing wraps
	CAS       uint64 // compared unless zero
	NewCAS    uint64

	Touch  bool
	Expiry Expiry

	// Create stores Initial on a miss.
	Create       bool
	Initial      uint64
	CreateExpiry Expiry

	Unseen bool // the client will not learn of a failure, so one for lack of memory deletes the item
}

// Counted is the result of a Delta. Its Expiry is the one before the change.
type Counted struct {
	Result
	Value   uint64
	Created bool
}

// Count has the outcomes OK, NotFound, NotStored (for a held key), Exists, NotNumeric and NoMemory,
// and with flash Loading and Delayed.
func (w *Worker) Count(k *Key, d *Delta) (out Counted) {
	hit, miss := IncrHits, IncrMisses
	if d.Decrement {
		hit, miss = DecrHits, DecrMisses
	}
	e, status := w.lockPlain(k, 0, PageSize-1)
	switch {
	case status != OK:
		if out.Status = status; status == NoMemory && d.Unseen {
			w.drop(e)
		}
	case isItem(e) && casMismatch(e.Record, d.CAS) && !w.plainlyNoCounter(e.Record):
		out.Status = Exists
	case isItem(e):
		if out.Status = w.applyDelta(k, e, d, &out); out.Status == OK {
			w.countsOf(e.Record)[hit].add(1)
		} else if out.Status == NoMemory && d.Unseen {
			w.drop(e)
		}
	case !d.Create:
		out.Status = NotFound
		w.countMiss(e, miss, false)
	case e.Record != nil:
		out.Status = NotStored
	default:
		v := version{Header: record.Header{Expiry: int64(d.CreateExpiry), CAS: d.NewCAS}}
		if v.setValue(strconv.AppendUint(w.scratch[:0], d.Initial, 10)); !w.install(k, e, &v) {
			out.Status = NoMemory
		}
		out.Value, out.CAS, out.Created = d.Initial, v.CAS, true
	}
	if w.unlock(); out.Status == Loading {
		out.Status = w.awaitLoad()
	}
	return out
}

// plainlyNoCounter holds for the values that memcached refuses before it compares tokens.
func (w *Worker) plainlyNoCounter(r record.Record) bool {
	length := w.valueLen(r)
	return !w.store.opts.LenientCounters && (length == 0 || length > 512<<10)
}

func (w *Worker) applyDelta(k *Key, e *index.Entry, d *Delta, out *Counted) Status {
	old, numeric := e.Record.Footprint(), false
	if old.Value == old.Tail && !e.Record.Is(record.Encoded) {
		out.Value, numeric = parseCounter(w.tail(e.Address, old).AppendTo(w.scratch[:0]))
	}
	if !numeric && !w.store.opts.LenientCounters {
		return NotNumeric
	}
	if d.Decrement {
		out.Value -= min(out.Value, d.Amount)
	} else {
		out.Value += d.Amount
	}
	out.Expiry = expiryOf(e.Record)

	v := version{Header: e.Record.Header()}
	if d.Touch {
		v.Expiry = int64(d.Expiry)
	}
	var done bool
	if digits := strconv.AppendUint(w.scratch[:0], out.Value, 10); numeric && len(digits) <= old.Value {
		// As in memcached, the same item lives on, padded with spaces.
		for len(digits) < old.Value {
			digits = append(digits, ' ')
		}
		v.setValue(digits)
		v.State, v.CAS, v.Access = v.State.WithHeat(overwrittenHeat(e.Record)), w.nextCAS(e, d.NewCAS), w.now.second
		v.mayBorrow = true
		done = w.replace(k, e, &v)
	} else {
		v.setValue(digits)
		v.State, v.CAS = 0, d.NewCAS
		done = w.install(k, e, &v)
	}
	if out.CAS = v.CAS; !done {
		return NoMemory
	}
	return OK
}

// parseCounter accepts what C's strtoull does, when white space or the end follows.
func parseCounter(b []byte) (value uint64, ok bool) {
	const space = " \t\n\v\f\r"
	b = bytes.TrimLeft(b, space)
	if end := bytes.IndexAny(b, space+"\x00"); end >= 0 {
		b = b[:end]
	}
	negative := len(b) > 0 && b[0] == '-'
	if negative || len(b) > 0 && b[0] == '+' {
		b = b[1:]
	}
	value, err := strconv.ParseUint(string(b), 10, 64)
	if err != nil || negative && value != 0 {
		return 0, false
	}
	return value, true
}
