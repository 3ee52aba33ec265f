package wire

import (
	"encoding/binary"
	"strconv"
)

// Dialect is one way to spell gets and sets.
type Dialect uint8

const (
	Classic  Dialect = iota // get and set
	Gets                    // gets and set
	Multiget                // as Classic, with neighbouring gets on one line
	Meta                    // mg and ms
	Binary                  // GetK and Set
)

// Outcome is what a correct reply said.
type Outcome uint8

const (
	Unanswered Outcome = iota
	Hit
	Miss
	Stored
	Declined // the condition of an add or a cas was not met
	Refused  // a set, or a whole line of gets, failed for lack of memory
)

// Variant turns a get or a set, of the Classic dialect unless stated, into a related command.
type Variant uint8

const (
	Plain     Variant = iota
	WithToken         // gets, which fills in Token
	Add
	CompareAndSwap // cas with Token
	NoReply
	SecondHalf       // a set of the value's second half only
	PrependFirstHalf // completes the value after SecondHalf
	WithoutValue     // in the Meta dialect, a get of the size only, which is no use of the item
)

// AnySize is the Size of a get whose item has been stored with various sizes.
const AnySize = -1

// Request is a get or a set of one item.
type Request struct {
	Item      uint64 // decides the key, and with Size and Version the value's bytes
	Due       int64  // for the caller: when an open loop should have sent it
	Token     uint64
	Corpus    *Corpus // if not nil, Item is a position in it, which gives the key and the value
	Size      int32   // of the value that is stored or expected
	TTL       int32   // seconds; 0 never expires
	Version   uint32  // of the value that is stored, or that Check found
	Oldest    uint32  // for the caller: the oldest version that a get may return
	KeySuffix uint8   // how much longer than KeySize the key is
	Set       bool
	Variant   Variant
	Outcome   Outcome // filled in by Check

	sharesLine bool // the next request is on the same multiget line
	// Of a value that arrives in pieces:
	stamp           uint64
	checked, length int32
}

// The binary protocol's header:
//
//	0      1       2         4       5     6       8          12      16    24
//	magic  opcode  key size  extras  type  status  body size  opaque  CAS
const (
	binaryHeaderSize = 24
	binaryRequest    = 0x80
	binaryReply      = 0x81
	binarySet        = 0x01
	binaryGetK       = 0x0c
)

// Append encodes batch onto out. Every dialect's get asks for the key, the
// flags and the value, so that all of them do the same work.
func (d Dialect) Append(out []byte, batch []Request) []byte {
	lineIsOpen := false
	for i := range batch {
		r := &batch[i]
		r.checked = 0
		switch {
		case d == Binary:
			out = appendBinary(out, r)
		case r.Set && d == Meta:
			out = appendMetaSet(out, r)
		case r.Set:
			out = appendClassicSet(out, r)
		case d == Meta && r.Variant == WithoutValue:
			out = append(r.AppendKey(append(out, "mg "...)), " s u\r\n"...)
		case d == Meta:
			out = append(r.AppendKey(append(out, "mg "...)), " k f v\r\n"...)
		case d == Gets || r.Variant == WithToken:
			out = append(r.AppendKey(append(out, "gets "...)), "\r\n"...)
		default:
			if !lineIsOpen {
				out = append(out, "get"...)
			}
			out = r.AppendKey(append(out, ' '))
			lineIsOpen = d == Multiget && i+1 < len(batch) && !batch[i+1].Set
			r.sharesLine = lineIsOpen
			if !lineIsOpen {
				out = append(out, "\r\n"...)
			}
		}
	}
	return out
}

func appendMetaSet(out []byte, r *Request) []byte {
	out = r.AppendKey(append(out, "ms "...))
	out = appendNumber(append(out, ' '), r.Size)
	if r.TTL != 0 {
		out = appendNumber(append(out, " T"...), r.TTL)
	}
	return append(r.AppendValue(append(out, "\r\n"...)), "\r\n"...)
}

func appendClassicSet(out []byte, r *Request) []byte {
	verb, from, to := "set ", int32(0), r.Size
	switch r.Variant {
	case Add:
		verb = "add "
	case CompareAndSwap:
		verb = "cas "
	case SecondHalf:
		from = r.Size / 2
	case PrependFirstHalf:
		verb, to = "prepend ", r.Size/2
	}
	out = r.AppendKey(append(out, verb...))
	out = appendNumber(append(out, " 0 "...), r.TTL)
	out = appendNumber(append(out, ' '), to-from)
	switch r.Variant {
	case CompareAndSwap:
		out = strconv.AppendUint(append(out, ' '), r.Token, 10)
	case NoReply:
		out = append(out, " noreply"...)
	}
	out = append(out, "\r\n"...)
	start := len(out)
	out = r.AppendValue(out)
	if from > 0 {
		copy(out[start:], out[start+int(from):])
	}
	return append(out[:start+int(to-from)], "\r\n"...)
}

func appendNumber(out []byte, n int32) []byte {
	switch {
	case n < 10:
		return append(out, '0'+byte(n))
	case n < 100:
		return append(out, '0'+byte(n/10), '0'+byte(n%10))
	}
	return strconv.AppendInt(out, int64(n), 10)
}

func appendBinary(out []byte, r *Request) []byte {
	opcode, extras, size := byte(binaryGetK), byte(0), 0
	if r.Set {
		opcode, extras, size = binarySet, 8, int(r.Size)
	}
	out = append(out, binaryRequest, opcode, 0, byte(r.KeyLength()), extras, 0, 0, 0)
	out = binary.BigEndian.AppendUint32(out, uint32(int(extras)+r.KeyLength()+size))
	out = binary.BigEndian.AppendUint32(out, uint32(r.Item))
	out = binary.BigEndian.AppendUint64(out, 0)
	if !r.Set {
		return r.AppendKey(out)
	}
	out = binary.BigEndian.AppendUint64(out, uint64(r.TTL)) // zero flags, then the expiry
	return r.AppendValue(r.AppendKey(out))
}
