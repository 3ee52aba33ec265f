package snapshot

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"strings"
)

// blockReader splits a file into verified blocks.
type blockReader struct {
	in      io.Reader
	offset  int64 // bytes read from in
	start   int64 // where the latest block began
	chain   uint32
	version uint32
	frame   [frameLen]byte
	buffer  []byte
}

func (b *blockReader) readPreamble() error {
	err := b.readFull(b.frame[:])
	if err != nil && !errors.Is(err, ErrTruncated) {
		return err
	}
	if seen := b.frame[:min(int(b.offset), len(magic))]; !strings.HasPrefix(magic, string(seen)) {
		return ErrForeign
	}
	if err != nil {
		return err
	}
	b.version = le.Uint32(b.frame[len(magic):])
	switch {
	case !b.extendChain() || b.version == 0:
		return b.damaged("bad preamble")
	case b.version > Version:
		return fmt.Errorf("%w: it has format %d and this build reads up to %d", ErrNewer, b.version, Version)
	}
	return nil
}

// next returns the next block. The payload is valid until the next call.
func (b *blockReader) next() (kind uint32, payload []byte, err error) {
	b.start = b.offset
	if err := b.readFull(b.frame[:]); err != nil {
		return 0, nil, err
	}
	if !b.extendChain() {
		return 0, nil, b.damaged("wrong frame checksum")
	}
	length := le.Uint32(b.frame[4:])
	if length == 0 || length > maxPayload {
		return 0, nil, b.damaged(fmt.Sprintf("impossible length %d", length))
	}
	if int(length) > len(b.buffer) {
		b.buffer = make([]byte, min(max(int(length), 2*len(b.buffer)), maxPayload))
	}
	payload = b.buffer[:length]
	if err := b.readFull(payload); err != nil {
		return 0, nil, err
	}
	if crc32.Checksum(payload, castagnoli) != le.Uint32(b.frame[8:]) {
		return 0, nil, b.damaged("wrong data checksum")
	}
	return le.Uint32(b.frame[:]), payload, nil
}

// expectEOF returns io.EOF if the file ends here.
func (b *blockReader) expectEOF() error {
	err := b.readFull(b.frame[:1])
	switch {
	case err == nil:
		return b.damaged("data follows the end marker")
	case errors.Is(err, ErrTruncated):
		return io.EOF
	}
	return err
}

func (b *blockReader) extendChain() (matches bool) {
	b.chain = crc32.Update(b.chain, castagnoli, b.frame[:chainAt])
	return b.chain == le.Uint32(b.frame[chainAt:])
}

func (b *blockReader) readFull(p []byte) error {
	n, err := io.ReadFull(b.in, p)
	b.offset += int64(n)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w: it ends after %d bytes, before its end marker", ErrTruncated, b.offset)
	}
	return err
}

func (b *blockReader) damaged(cause string) error {
	return fmt.Errorf("%w: %s (block at byte %d)", ErrDamaged, cause, b.start)
}
