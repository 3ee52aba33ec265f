// Package snapshot is the one file format for warm restart, dump and restore,
// and the life cycle of the restart file. It knows neither the store nor a
// protocol. docs/snapshot-format.md specifies the format.
package snapshot

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"time"
)

// Limits of the format.
const (
	Version     = 3
	MaxKeyLen   = 250
	MaxValueLen = 1 << 30
	MaxHeat     = 3
)

// What can be wrong with a file. Test for them with errors.Is.
var (
	ErrForeign   = errors.New("not a warmshelf snapshot")
	ErrNewer     = errors.New("snapshot was written by a newer warmshelf")
	ErrTruncated = errors.New("snapshot is truncated")
	ErrDamaged   = errors.New("snapshot is damaged")
)

// A file is a preamble, a header block, dictionary and flash blocks, data blocks and an end block.
// Integers are little-endian.
//
//	preamble  | magic 8 | version 4 | chain 4 |
//	block     | kind 4 | length 4 | payload CRC 4 | chain 4 | payload |
//
// Preamble and block heads are both frames: twelve bytes and a chain, the
// CRC-32C of those twelve bytes in every frame so far. The chain tells a
// damaged version from a newer one and a damaged length from a truncation,
// and exposes blocks that were dropped, repeated or swapped.
const (
	magic      = "\x89WSHELF\n"
	frameLen   = 16
	chainAt    = 12
	maxPayload = 256 << 10

	kindHeader          = 1
	kindData            = 2
	kindEnd             = 3
	kindDictionary      = 4 // from version 2: its number, then its text
	kindFlash           = 5 // from version 2: a part of the state of the flash files
	kindCodedDictionary = 6 // from version 3: its number, the lengths of its codes, then its text

	endLen = 8 // the number of records
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// Header describes the cache as a whole. Times are kept to the millisecond.
type Header struct {
	SavedAt       time.Time
	NextCAS       uint64    // above every token issued so far; 0 if unknown
	FlushAt       time.Time // a pending flush_all; the zero time if none
	ExpectedItems uint64    // a hint for progress; never size memory by it alone
	// HasEncoded allows encoded records. Without it the file has version 1, which every release reads.
	HasEncoded bool
	// HasCodes also allows dictionaries with codes, and makes it version 3.
	HasCodes bool
}

func (h Header) version() uint32 {
	switch {
	case h.HasEncoded && h.HasCodes:
		return 3
	case h.HasEncoded:
		return 2
	}
	return 1
}

// headerLen is the size of the header block's payload:
//
//	| saved at 8 | next CAS 8 | flush at 8 | expected items 8 |
const headerLen = 32

func (h Header) appendTo(b []byte) []byte {
	b = le.AppendUint64(b, encodeTime(h.SavedAt))
	b = le.AppendUint64(b, h.NextCAS)
	b = le.AppendUint64(b, encodeTime(h.FlushAt))
	return le.AppendUint64(b, h.ExpectedItems)
}

func decodeHeader(b []byte) Header {
	return Header{
		SavedAt:       decodeTime(le.Uint64(b)),
		NextCAS:       le.Uint64(b[8:]),
		FlushAt:       decodeTime(le.Uint64(b[16:])),
		ExpectedItems: le.Uint64(b[24:]),
	}
}

func encodeTime(t time.Time) uint64 {
	if t.IsZero() {
		return 0
	}
	return uint64(t.UnixMilli())
}

func decodeTime(millis uint64) time.Time {
	if millis == 0 {
		return time.Time{}
	}
	return time.UnixMilli(int64(millis))
}

// State is a set of marks on an item.
type State uint8

// The marks that an item can carry.
const (
	Held    State = 1 << iota // a delete hold: the key is reserved and has no value
	Stale                     // invalidated by a meta command
	WinSent                   // a client has been told to recompute the value
	Fetched                   // read since it was stored

	allStates = Held | Stale | WinSent | Fetched
)

// Record is an item without its value, which travels apart because it can be
// too large to hold in one piece.
type Record struct {
	Key        []byte
	Flags      uint32
	ExpiresAt  int64 // Unix milliseconds; 0 is never
	CAS        uint64
	LastAccess int64 // Unix seconds; 0 if unknown
	Heat       uint8 // 0 (cold) to MaxHeat
	State      State
	Encoded    bool // the value has the format of package encoded
	OnFlash    bool // and is a stub, which is of use only with the files that the snapshot describes
}

// Data payloads, joined, are a run of records. Each is a head, a key and a value:
//
//	0         1       2           6       10           18    26            34
//	| key len | marks | value len | flags | expires at | CAS | last access |
//
// Bits 0-3 of marks are the State, bits 4-5 the heat, bit 6 Encoded and bit 7 OnFlash.
//
// No bit of marks is free, and readers know the head's length, so the next mark or field needs
// a new version. Its head is this one, followed by a second byte of marks, whose bits also announce
// any optional fields. "Adding a mark or a field" in docs/snapshot-format.md lists the steps.
const (
	recordHeadLen = 34
	heatShift     = 4
	encodedMark   = 1 << 6
	onFlashMark   = 1 << 7
)

func (r *Record) encodeHead(b *[recordHeadLen]byte, valueLen int) {
	b[0] = byte(len(r.Key))
	if b[1] = byte(r.State) | r.Heat<<heatShift; r.Encoded {
		b[1] |= encodedMark
	}
	if r.OnFlash {
		b[1] |= onFlashMark
	}
	le.PutUint32(b[2:], uint32(valueLen))
	le.PutUint32(b[6:], r.Flags)
	le.PutUint64(b[10:], uint64(r.ExpiresAt))
	le.PutUint64(b[18:], r.CAS)
	le.PutUint64(b[26:], uint64(r.LastAccess))
}

// decodeHead sets everything but the key.
func (r *Record) decodeHead(b *[recordHeadLen]byte) (keyLen int, valueLen int64) {
	r.State = State(b[1]) & allStates
	r.Heat, r.Encoded, r.OnFlash = b[1]>>heatShift&MaxHeat, b[1]&encodedMark != 0, b[1]&onFlashMark != 0
	r.Flags = le.Uint32(b[6:])
	r.ExpiresAt = int64(le.Uint64(b[10:]))
	r.CAS = le.Uint64(b[18:])
	r.LastAccess = int64(le.Uint64(b[26:]))
	return int(b[0]), int64(le.Uint32(b[2:]))
}

func (r *Record) checkLimits(keyLen int, valueLen int64, mayBeEncoded bool) error {
	switch {
	case r.Encoded && (!mayBeEncoded || r.State&Held != 0), r.OnFlash && !r.Encoded:
		return errors.New("an encoded value is out of place")
	case keyLen < 1 || keyLen > MaxKeyLen:
		return fmt.Errorf("key length %d is not between 1 and %d", keyLen, MaxKeyLen)
	case valueLen > MaxValueLen:
		return fmt.Errorf("value length %d is above %d", valueLen, MaxValueLen)
	case r.Heat > MaxHeat:
		return fmt.Errorf("heat %d is above %d", r.Heat, MaxHeat)
	case r.State&^allStates != 0:
		return fmt.Errorf("state %#x has unknown marks", r.State)
	}
	return nil
}
