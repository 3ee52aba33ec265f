package store

import (
	"bytes"
	"strconv"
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
}

// Counted is the result of a Delta. Its Expiry is the one before the change.
type Counted struct {
	Result
	Value   uint64
	Created bool
}

// Count has the outcomes OK, NotFound, NotStored (for a held key), Exists, NotNumeric and NoMemory.
func (w *Worker) Count(k *Key, d *Delta) (out Counted) {
	if !w.change(k, true, func(s *shard, e *entry) int { return w.count(s, k, e, d, &out) }) {
		return Counted{Result: Result{Status: NoMemory}}
	}
	return out
}

func (w *Worker) count(s *shard, k *Key, e *entry, d *Delta, out *Counted) (short int) {
	hit, miss := IncrHits, IncrMisses
	if d.Decrement {
		hit, miss = DecrHits, DecrMisses
	}
	*out = Counted{}
	if e.record == nil {
		w.tallyMiss(s, k)
	}
	switch {
	case e.isItem() && e.mismatch(d.CAS) && !w.plainlyNoCounter(e):
		out.Status = Exists
	case e.isItem():
		if short = w.applyDelta(s, k, e, d, out); short == 0 && out.Status == OK {
			s.countsOf(e.record)[hit]++
		}
	case !d.Create:
		out.Status = NotFound
		s.counts[noClass][miss]++
	case e.record != nil:
		out.Status = NotStored
	default:
		digits := strconv.AppendUint(w.scratch[:0], d.Initial, 10)
		v := version{header: header{expiry: d.CreateExpiry, cas: d.NewCAS, valueLen: len(digits)}, before: digits}
		short = w.install(s, k, e, &v)
		out.Value, out.CAS, out.Created = d.Initial, v.cas, true
	}
	return short
}

// plainlyNoCounter holds for the values that memcached refuses before it compares tokens.
func (w *Worker) plainlyNoCounter(e *entry) bool {
	return !w.store.opts.LenientCounters && (e.valueLen() == 0 || e.valueLen() > 512<<10)
}

func (w *Worker) applyDelta(s *shard, k *Key, e *entry, d *Delta, out *Counted) (short int) {
	var value uint64
	numeric := false
	if e.valueLen() < pageSize {
		value, numeric = parseCounter(w.describe(s, e.at).AppendValue(w.scratch[:0]))
	}
	if !numeric && !w.store.opts.LenientCounters {
		out.Status = NotNumeric
		return 0
	}
	if d.Decrement {
		value -= min(value, d.Amount)
	} else {
		value += d.Amount
	}
	out.Value, out.Expiry = value, e.expiry()

	v := version{header: e.header(), before: strconv.AppendUint(w.scratch[:0], value, 10)}
	if d.Touch {
		v.expiry = d.Expiry
	}
	if numeric && len(v.before) <= v.valueLen {
		// As in memcached, the same item lives on, padded with spaces.
		for len(v.before) < v.valueLen {
			v.before = append(v.before, ' ')
		}
		v.state, v.cas, v.access = v.state&^heatMask|max(1, e.heat()), s.nextCAS(k, d.NewCAS), w.now.second
		short = s.write(k, e, &v, w.scratch)
	} else {
		v.state, v.cas, v.valueLen = 0, d.NewCAS, len(v.before)
		short = w.install(s, k, e, &v)
	}
	out.CAS = v.cas
	return short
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
