package record

import (
	"encoding/binary"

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

// How the next field or mark gets in.
//
// No bit of the fixed header is free, but records exist only in memory, so the layout may change
// in any release. A new optional field takes its bit from the tail's length:
//
//  1. Add its Shape after hasChain, and its size to fieldBytes. The other widths follow from that.
//  2. Give it a getter like Flags.
//  3. If it belongs to the item, as the flags do, add it to Header, Record.Header, Header.Shape,
//     HeaderFields and Update, whose early return must let it through. If it says how the value is
//     kept, as the chain does, add it to Plan and Encode.
//  4. If it must outlast a restart, see "Adding a mark or a field" in docs/snapshot-format.md.
//
// A record without the field pays nothing, unless its tail has 512 to 1,023 bytes, which then need
// hasLongTail's byte. An eighth field does the same to tails from 256 bytes on, and fills Shape.
// So the eighth should be a byte that holds a second shape.
//
// A new mark goes into an optional field of one byte, which has room for seven more. A record
// that lacks the field does not pass Fits, and has to be written anew to get the mark. So a mark
// that reads set in place belongs in State, and a rarer one such as Hold moves out for it.

var le = binary.LittleEndian

// Where the parts of the fixed header begin.
const (
	stateAt   = 0
	keyLenAt  = stateAt + 1
	lengthsAt = keyLenAt + 1  // 16 bits: the shape, and above it the low bits of the tail's length
	versionAt = lengthsAt + 2 // 64 bits: the low bits of the CAS, and above them the last access

	// FixedHeader is the size of a record without key, optional fields and tail.
	FixedHeader = versionAt + 8

	// The last access is read and written as the header's last 32 bits, which begin with the
	// top byte of the CAS.
	accessWordAt = FixedHeader - 4
	accessShift  = 32 - accessBits
)

// How the two words of the fixed header are divided.
const (
	shapeMask     = 1<<shapeBits - 1
	shortTailBits = 16 - shapeBits

	casBits    = 40
	accessBits = 64 - casBits

	// MaxShortCAS is the highest token that needs no optional field.
	MaxShortCAS = 1<<casBits - 1
	// AccessMask is the range of the last access, which is a second and wraps.
	AccessMask = 1<<accessBits - 1
)

// A Shape is a set of optional fields.
type Shape uint8

// The optional fields, in their order. The expiry is first, so that it is found without a table.
const (
	hasExpiry    Shape = 1 << iota // the low bits of the expiry
	hasFarExpiry                   // its high bits, for more than four years after the start
	hasFlags                       // the client's flags
	hasLongTail                    // the tail's length above shortTailBits
	hasHighCAS                     // the token above casBits
	hasChain                       // the chain, and the length of the whole value

	shapeBits = iota

	// AnyExpiry is the fields with which every expiry can be set in place.
	AnyExpiry = hasExpiry | hasFarExpiry
	// HeaderFields are those that do not depend on how the value is kept.
	HeaderFields = AnyExpiry | hasFlags | hasHighCAS
)

// The sizes of the optional fields.
const (
	expiryBytes    = 4
	farExpiryBytes = 1
	flagsBytes     = 4
	longTailBytes  = 1
	highCASBytes   = 3
	valueLenAt     = 4 // in the chain's field, after the chain
	chainBytes     = valueLenAt + 4
)

// fieldBytes is the size of the field for each bit of a shape.
var fieldBytes = [...]uint8{expiryBytes, farExpiryBytes, flagsBytes, longTailBytes, highCASBytes, chainBytes}

// optionalBytes is the size of all the fields of each shape.
var optionalBytes = func() (sizes [shapeMask + 1]uint8) {
	for shape := range sizes {
		for bit, size := range fieldBytes {
			if shape>>bit&1 != 0 {
				sizes[shape] += size
			}
		}
	}
	return sizes
}()

// These do not compile if the layout contradicts itself.
var (
	_ [shapeBits]uint8 = fieldBytes // each field has a size

	_ = uint(1<<(shortTailBits+8*longTailBytes) - pages.Size) // the length of any tail fits
	_ = uint(casBits + 8*highCASBytes - 64)                   // so does any token
	_ = [1]int{}[accessShift-8]                               // SetAccess keeps exactly one byte
)

// State is a record's first byte: two bits of heat and some marks.
//
//	  7      6         5      4     3       2         1  0
//	+------+---------+------+-----+-------+---------+------+
//	| dead | Encoded | Hold | Won | Stale | Fetched | heat |
//	+------+---------+------+-----+-------+---------+------+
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
)

// A gap is unused bytes between records. It is one of these states, or a run of the first.
const (
	oneByteGap = dead | 1
	longGap    = dead | 2 // followed by its length in 16 bits

	gapLenAt   = stateAt + 1
	minLongGap = gapLenAt + 2
)
