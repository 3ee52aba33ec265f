package store

import (
	"bytes"
	"strconv"

	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/expiry"
	"github.com/warmshelf/warmshelf/internal/store/items"
	"github.com/warmshelf/warmshelf/internal/store/offload"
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
// and with flash OnFlash and Delayed.
func (w *Worker) Count(k *Key, d *Delta) (out Counted) {
	hit, miss := counts.IncrHits, counts.IncrMisses
	if d.Decrement {
		hit, miss = counts.DecrHits, counts.DecrMisses
	}
	isLenient := w.store.opts.LenientCounters
	e, status := w.unpacker.lockPlain(k, 0, PageSize-1)
	switch {
	case status != OK:
		out.Status = status
	case e.IsItem() && casMismatch(e.Record(), d.CAS) && (isLenient || mayBeCounter(e)):
		out.Status = Exists
	case e.IsItem():
		out.Status = d.apply(k, e, isLenient, w.digits, &out)
		if out.Status == OK {
			e.Counts()[hit].Add(1)
		}
	case !d.Create:
		out.Status = NotFound
		countMiss(e, miss, false)
	case e.Record() != nil:
		out.Status = NotStored
	default:
		v := items.Version{Header: record.Header{Expiry: int64(d.CreateExpiry), CAS: d.NewCAS}}
		v.SetBytes(strconv.AppendUint(w.digits, d.Initial, 10))
		out.Status = memoryStatus(e.Install(k, &v))
		out.Value, out.CAS, out.Created = d.Initial, v.CAS, true
	}
	if out.Status == NoMemory && d.Unseen && e.IsItem() {
		e.Drop()
	}
	e.Unlock()
	if out.Status == OnFlash {
		out.Status = w.unpacker.read(k, offload.ToChange)
	}
	return out
}

// mayBeCounter is false for the values that memcached refuses before it compares tokens.
func mayBeCounter(e *items.Entry) bool {
	length := e.ValueLen()
	return length > 0 && length <= 512<<10
}

// apply has the outcomes OK, NotNumeric and NoMemory. buffer is empty scratch space.
func (d *Delta) apply(k *Key, e *items.Entry, isLenient bool, buffer []byte, out *Counted) Status {
	r := e.Record()
	old, isNumeric := r.Footprint(), false
	if old.Value == old.Tail && !e.IsEncoded() {
		out.Value, isNumeric = parseCounter(e.Tail(old).AppendTo(buffer))
	}
	if !isNumeric && !isLenient {
		return NotNumeric
	}
	if d.Decrement {
		out.Value -= min(out.Value, d.Amount)
	} else {
		out.Value += d.Amount
	}
	out.Expiry = expiry.Of(r)

	v := items.Version{Header: r.Header()}
	if d.Touch {
		v.Expiry = int64(d.Expiry)
	}
	var done bool
	if digits := strconv.AppendUint(buffer, out.Value, 10); isNumeric && len(digits) <= old.Value {
		// As in memcached, the same item lives on, padded with spaces.
		for len(digits) < old.Value {
			digits = append(digits, ' ')
		}
		v.SetBytes(digits)
		v.State = v.State.WithHeat(items.OverwrittenHeat(r))
		v.CAS, v.Access = e.NextCAS(d.NewCAS), e.Thread().Now().Second
		v.MayBorrow = true
		done = e.Replace(&v)
	} else {
		v.SetBytes(digits)
		v.State, v.CAS = 0, d.NewCAS
		done = e.Install(k, &v)
	}
	out.CAS = v.CAS
	return memoryStatus(done)
}

// parseCounter accepts what C's strtoull does, when white space or the end follows.
func parseCounter(b []byte) (value uint64, ok bool) {
	const space = " \t\n\v\f\r"
	b = bytes.TrimLeft(b, space)
	if end := bytes.IndexAny(b, space+"\x00"); end >= 0 {
		b = b[:end]
	}
	negative := len(b) > 0 && b[0] == '-'
	if negative || (len(b) > 0 && b[0] == '+') {
		b = b[1:]
	}
	value, err := strconv.ParseUint(string(b), 10, 64)
	if err != nil || (negative && value != 0) {
		return 0, false
	}
	return value, true
}
