package store

import (
	"encoding/binary"
	"math"
)

// A record is one item in a log, from its first byte to the end of its page.
//
//	0       1        2             4                    12     12+key
//	+-------+--------+-------------+--------------------+------+-----------+--------------+
//	| state | key    | shape: 6    | CAS: 40 bits       | key  | optional  | value's last |
//	|       | length | length: 10  | last access: 24    |      | fields    | part-page    |
//	+-------+--------+-------------+--------------------+------+-----------+--------------+
//
// Numbers are little-endian. The shape says which optional fields follow, in the order of
// its bits. All before the value lies in one page; the value may run on into the next.
// The whole pages of a large value are chained outside the log.
type record []byte

const (
	hasExpiry     = 1 << iota // 4 bytes: the low half of the expiry
	hasFlags                  // 4 bytes: the client's flags
	hasLength                 // 4 bytes: a value length that needs more than 10 bits
	hasHighCAS                // 4 bytes: the token above 40 bits
	hasHighExpiry             // 1 byte: for more than four years after the start
	hasChain                  // 8 bytes: the first page of a large value, and when it was logged

	shapeBits      = 6
	shapeMask      = 1<<shapeBits - 1
	maxShortLength = 1<<(16-shapeBits) - 1

	fixedHeader = 12
	casBits     = 40
	casMask     = 1<<casBits - 1
	accessMask  = 1<<(64-casBits) - 1
)

// Bits of the state byte.
const (
	heatMask = 3 // hits that eviction has not yet paid for
	fetched  = 4
	stale    = 8
	won      = 16  // a client was told to refill this item
	held     = 32  // no item, but the mark that a timed delete leaves
	gap      = 64  // no record, but what a shrunken one left; see fillGap
	dead     = 128 // not in the index

	maxHeat    = heatMask
	oneByteGap = dead | gap | 1
)

// optionalBytes is the size of a shape's optional fields.
var optionalBytes = func() (sizes [shapeMask + 1]uint8) {
	for shape := range sizes {
		for bit, size := range [shapeBits]uint8{4, 4, 4, 4, 1, 8} {
			if shape>>bit&1 != 0 {
				sizes[shape] += size
			}
		}
	}
	return sizes
}()

var le = binary.LittleEndian

func (r record) is(state byte) bool { return r[0]&state != 0 }
func (r record) heat() byte         { return r[0] & heatMask }
func (r record) has(bit byte) bool  { return r[2]&bit != 0 }
func (r record) key() []byte        { return r[fixedHeader : fixedHeader+int(r[1])] }
func (r record) access() uint32     { return le.Uint32(r[8:]) >> 8 }

func (r record) setAccess(second uint32) { le.PutUint32(r[8:], second<<8|uint32(r[8])) }

// field starts at the optional field with the given bit.
func (r record) field(bit byte) []byte {
	return r[fixedHeader+int(r[1])+int(optionalBytes[r[2]&(bit-1)&shapeMask]):]
}

func (r record) optional(bit byte) uint32 {
	if !r.has(bit) {
		return 0
	}
	return le.Uint32(r.field(bit))
}

// valueOffset is the size of all that precedes the value.
func (r record) valueOffset() int {
	return fixedHeader + int(r[1]) + int(optionalBytes[r[2]&shapeMask])
}

func (r record) valueLen() int {
	if r.has(hasLength) {
		return int(le.Uint32(r.field(hasLength)))
	}
	return int(le.Uint16(r[2:]) >> shapeBits)
}

func (r record) flags() uint32 { return r.optional(hasFlags) }

func (r record) cas() uint64 {
	return le.Uint64(r[4:])&casMask | uint64(r.optional(hasHighCAS))<<casBits
}

func (r record) expiry() Expiry {
	if !r.has(hasExpiry) {
		return Never
	}
	e := Expiry(le.Uint32(r[fixedHeader+int(r[1]):]))
	if r.has(hasHighExpiry) {
		e |= Expiry(r.field(hasHighExpiry)[0]) << 32
	}
	return e
}

func (r record) chain() pageID { return pageID(r.optional(hasChain)) }
func (r record) stamp() uint32 { return le.Uint32(r.field(hasChain)[4:]) }

func (r record) setChain(first pageID, stamp uint32) {
	le.PutUint64(r.field(hasChain), uint64(first)|uint64(stamp)<<32)
}

// footprint is where an item's bytes are.
type footprint struct {
	valueOffset int
	valueLen    int
}

func (r record) footprint() footprint { return footprint{r.valueOffset(), r.valueLen()} }

func (f footprint) chainPages() int { return f.valueLen >> pageBits }
func (f footprint) inLog() int      { return f.valueOffset + f.valueLen&(pageSize-1) }
func (f footprint) total() int      { return f.valueOffset + f.valueLen }

// stride is the distance to the next record.
func (r record) stride() int {
	switch {
	case !r.is(gap):
		return r.footprint().inLog()
	case r[0] == oneByteGap:
		return 1
	}
	return int(le.Uint16(r[1:]))
}

// fillGap makes b something that a walk over the page steps across.
func fillGap(b []byte) {
	if len(b) >= 3 {
		b[0] = dead | gap
		le.PutUint16(b[1:], uint16(len(b)))
		return
	}
	for i := range b {
		b[i] = oneByteGap
	}
}

// A header is a record's fields, decoded.
type header struct {
	expiry   Expiry
	cas      uint64
	valueLen int
	flags    uint32
	access   uint32
	state    byte
}

func (r record) header() header {
	return header{r.expiry(), r.cas(), r.valueLen(), r.flags(), r.access(), r[0]}
}

// shapeOf is the shape that a record with this header gets. A full cache that may not evict
// has nowhere to move a record that grows, so there each has room for any expiry.
func (s *Store) shapeOf(h *header) (shape byte) {
	if s.opts.NoEvict {
		shape = hasExpiry | hasHighExpiry
	}
	if h.expiry != Never {
		shape |= hasExpiry
	}
	if h.flags != 0 {
		shape |= hasFlags
	}
	if h.valueLen > maxShortLength {
		shape |= hasLength
	}
	if h.cas > casMask {
		shape |= hasHighCAS
	}
	if h.expiry > math.MaxUint32 {
		shape |= hasHighExpiry
	}
	if h.valueLen >= pageSize {
		shape |= hasChain
	}
	return shape
}

// encode writes all but the key, the chain and the value.
func (r record) encode(h *header, shape byte, keyLen int) {
	le.PutUint32(r, uint32(h.state)|uint32(keyLen)<<8|uint32(shape)<<16|uint32(h.valueLen)<<(16+shapeBits))
	r.update(h, shape)
}

// update is encode for a record whose shape and lengths stay. It does not write those, so
// that lookups of other keys may read them meanwhile.
func (r record) update(h *header, shape byte) {
	r[0] = h.state
	le.PutUint64(r[4:], h.cas&casMask|uint64(h.access)<<casBits)
	if shape == 0 {
		return
	}
	at := fixedHeader + int(r[1])
	put := func(bit byte, value uint32) {
		if shape&bit != 0 {
			le.PutUint32(r[at:], value)
			at += 4
		}
	}
	put(hasExpiry, uint32(h.expiry))
	put(hasFlags, h.flags)
	put(hasLength, uint32(h.valueLen))
	put(hasHighCAS, uint32(h.cas>>casBits))
	if shape&hasHighExpiry != 0 {
		r[at] = byte(h.expiry >> 32)
	}
}
