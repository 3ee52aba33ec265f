package snapshot

import (
	"errors"
	"fmt"
	"io"
)

// Reader streams a snapshot. Every byte it returns has passed its checksum,
// but only io.EOF from Next proves that the file is whole. Its first error is
// final.
type Reader struct {
	blocks blockReader
	header Header
	data   []byte // the unread part of the current data block
	count  uint64
	err    error

	record    Record
	key       [MaxKeyLen]byte
	valueLeft int
	joined    []byte // holds a value that spans blocks

	dictionaries []Dictionary
	flashState   []byte
	decoded      []byte
}

// NewReader reads the header from in, which needs no buffering of its own.
func NewReader(in io.Reader) (*Reader, error) {
	r := &Reader{blocks: blockReader{in: in}}
	if err := r.blocks.readPreamble(); err != nil {
		return nil, err
	}
	kind, payload, err := r.blocks.next()
	if err != nil {
		return nil, err
	}
	if kind != kindHeader || len(payload) != headerLen {
		return nil, r.blocks.damaged("no header")
	}
	r.header = decodeHeader(payload)
	r.header.HasEncoded = r.blocks.version >= 2
	r.header.HasCodes = r.blocks.version >= 3
	return r, nil
}

// Header returns the snapshot's header.
func (r *Reader) Header() Header { return r.header }

// Count is the number of records that Next has returned.
func (r *Reader) Count() uint64 { return r.count }

// Next returns the next record, or io.EOF after the last. The record and its
// key belong to the Reader and are valid until the next call of Next. Take the
// value with Value or Read; what is left unread is skipped at no cost in memory.
func (r *Reader) Next() (*Record, error) {
	for r.err == nil && r.valueLeft > 0 {
		r.valueLeft -= len(r.take(r.valueLeft))
	}
	if r.err == nil && len(r.data) == 0 {
		r.err = r.nextBlock()
	}
	var head [recordHeadLen]byte
	if r.fill(head[:]); r.err != nil {
		return nil, r.err
	}
	keyLen, valueLen := r.record.decodeHead(&head)
	if err := r.record.checkLimits(keyLen, valueLen, r.header.HasEncoded); err != nil {
		r.err = r.blocks.damaged(err.Error())
		return nil, r.err
	}
	r.record.Key = r.key[:keyLen:keyLen]
	if r.fill(r.record.Key); r.err != nil {
		return nil, r.err
	}
	r.valueLeft = int(valueLen)
	r.count++
	return &r.record, nil
}

// ValueLen is the number of unread bytes in the current record's value.
func (r *Reader) ValueLen() int { return r.valueLeft }

// Value returns the unread part of the current record's value in one piece,
// which belongs to the Reader and is valid until its next call.
func (r *Reader) Value() ([]byte, error) {
	if r.err != nil {
		return nil, r.err
	}
	if n := r.valueLeft; n <= len(r.data) {
		value := r.data[:n:n]
		r.data, r.valueLeft = r.data[n:], 0
		return value, nil
	}
	// The buffer grows as verified bytes arrive, never to the length claimed.
	r.joined = r.joined[:0]
	for r.valueLeft > 0 {
		part := r.take(r.valueLeft)
		if r.err != nil {
			return nil, r.err
		}
		if have := len(r.joined); have+len(part) > cap(r.joined) {
			r.joined = append(make([]byte, 0, min(2*(have+len(part)), have+r.valueLeft)), r.joined...)
		}
		r.joined = append(r.joined, part...)
		r.valueLeft -= len(part)
	}
	return r.joined, nil
}

// Read copies out the current record's value piece by piece, and returns io.EOF
// at the end of that value.
func (r *Reader) Read(p []byte) (int, error) {
	if r.err != nil {
		return 0, r.err
	}
	if r.valueLeft == 0 {
		return 0, io.EOF
	}
	n := copy(p, r.take(min(len(p), r.valueLeft)))
	r.valueLeft -= n
	return n, r.err
}

// Verify reads to the end of the file and returns nil if it is whole.
func (r *Reader) Verify() error {
	for r.err == nil {
		_, _ = r.Next() // the error stays in r.err
	}
	return r.failure()
}

func (r *Reader) failure() error {
	if errors.Is(r.err, io.EOF) {
		return nil
	}
	return r.err
}

func (r *Reader) fill(p []byte) {
	for r.err == nil && len(p) > 0 {
		p = p[copy(p, r.take(len(p))):]
	}
}

// take returns up to n more bytes of the current record, or sets r.err.
func (r *Reader) take(n int) []byte {
	if len(r.data) == 0 {
		if r.err = r.nextBlock(); errors.Is(r.err, io.EOF) {
			r.err = r.blocks.damaged("the end marker cuts a record short")
		}
	}
	n = min(n, len(r.data))
	part := r.data[:n]
	r.data = r.data[n:]
	return part
}

// nextBlock refills r.data, or returns io.EOF at a sound end marker.
func (r *Reader) nextBlock() error {
	kind, payload, err := r.blocks.next()
	for err == nil && r.mayPrecedeRecords(kind) && r.count == 0 {
		if kind == kindFlash {
			r.flashState = append(r.flashState, payload...)
		} else {
			err = r.addDictionary(payload, kind == kindCodedDictionary)
		}
		if err == nil {
			kind, payload, err = r.blocks.next()
		}
	}
	switch {
	case err != nil:
		return err
	case kind == kindData:
		r.data = payload
		return nil
	case kind != kindEnd || len(payload) != endLen:
		return r.blocks.damaged(fmt.Sprintf("unexpected block of kind %d", kind))
	case le.Uint64(payload) != r.count:
		return r.blocks.damaged(fmt.Sprintf("found %d records of %d", r.count, le.Uint64(payload)))
	}
	return r.blocks.expectEOF()
}

func (r *Reader) mayPrecedeRecords(kind uint32) bool {
	switch kind {
	case kindDictionary, kindFlash:
		return r.header.HasEncoded
	case kindCodedDictionary:
		return r.header.HasCodes
	}
	return false
}
