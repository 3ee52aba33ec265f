package snapshot

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/warmshelf/warmshelf/internal/encoded"
)

var errWriterClosed = errors.New("snapshot writer is closed")

// Writer streams a snapshot through one fixed buffer. Its first error is
// final, so a snapshot that lacks a record never gets an end block.
type Writer struct {
	out          io.Writer
	block        []byte // room for a frame, then the payload so far
	chain        uint32
	count        uint64
	mayBeEncoded bool
	mayHaveCodes bool
	size         int64
	err          error
}

// NewWriter starts a snapshot on out, which needs no buffering of its own.
func NewWriter(out io.Writer, header Header) (*Writer, error) {
	w := &Writer{out: out, block: make([]byte, frameLen, frameLen+maxPayload)}
	w.mayBeEncoded, w.mayHaveCodes = header.version() >= 2, header.version() >= 3
	copy(w.block, magic)
	le.PutUint32(w.block[len(magic):], header.version())
	w.emit()
	w.block = header.appendTo(w.block)
	w.emitBlock(kindHeader)
	if w.err != nil {
		return nil, w.err
	}
	return w, nil
}

// WriteDictionary comes before the first record, and needs Header.HasEncoded. One with codes also
// needs Header.HasCodes.
func (w *Writer) WriteDictionary(number uint8, d *encoded.Dictionary) error {
	kind := uint32(kindDictionary)
	w.block = append(w.block, number)
	if codes := d.Codes(); codes != nil {
		kind = kindCodedDictionary
		w.block = append(w.block, codes.Lengths()...)
		if w.err == nil && !w.mayHaveCodes {
			w.err = errors.New("a dictionary with codes needs a snapshot of version 3")
		}
	}
	w.block = append(w.block, d.Text()...)
	w.emitBlock(kind)
	return w.err
}

// WriteFlashState comes before the first record, and needs Header.HasEncoded.
func (w *Writer) WriteFlashState(state []byte) error {
	for part := range slices.Chunk(state, maxPayload) {
		w.block = append(w.block, part...)
		w.emitBlock(kindFlash)
	}
	return w.err
}

// Write adds one record, whose value is the given parts joined. It keeps none
// of its arguments.
func (w *Writer) Write(record *Record, value ...[]byte) error {
	if w.err != nil {
		return w.err
	}
	var valueLen int64
	for _, part := range value {
		valueLen += int64(len(part))
	}
	if err := record.checkLimits(len(record.Key), valueLen, w.mayBeEncoded); err != nil {
		w.err = fmt.Errorf("snapshot record %d: %w", w.count+1, err)
		return w.err
	}
	var head [recordHeadLen]byte
	record.encodeHead(&head, int(valueLen))
	w.appendData(head[:])
	w.appendData(record.Key)
	for _, part := range value {
		w.appendData(part)
	}
	w.count++
	return w.err
}

// Count is the number of records written.
func (w *Writer) Count() uint64 { return w.count }

// Size is the number of bytes handed to the underlying writer.
func (w *Writer) Size() int64 { return w.size }

// Close completes the snapshot. It does not close the underlying writer.
func (w *Writer) Close() error {
	if len(w.block) > frameLen {
		w.emitBlock(kindData)
	}
	w.block = le.AppendUint64(w.block, w.count)
	w.emitBlock(kindEnd)
	if w.err != nil {
		return w.err
	}
	w.err = errWriterClosed
	return nil
}

func (w *Writer) appendData(data []byte) {
	for len(data) > cap(w.block)-len(w.block) {
		room := cap(w.block) - len(w.block)
		w.block = append(w.block, data[:room]...)
		data = data[room:]
		w.emitBlock(kindData)
	}
	w.block = append(w.block, data...)
}

func (w *Writer) emitBlock(kind uint32) {
	payload := w.block[frameLen:]
	le.PutUint32(w.block, kind)
	le.PutUint32(w.block[4:], uint32(len(payload)))
	le.PutUint32(w.block[8:], crc32.Checksum(payload, castagnoli))
	w.emit()
}

// emit seals the frame at the front of the buffer and writes the buffer out.
func (w *Writer) emit() {
	w.chain = crc32.Update(w.chain, castagnoli, w.block[:chainAt])
	le.PutUint32(w.block[chainAt:], w.chain)
	if w.err == nil {
		var n int
		n, w.err = w.out.Write(w.block)
		w.size += int64(n)
	}
	w.block = w.block[:frameLen]
}
