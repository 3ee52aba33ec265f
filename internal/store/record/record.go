// Package record is the layout of an item in a log. No other package indexes into its bytes.
package record

import (
	"math"

	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// Heat counts recent hits, up to MaxHeat. Eviction lowers it each time that it spares the item.
func (s State) Heat() uint8 { return uint8(s) & MaxHeat }

// WithHeat is s with another heat.
func (s State) WithHeat(heat uint8) State { return s&^MaxHeat | State(heat) }

// State is the heat and the marks.
func (r Record) State() State { return State(r[stateAt]) }

// SetState sets the heat and the marks.
func (r Record) SetState(s State) { r[stateAt] = byte(s) }

// Is reports whether the record has a mark.
func (r Record) Is(mark State) bool { return r.State()&mark != 0 }

// Shape is the optional fields that the record has.
func (r Record) Shape() Shape { return Shape(r[lengthsAt] & shapeMask) }

func (r Record) has(field Shape) bool { return Shape(r[lengthsAt])&field != 0 }

// Key is the item's key.
func (r Record) Key() []byte { return r[FixedHeader : FixedHeader+int(r[keyLenAt])] }

// Access is the second of the last access.
func (r Record) Access() uint32 { return le.Uint32(r[accessWordAt:]) >> accessShift }

// SetAccess sets the second of the last access.
func (r Record) SetAccess(second uint32) {
	le.PutUint32(r[accessWordAt:], second<<accessShift|uint32(r[accessWordAt]))
}

// field returns the record's bytes from the start of an optional field on.
func (r Record) field(field Shape) []byte {
	return r[FixedHeader+int(r[keyLenAt])+int(optionalBytes[Shape(r[lengthsAt])&(field-1)&shapeMask]):]
}

// Flags are the client's flags.
func (r Record) Flags() uint32 {
	if !r.has(hasFlags) {
		return 0
	}
	return le.Uint32(r.field(hasFlags))
}

// CAS is the token of this version.
func (r Record) CAS() uint64 {
	cas := le.Uint64(r[versionAt:]) & MaxShortCAS
	if r.has(hasHighCAS) {
		high := r.field(hasHighCAS)
		cas |= (uint64(le.Uint16(high)) | uint64(high[2])<<16) << casBits
	}
	return cas
}

// Expiry is in the store's ticks. Zero is never.
func (r Record) Expiry() int64 {
	if !r.has(hasExpiry) {
		return 0
	}
	at := FixedHeader + int(r[keyLenAt])
	if r.has(hasFarExpiry) {
		return int64(le.Uint32(r[at:])) | int64(r[at+expiryBytes])<<32
	}
	return int64(le.Uint32(r[at:]))
}

// Chain holds the value's bytes before the tail. It is zero for a value shorter than a page.
func (r Record) Chain() pages.Chain {
	if !r.has(hasChain) {
		return 0
	}
	return pages.Chain(le.Uint32(r.field(hasChain)))
}

// SetChain replaces the record's chain with one of the same length.
func (r Record) SetChain(c pages.Chain) { le.PutUint32(r.field(hasChain), uint32(c)) }

// A Footprint says where an item's bytes are.
type Footprint struct {
	Header int // all before the tail, the key included
	Tail   int
	Value  int // the chain and the tail
}

// InLog is the length of the record.
func (f Footprint) InLog() int { return f.Header + f.Tail }

// Total is the length of the record and its chain.
func (f Footprint) Total() int { return f.Header + f.Value }

// Footprint measures the record.
func (r Record) Footprint() Footprint {
	lengths := le.Uint16(r[lengthsAt:])
	tail := int(lengths >> shapeBits)
	f := Footprint{FixedHeader + int(r[keyLenAt]) + int(optionalBytes[lengths&shapeMask]), tail, tail}
	if Shape(lengths)&(hasLongTail|hasChain) != 0 {
		return r.longFootprint(f)
	}
	return f
}

func (r Record) longFootprint(f Footprint) Footprint {
	if r.has(hasLongTail) {
		f.Tail |= int(r.field(hasLongTail)[0]) << shortTailBits
	}
	f.Value = f.Tail
	if r.has(hasChain) {
		f.Value = int(le.Uint32(r.field(hasChain)[valueLenAt:]))
	}
	return f
}

// A Header is a record's fields, decoded.
type Header struct {
	Expiry int64
	CAS    uint64
	Flags  uint32
	Access uint32
	State  State
}

// Header decodes the record.
func (r Record) Header() Header {
	return Header{r.Expiry(), r.CAS(), r.Flags(), r.Access(), r.State()}
}

// Shape is the fields that h needs.
func (h *Header) Shape() (shape Shape) {
	if h.Expiry != 0 {
		shape |= hasExpiry
	}
	if h.Expiry > math.MaxUint32 {
		shape |= hasFarExpiry
	}
	if h.Flags != 0 {
		shape |= hasFlags
	}
	if h.CAS > MaxShortCAS {
		shape |= hasHighCAS
	}
	return shape
}

// Fits reports whether Update can give the record this header.
func (r Record) Fits(h *Header) bool { return h.Shape()&^r.Shape() == 0 }

// Plan lays out a record with at least the given fields.
func Plan(shape Shape, keyLen, tailLen, valueLen int) (Shape, Footprint) {
	if tailLen >= 1<<shortTailBits {
		shape |= hasLongTail
	}
	if valueLen > tailLen {
		shape |= hasChain
	}
	return shape, Footprint{FixedHeader + keyLen + int(optionalBytes[shape&shapeMask]), tailLen, valueLen}
}

// Encode writes all but the tail, as Plan laid it out.
func (r Record) Encode(key []byte, h *Header, shape Shape, f Footprint, c pages.Chain) {
	// One store writes the key's length, the shape and the tail's length. Update sets the state.
	le.PutUint32(r, uint32(len(key))<<(8*keyLenAt)|uint32(shape)<<(8*lengthsAt)|uint32(f.Tail)<<(8*lengthsAt+shapeBits))
	copy(r[FixedHeader:], key)
	r.Update(h)
	if shape&hasLongTail != 0 {
		r.field(hasLongTail)[0] = byte(f.Tail >> shortTailBits)
	}
	if shape&hasChain != 0 {
		le.PutUint64(r.field(hasChain), uint64(c)|uint64(f.Value)<<(8*valueLenAt))
	}
}

// Update writes a header that fits.
func (r Record) Update(h *Header) {
	r[stateAt] = byte(h.State)
	le.PutUint64(r[versionAt:], h.CAS&MaxShortCAS|uint64(h.Access)<<casBits)
	shape, at := r.Shape(), FixedHeader+int(r[keyLenAt])
	if shape&hasExpiry != 0 {
		le.PutUint32(r[at:], uint32(h.Expiry))
	}
	if shape&(hasFarExpiry|hasFlags|hasHighCAS) == 0 {
		return
	}
	if shape&hasFarExpiry != 0 {
		r[at+expiryBytes] = byte(h.Expiry >> 32)
	}
	if shape&hasFlags != 0 {
		le.PutUint32(r.field(hasFlags), h.Flags)
	}
	if shape&hasHighCAS != 0 {
		high := r.field(hasHighCAS)
		le.PutUint16(high, uint16(h.CAS>>casBits))
		high[2] = byte(h.CAS >> (casBits + 16))
	}
}

// TailInPage is the tail, without any part that runs on into another page.
func (r Record) TailInPage(f Footprint) []byte { return r[f.Header:min(f.InLog(), len(r))] }
