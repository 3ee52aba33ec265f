package wire

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

// reader consumes the expected parts of one reply. After it first runs out of
// bytes or meets a wrong one, further steps change nothing, so that a reply
// can be spelled out without a check after each part.
type reader struct {
	checker *Checker
	in      []byte
	at      int
	done    int // how much is of no more use even if the reply is short
	short   bool
	wrong   string // the part that did not match
}

func (p *reader) stopped() bool { return p.short || p.wrong != "" }

func (p *reader) take(n int) []byte {
	if p.stopped() {
		return nil
	}
	if len(p.in)-p.at < n {
		p.short = true
		return nil
	}
	p.at += n
	return p.in[p.at-n : p.at]
}

func (p *reader) require(ok bool, part string) {
	if !ok && !p.stopped() {
		p.wrong = part
	}
}

// accept consumes text if it comes next.
func (p *reader) accept(text string) bool {
	rest := p.in[p.at:]
	switch {
	case p.stopped():
	case len(rest) < len(text):
		p.short = string(rest) == text[:len(rest)]
	case string(rest[:len(text)]) == text:
		p.at += len(text)
		return true
	}
	return false
}

func (p *reader) expect(text string) { p.require(p.accept(text), "wording") }

func (p *reader) number() uint64 {
	if p.stopped() {
		return 0
	}
	var n uint64
	for i, b := range p.in[p.at:] {
		if b-'0' > 9 {
			p.require(i > 0 && i <= 20, "number")
			p.at += i
			return n
		}
		n = n*10 + uint64(b-'0')
	}
	p.short = true
	return 0
}

func (p *reader) key(r *Request) { p.require(r.keyStarts(p.take(r.KeyLength())), "key") }

func (r *Request) allowsSize(size uint64) bool {
	if r.Size == AnySize {
		return size <= MaxValueSize
	}
	return size == uint64(r.Size)
}

func (p *reader) size(r *Request) int {
	size := p.number()
	p.require(r.allowsSize(size), "size")
	return int(size)
}

func (p *reader) value(r *Request, size int) { p.require(p.checker.IsValue(p.take(size), r), "value") }

// valuePiece checks as much of a value of r.length bytes as has arrived, so that nobody has to keep it.
func (p *reader) valuePiece(r *Request) {
	rest := p.in[p.at:]
	onlyWhole := r.Corpus != nil || r.length <= headSize
	if r.checked == 0 && (onlyWhole || len(rest) < headSize) || p.stopped() {
		p.value(r, int(r.length))
		return
	}
	piece := p.take(min(len(rest), int(r.length-r.checked)))
	if r.checked == 0 {
		p.require(p.checker.startsValue(piece, int(r.length), r), "value")
	} else {
		p.require(p.checker.continuesValue(piece, int(r.checked), r), "value")
	}
	r.checked += int32(len(piece))
	p.done, p.short = p.at, r.checked < r.length && p.wrong == ""
}

// Check reads the reply to r from the start of in, sets r.Outcome and returns how
// many bytes it has used up. The outcome is Unanswered while more bytes are needed.
// Any reply but a value of the item, a miss, a refusal or a set's result is an error.
func (c *Checker) Check(d Dialect, in []byte, r *Request) (int, error) {
	if n := c.checkUsual(d, in, r); n > 0 {
		return n, nil
	}
	p := reader{checker: c, in: in}
	switch {
	case d == Binary:
		r.Outcome = p.binary(r)
	case r.Set:
		r.Outcome = p.textSet(d, r)
	case d == Meta && r.Variant == WithoutValue:
		r.Outcome = p.metaSize(r)
	case d == Meta:
		r.Outcome = p.metaGet(r)
	default:
		r.Outcome = p.classicGet(r, d == Gets || r.Variant == WithToken)
	}
	if !p.stopped() {
		return p.at, nil
	}
	r.Outcome = Unanswered
	if p.short {
		return p.done, nil
	}
	return 0, fmt.Errorf("wrong %s in the reply to %.60q: %.120q", p.wrong, d.Append(nil, []Request{*r}), in)
}

// checkUsual is a shortcut for a whole classic hit or STORED, which are nearly
// all replies in a timed run. It returns 0 for anything else.
func (c *Checker) checkUsual(d Dialect, in []byte, r *Request) int {
	const keyAt = len("VALUE ")
	if d == Meta || d == Binary {
		return 0
	}
	if r.Set {
		if len(in) < 8 || string(in[:8]) != "STORED\r\n" {
			return 0
		}
		r.Outcome = Stored
		return 8
	}
	sizeAt := keyAt + r.KeyLength() + len(" 0 ")
	if d == Gets || r.Variant != Plain || r.checked > 0 || len(in) < sizeAt || string(in[:keyAt]) != "VALUE " ||
		!r.keyStarts(in[keyAt:]) || string(in[sizeAt-3:sizeAt]) != " 0 " {
		return 0
	}
	at, size := sizeAt, 0
	for ; at < min(len(in), sizeAt+9) && in[at]-'0' <= 9; at++ {
		size = size*10 + int(in[at]-'0')
	}
	end := at + 2 + size + 2
	if !r.allowsSize(uint64(size)) || at == sizeAt || len(in) < end || string(in[at:at+2]) != "\r\n" ||
		string(in[end-2:end]) != "\r\n" || !c.IsValue(in[at+2:end-2], r) {
		return 0
	}
	if !r.sharesLine {
		if len(in) < end+5 || string(in[end:end+5]) != "END\r\n" {
			return 0
		}
		end += 5
	}
	r.Outcome = Hit
	return end
}

func (p *reader) textSet(d Dialect, r *Request) Outcome {
	stored := "STORED\r\n"
	if d == Meta {
		stored = "HD\r\n"
	}
	switch {
	case p.accept(stored):
		return Stored
	case r.Variant == Add && p.accept("NOT_STORED\r\n"),
		r.Variant == CompareAndSwap && (p.accept("EXISTS\r\n") || p.accept("NOT_FOUND\r\n")):
		return Declined
	}
	// memcached has a wording of its own for a value that needs several chunks.
	if !p.accept("SERVER_ERROR Out of memory during read\r\n") {
		p.expect("SERVER_ERROR out of memory storing object\r\n")
	}
	return Refused
}

func (p *reader) classicGet(r *Request, withToken bool) Outcome {
	// memcached gives this in place of a line's whole reply when it has no room to read values from flash.
	if start := p.at; r.checked == 0 && p.accept("SERVER_ERROR out of memory writing get response\r\n") {
		if r.sharesLine {
			p.at = start // the line's last request consumes it
		}
		return Refused
	}
	outcome := Miss
	if r.checked > 0 || p.valueLine(r, withToken) {
		p.valuePiece(r)
		p.expect("\r\n")
		outcome = Hit
	}
	if !r.sharesLine {
		p.expect("END\r\n")
	}
	return outcome
}

// acceptWholeKey reports whether the next word is r's key, and may consume it either way. The keys of a
// corpus differ in length, so one may be the start of another, or longer than another's whole reply.
func (p *reader) acceptWholeKey(r *Request) bool {
	if r.Corpus != nil {
		return p.accept(r.Corpus.items[r.Item].key) && p.accept(" ")
	}
	return r.keyStarts(p.take(r.KeyLength()))
}

// valueLine consumes the line before r's value, if that comes next.
func (p *reader) valueLine(r *Request, withToken bool) bool {
	start := p.at
	if !p.accept("VALUE ") {
		return false
	}
	// On a multiget line this may be a later key's value. If it is
	// nobody's, the line's last request rejects it.
	if r.sharesLine && !p.acceptWholeKey(r) {
		p.at = start
		return false
	}
	p.at = start + len("VALUE ")
	p.key(r)
	p.expect(" 0 ")
	r.length = int32(p.size(r))
	if withToken {
		p.expect(" ")
		r.Token = p.number()
		p.require(r.Token != 0, "CAS token")
	}
	p.expect("\r\n")
	return true
}

func (p *reader) metaGet(r *Request) Outcome {
	if !p.accept("VA ") {
		p.expect("EN")
		// Not every version echoes the key of a miss.
		if p.accept(" k") {
			p.key(r)
		}
		p.expect("\r\n")
		return Miss
	}
	size := p.size(r)
	p.expect(" k")
	p.key(r)
	p.expect(" f0\r\n")
	p.value(r, size)
	p.expect("\r\n")
	return Hit
}

func (p *reader) metaSize(r *Request) Outcome {
	if !p.accept("HD s") {
		p.expect("EN\r\n")
		return Miss
	}
	p.size(r)
	p.expect("\r\n")
	return Hit
}

func (p *reader) binary(r *Request) Outcome {
	const success, notFound, outOfMemory, longestMessage = 0x00, 0x01, 0x82, 256
	header := p.take(binaryHeaderSize)
	if header == nil {
		return Unanswered
	}
	opcode, failure, failureStatus := byte(binaryGetK), Miss, uint16(notFound)
	if r.Set {
		opcode, failure, failureStatus = binarySet, Refused, outOfMemory
	}
	bodySize := int(binary.BigEndian.Uint32(header[8:]))
	p.require(header[0] == binaryReply && header[1] == opcode && header[5] == 0, "header")
	p.require(binary.BigEndian.Uint32(header[12:]) == uint32(r.Item), "opaque")
	if status := binary.BigEndian.Uint16(header[6:]); status != success {
		p.require(status == failureStatus && header[4] == 0 && bodySize <= longestMessage, "status")
		body := p.take(bodySize) // the key, or else a message
		p.require(header[3] == 0 || r.keyStarts(body), "key")
		return failure
	}
	p.require(binary.BigEndian.Uint64(header[16:]) != 0, "CAS token")
	if r.Set {
		p.require(bodySize == 0 && bytes.Equal(header[2:5], []byte{0, 0, 0}), "size")
		return Stored
	}
	size := bodySize - 4 - r.KeyLength()
	p.require(r.allowsSize(uint64(size)) && bytes.Equal(header[2:5], []byte{0, byte(r.KeyLength()), 4}), "size")
	p.expect("\x00\x00\x00\x00")
	p.key(r)
	p.value(r, size)
	return Hit
}
