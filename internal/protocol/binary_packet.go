package protocol

import (
	"encoding/binary"

	"github.com/warmshelf/warmshelf/internal/store"
)

// A packet is a binary request, or as much of it as was waited for. Numbers are big-endian.
//
//	0       1        2        4        5      6        8        12       16    24
//	+-------+--------+--------+--------+------+--------+--------+--------+-----+--------+-----+-------+
//	| magic | opcode | key    | extras | type | status | body   | opaque | CAS | extras | key | value |
//	|       |        | length | length |      |        | length |        |     |        |     |       |
//	+-------+--------+--------+--------+------+--------+--------+--------+-----+--------+-----+-------+
type packet []byte

const (
	headerLen    = 24
	requestMagic = 0x80
	replyMagic   = 0x81
)

var be = binary.BigEndian

func (p packet) opcode() byte   { return p[1] }
func (p packet) keyLen() int    { return int(be.Uint16(p[2:])) }
func (p packet) extrasLen() int { return int(p[4]) }
func (p packet) bodyLen() int   { return int(be.Uint32(p[8:])) }
func (p packet) cas() uint64    { return be.Uint64(p[16:]) }
func (p packet) valueAt() int   { return headerLen + p.extrasLen() + p.keyLen() }
func (p packet) extras() []byte { return p[headerLen:][:p.extrasLen()] }
func (p packet) key() []byte    { return p[headerLen+p.extrasLen() : p.valueAt()] }
func (p packet) value() []byte  { return p[p.valueAt():] }

const (
	opSASLList = 0x20
	opSASLAuth = 0x21
)

type operation uint8

const (
	opUnknown operation = iota
	opGet
	opStore
	opDelete
	opCount
	opQuit
	opFlush
	opNoop
	opVersion
	opStat
	opSASL
	opConfig
)

type presence uint8

const (
	absent presence = iota
	required
	optional
)

// An opcode says what a request must look like and how it is carried out.
type opcode struct {
	operation operation
	extras    uint8
	key       presence
	hasValue  bool
	mode      store.Mode

	quiet, touch, decrement, returnsKey, omitsValue bool
}

var opcodes = func() (table [256]opcode) {
	add := func(loud, quiet byte, op opcode) {
		table[loud] = op
		op.quiet = true
		table[quiet] = op
	}
	storage := func(mode store.Mode, extras uint8) opcode {
		return opcode{operation: opStore, key: required, hasValue: true, mode: mode, extras: extras}
	}
	add(0x00, 0x09, opcode{operation: opGet, key: required})
	add(0x0c, 0x0d, opcode{operation: opGet, key: required, returnsKey: true})
	add(0x1d, 0x1e, opcode{operation: opGet, key: required, extras: 4, touch: true})
	add(0x23, 0x24, opcode{operation: opGet, key: required, extras: 4, touch: true, returnsKey: true})
	add(0x01, 0x11, storage(store.Set, 8))
	add(0x02, 0x12, storage(store.Add, 8))
	add(0x03, 0x13, storage(store.Replace, 8))
	add(0x0e, 0x19, storage(store.Append, 0))
	add(0x0f, 0x1a, storage(store.Prepend, 0))
	add(0x04, 0x14, opcode{operation: opDelete, key: required})
	add(0x05, 0x15, opcode{operation: opCount, key: required, extras: 20})
	add(0x06, 0x16, opcode{operation: opCount, key: required, extras: 20, decrement: true})
	add(0x07, 0x17, opcode{operation: opQuit})
	add(0x08, 0x18, opcode{operation: opFlush, extras: 4})
	table[0x0a] = opcode{operation: opNoop}
	table[0x0b] = opcode{operation: opVersion}
	table[0x10] = opcode{operation: opStat, key: optional}
	table[0x1c] = opcode{operation: opGet, key: required, extras: 4, touch: true, omitsValue: true}
	table[opSASLList] = opcode{operation: opSASL}
	table[opSASLAuth] = opcode{operation: opSASL, key: required, hasValue: true}
	table[0x22] = table[opSASLAuth]
	table[0x60] = opcode{operation: opConfig, key: required}
	return table
}()

// fits reports whether p has the parts that its opcode calls for.
func (op *opcode) fits(p packet) bool {
	extrasOK := p.extrasLen() == int(op.extras) || (op.operation == opFlush && p.extrasLen() == 0)
	keyOK := op.key == optional || (op.key == required) == (p.keyLen() > 0)
	return extrasOK && keyOK && (op.hasValue || headerLen+p.bodyLen() == p.valueAt())
}

type status uint16

const (
	statusOK             status = 0x00
	statusNotFound       status = 0x01
	statusExists         status = 0x02
	statusTooLarge       status = 0x03
	statusInvalid        status = 0x04
	statusNotStored      status = 0x05
	statusNotNumeric     status = 0x06
	statusAuthError      status = 0x20
	statusAuthContinue   status = 0x21
	statusUnknownCommand status = 0x81
	statusNoMemory       status = 0x82
)

var statusTexts = [...]string{
	statusNotFound:       "Not found",
	statusExists:         "Data exists for key.",
	statusTooLarge:       "Too large.",
	statusInvalid:        "Invalid arguments",
	statusNotStored:      "Not stored.",
	statusNotNumeric:     "Non-numeric server-side value for incr or decr",
	statusAuthError:      "Auth failure.",
	statusUnknownCommand: "Unknown command",
	statusNoMemory:       "Out of memory allocating item",
}

var statuses = [...]status{
	store.OK: statusOK, store.NotFound: statusNotFound, store.NotStored: statusNotStored, store.Exists: statusExists,
	store.NotNumeric: statusNotNumeric, store.TooLarge: statusTooLarge, store.NoMemory: statusNoMemory,
}

// appendHeader starts the reply to p, whose opcode and opaque it echoes.
func appendHeader(dst []byte, p packet, s status, cas uint64, extrasLen, keyLen, valueLen int) []byte {
	dst = be.AppendUint64(dst, replyMagic<<56|uint64(p.opcode())<<48|uint64(keyLen)<<32|uint64(extrasLen)<<24|uint64(s))
	dst = be.AppendUint64(dst, uint64(extrasLen+keyLen+valueLen)<<32|uint64(be.Uint32(p[12:])))
	return be.AppendUint64(dst, cas)
}

func (h *binaryProtocol) sendPacket(p packet, s status, key []byte, value string) {
	h.out = append(append(appendHeader(h.out, p, s, 0, 0, len(key), len(value)), key...), value...)
}

func (h *binaryProtocol) sendStatus(p packet, s status) { h.sendPacket(p, s, nil, statusTexts[s]) }

// sendOutcome answers a change. A quiet opcode hides only success.
func (h *binaryProtocol) sendOutcome(p packet, s status, cas uint64, value []byte) {
	if s != statusOK {
		h.sendStatus(p, s)
	} else if !opcodes[p.opcode()].quiet {
		h.out = append(appendHeader(h.out, p, s, cas, 0, 0, len(value)), value...)
	}
}
