// Package differential sends the same random requests to two servers and compares their replies.
package differential

import (
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"
)

// An episode starts from an empty cache and zeroed counters.
type episode []batch

// A batch is written to one connection at once, so its requests are pipelined.
type batch struct {
	conn     connID
	requests []request
}

type connID int

const (
	textA connID = iota
	textB
	binaryConn
	connCount
)

func (c connID) String() string { return [...]string{"text A", "text B", "binary"}[c] }

type trait uint16

const (
	asIn1618 trait = 1 << iota // the releases answer it differently, and warmshelf follows this one
	asIn1645
	malformedMeta
	readsValue
	arithmetic
	flushesNow
	flushesLater
	alone // may close the connection or discard the replies before it
)

// Each server has its own CAS tokens, so a request names one and each side fills in its own.
const (
	latestToken  = "{cas}"
	earlierToken = "{earlier-cas}"
)

type request struct {
	line   string  // a text command with its line ending, or the description of packet
	data   string  // what follows the line
	packet *packet // nil for text
	key    string  // the only key that it concerns, if there is just one
	traits trait
}

func (r request) is(t trait) bool { return r.traits&t != 0 }

// appendTo appends the bytes to send, given one server's tokens for the request's key.
func (r request) appendTo(wire []byte, latest, earlier uint64) []byte {
	fill := func(text string) string {
		text = strings.Replace(text, latestToken, strconv.FormatUint(latest, 10), 1)
		return strings.Replace(text, earlierToken, strconv.FormatUint(earlier, 10), 1)
	}
	if r.packet == nil {
		return append(append(wire, fill(r.line)...), r.data...)
	}
	cas, _ := strconv.ParseUint(fill(r.packet.cas), 10, 64) // empty means 0
	return r.packet.appendTo(wire, cas)
}

func (r request) String() string {
	if r.packet != nil {
		return r.line
	}
	return readable(r.line + r.data)
}

// soleKey returns the key that every request of the batch concerns, or "".
func (b batch) soleKey() string {
	for _, r := range b.requests {
		if r.key != b.requests[0].key {
			return ""
		}
	}
	return b.requests[0].key
}

const (
	headerLength  = 24
	requestMagic  = 0x80
	responseMagic = 0x81
)

type packet struct {
	magic, opcode      byte
	extras, key, value string
	opaque             uint32
	cas                string // a number or a token name
	bodyShortBy        int    // makes the announced body too short for the key and extras
}

func (p packet) appendTo(wire []byte, cas uint64) []byte {
	wire = append(wire, p.magic, p.opcode)
	wire = binary.BigEndian.AppendUint16(wire, uint16(len(p.key)))
	wire = append(wire, byte(len(p.extras)), 0, 0, 0)
	wire = binary.BigEndian.AppendUint32(wire, uint32(len(p.extras)+len(p.key)+len(p.value)-p.bodyShortBy))
	wire = binary.BigEndian.AppendUint32(wire, p.opaque)
	wire = binary.BigEndian.AppendUint64(wire, cas)
	return append(append(append(wire, p.extras...), p.key...), p.value...)
}

func (p packet) String() string {
	text := opcodeName(p.opcode)
	if p.magic != requestMagic && p.magic != responseMagic {
		text += fmt.Sprintf(" magic=%#x", p.magic)
	}
	if p.extras != "" {
		text += fmt.Sprintf(" extras=%x", p.extras)
	}
	if p.key != "" {
		text += " key=" + readable(p.key)
	}
	if p.value != "" {
		text += " value=" + readable(p.value)
	}
	if p.cas != "" {
		text += " cas=" + p.cas
	}
	if p.bodyShortBy != 0 {
		text += fmt.Sprintf(" body-short-by=%d", p.bodyShortBy)
	}
	return text + fmt.Sprintf(" opaque=%d", p.opaque)
}

var opcodeNames = strings.Fields(`GET SET ADD REPLACE DELETE INCR DECR QUIT FLUSH GETQ NOOP VERSION GETK GETKQ
	APPEND PREPEND STAT SETQ ADDQ REPLACEQ DELETEQ INCRQ DECRQ QUITQ FLUSHQ APPENDQ PREPENDQ VERBOSITY
	TOUCH GAT GATQ 0x1f SASL_LIST SASL_AUTH SASL_STEP GATK GATKQ`)

func opcodeName(opcode byte) string {
	if int(opcode) < len(opcodeNames) {
		return opcodeNames[opcode]
	}
	return fmt.Sprintf("%#x", opcode)
}

// readable quotes bytes, and writes a long run of one byte as {x*250}. It loses nothing.
func readable(s string) string {
	var short strings.Builder
	for len(s) > 0 {
		run := 1
		for run < len(s) && s[run] == s[0] {
			run++
		}
		if run > 20 {
			fmt.Fprintf(&short, "{%s*%d}", s[:1], run)
		} else {
			short.WriteString(s[:run])
		}
		s = s[run:]
	}
	return strconv.QuoteToASCII(short.String())
}
