// Package record is the layout of an item in a log. No other package indexes into its bytes.
package record

import (
	"encoding/binary"
	"math"

	"github.com/warmshelf/warmshelf/internal/store/pages"
)

// A Record runs from an item's first byte to the end of its page.
//
//	0       1        2            4                 12    12+key
//	+-------+--------+------------+-----------------+-----+----------+------+
//	| state | key    | shape: 6   | CAS: 40 bits    | key | optional | tail |
//	|       | length | tail: 10   | last access: 24 |     | fields   |      |
//	+-------+--------+------------+-----------------+-----+----------+------+
//
// Numbers are little-endian. The shape says which optional fields follow, in the order of its
// bits. The tail is the whole of a value that is shorter than a page. A longer value is a chain
// outside the log, followed by the tail. All before the tail lies in one page; the tail may run
// on into another.
//
// The key, the shape and the lengths never change, so a walk over a page may read them without
// the key's lock. All else needs that lock, but for the methods called Peek.
type Record []byte

// A Shape is a set of optional fields.
type Shape uint8

const (
	hasExpiry    Shape = 1 << iota // 4 bytes: the low bits of the expiry
	hasFarExpiry                   // 1 byte: for more than four years after the start
	hasFlags                       // 4 bytes: the client's flags
	hasLongTail                    // 1 byte: the tail's length above 10 bits
	hasHighCAS                     // 3 bytes: the token above 40 bits
	hasChain                       // 8 bytes: the chain, and the length of the whole value

	// AnyExpiry is the fields with which every expiry can be set in place.
	AnyExpiry = hasExpiry | hasFarExpiry
	// HeaderFields are those that do not depend on how the value is kept.
	HeaderFields = AnyExpiry | hasFlags | hasHighCAS

	shapeBits     = 6
	shapeMask     = 1<<shapeBits - 1
	shortTailBits = 16 - shapeBits

	// FixedHeader is the size of a record without key, optional fields and tail.
	FixedHeader = 12

	casBits = 40
	// MaxShortCAS is the highest token that needs no optional field.
	MaxShortCAS = 1<<casBits - 1
	// AccessMask is the range of the last access, which is a second and wraps.
	AccessMask = 1<<(64-casBits) - 1
)

var optionalBytes = func() (sizes [shapeMask + 1]uint8) {
	for shape := range sizes {
		for bit, size := range [shapeBits]uint8{4, 1, 4, 1, 3, 8} {
			sizes[shape] += uint8(shape) >> bit & 1 * size
		}
	}
	return sizes
}()

// State is a record's first byte: two bits of heat and some marks.
type State uint8

// The marks.
const (
	Fetched State = 4 << iota
	Stale
	Won     // a client was told to refill this item
	Hold    // no item, but what a timed delete leaves
	Encoded // the stored bytes are not the value, but have the format of package encoded
	dead    // not in the index; the other bits then tell a record from a gap

	// MaxHeat is the most hits that eviction remembers.
	MaxHeat = 3

	oneByteGap = dead | 1
	longGap    = dead | 2 // followed by its length in two bytes
)

// Heat counts recent hits, up to MaxHeat. Eviction lowers it each time that it spares the item.
func (s State) Heat() uint8 { return uint8(s) & MaxHeat }

// WithHeat is s with another heat.
func (s State) WithHeat(heat uint8) State { return s&^MaxHeat | State(heat) }

var le = binary.LittleEndian

// State is the heat and the marks.
func (r Record) State() State { return State(r[0]) }

// SetState sets the heat and the marks.
func (r Record) SetState(s State) { r[0] = byte(s) }

// Is reports whether the record has a mark.
func (r Record) Is(mark State) bool { return r.State()&mark != 0 }

// Shape is the optional fields that the record has.
func (r Record) Shape() Shape { return Shape(r[2] & shapeMask) }

func (r Record) has(field Shape) bool { return Shape(r[2])&field != 0 }

// Key is the item's key.
func (r Record) Key() []byte { return r[FixedHeader : FixedHeader+int(r[1])] }

// Access is the second of the last access.
func (r Record) Access() uint32 { return le.Uint32(r[8:]) >> 8 }

// SetAccess sets the second of the last access.
func (r Record) SetAccess(second uint32) { le.PutUint32(r[8:], second<<8|uint32(r[8])) }

// field returns the record's bytes from the start of an optional field on.
func (r Record) field(field Shape) []byte {
	return r[FixedHeader+int(r[1])+int(optionalBytes[Shape(r[2])&(field-1)&shapeMask]):]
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
	cas := le.Uint64(r[4:]) & MaxShortCAS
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
	at := FixedHeader + int(r[1])
	if r.has(hasFarExpiry) {
		return int64(le.Uint32(r[at:])) | int64(r[at+4])<<32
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
	lengths := le.Uint16(r[2:])
	tail := int(lengths >> shapeBits)
	f := Footprint{FixedHeader + int(r[1]) + int(optionalBytes[lengths&shapeMask]), tail, tail}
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
		f.Value = int(le.Uint32(r.field(hasChain)[4:]))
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
	le.PutUint32(r, uint32(len(key))<<8|uint32(shape)<<16|uint32(f.Tail)<<(16+shapeBits))
	copy(r[FixedHeader:], key)
	r.Update(h)
	if shape&hasLongTail != 0 {
		r.field(hasLongTail)[0] = byte(f.Tail >> shortTailBits)
	}
	if shape&hasChain != 0 {
		le.PutUint64(r.field(hasChain), uint64(c)|uint64(f.Value)<<32)
	}
}

// Update writes a header that fits.
func (r Record) Update(h *Header) {
	r[0] = byte(h.State)
	le.PutUint64(r[4:], h.CAS&MaxShortCAS|uint64(h.Access)<<casBits)
	shape, at := r.Shape(), FixedHeader+int(r[1])
	if shape&hasExpiry != 0 {
		le.PutUint32(r[at:], uint32(h.Expiry))
	}
	if shape&(hasFarExpiry|hasFlags|hasHighCAS) == 0 {
		return
	}
	if shape&hasFarExpiry != 0 {
		r[at+4] = byte(h.Expiry >> 32)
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
