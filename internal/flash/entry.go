package flash

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"time"
)

// A region is a run of entries. Numbers are little-endian.
//
//	| key length 1 | value length 4 | key | value | checksum 4 |
//
// The checksum is the CRC-32C of the region's generation, the entry's location and all of the
// above. So it holds for one write of one key alone, and not for what lay there before. A key
// length of zero is padding, up to the next multiple of Alignment.
//
// An entry that is longer than a region has a run of neighbouring ones to itself, which share a generation.
const (
	headLen     = 5
	checksumLen = 4
	maxKey      = 250
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)

	errDamaged = errors.New("a value does not match its checksum")
)

// EntrySize is the room that a key and its value take.
func EntrySize(keyLen, valueLen int) int { return headLen + keyLen + valueLen + checksumLen }

// An Entry is one value's place.
type Entry struct {
	At         Location
	Generation uint64
	Key        []byte
	Length     int // of the value
}

// Size is the room that it takes.
func (e *Entry) Size() int { return EntrySize(len(e.Key), e.Length) }

// Span is how many bytes Read needs room for, and where the value begins in them.
func (e *Entry) Span() (length, valueAt int) {
	skipped := int(e.At % Alignment)
	return alignUp(skipped + e.Size()), skipped + headLen + len(e.Key)
}

func alignUp(n int) int { return (n + Alignment - 1) / Alignment * Alignment }

const seedLen = 16

// A prefix is what a checksum covers before the value: a seed that is not written, and the head and key.
type prefix [seedLen + headLen + maxKey]byte

func (p *prefix) of(e *Entry) (written []byte, checksum uint32) {
	b := le.AppendUint64(le.AppendUint64(p[:0], e.Generation), uint64(e.At))
	b = append(le.AppendUint32(append(b, byte(len(e.Key))), uint32(e.Length)), e.Key...)
	return b[seedLen:], crc32.Update(0, castagnoli, b)
}

// A Reader reads entries, one at a time. It is not safe for concurrent use.
type Reader struct {
	device       *Device
	want, got    prefix
	pieces, rest [][]byte
}

// NewReader returns a reader for one thread.
func (d *Device) NewReader() *Reader { return &Reader{device: d} }

// Read fills pieces, which are aligned and as long as e's Span. It reports whether they hold e.
func (r *Reader) Read(e *Entry, pieces [][]byte) bool {
	d, start := r.device, time.Now()
	f, offset := d.offset(e.At - e.At%Alignment)
	r.pieces = append(r.pieces[:0], pieces...)
	err := f.disk.ReadAt(r.pieces, offset)
	d.Counts.ReadTimes.addSince(start)
	if err == nil && !r.holds(e, pieces) {
		err = errDamaged
	}
	if err == nil {
		d.Counts.EntriesRead.Add(1)
		d.Counts.BytesRead.Add(int64(e.Size()))
	} else if d.Generation(e.At) == e.Generation { // or else it died meanwhile, and its room was used again
		d.noteFailedRead(f, err)
	}
	return err == nil
}

func (d *Device) noteFailedRead(f *file, cause error) {
	if errors.Is(cause, errDamaged) {
		d.Counts.BadChecksums.Add(1)
	} else {
		d.Counts.ReadErrors.Add(1)
	}
	d.logFault("cannot read from flash; the values there become misses", f, cause)
}

func (r *Reader) holds(e *Entry, pieces [][]byte) bool {
	r.pieces = append(r.pieces[:0], pieces...)
	r.rest = r.pieces
	head, sum := r.want.of(e)
	got := r.got[:0]
	keep := func(b []byte) { got = append(got, b...) }
	r.pass(int(e.At%Alignment), func([]byte) {})
	r.pass(len(head), keep)
	if !bytes.Equal(got, head) {
		return false
	}
	r.pass(e.Length, func(b []byte) { sum = crc32.Update(sum, castagnoli, b) })
	got = got[:0]
	r.pass(checksumLen, keep)
	return le.Uint32(got) == sum
}

func (r *Reader) pass(n int, see func([]byte)) {
	for n > 0 {
		step := min(n, len(r.rest[0]))
		see(r.rest[0][:step])
		n -= step
		r.rest[0] = r.rest[0][step:]
		if len(r.rest[0]) == 0 {
			r.rest = r.rest[1:]
		}
	}
}
