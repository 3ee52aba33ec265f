package flash

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
)

// This file tells a file or device that may be overwritten from one that holds somebody's data.

const (
	mib = 1 << 20

	// File systems, partition tables, RAID and volume managers all leave their marks within so
	// many bytes of one end of a disk.
	markedLen = mib
)

// content is the bytes of a file or device. What lies beyond its length reads as absent.
type content struct {
	source    io.ReaderAt
	length    int64
	firstData int64 // a hole comes before this offset
	err       error // of the first read that failed
}

func (c *content) at(offset, length int64) []byte {
	b := make([]byte, length)
	n, err := c.source.ReadAt(b, offset)
	if c.err == nil && !errors.Is(err, io.EOF) {
		c.err = err
	}
	return b[:n]
}

// isSpareDevice reports whether a block device may be overwritten.
func (c *content) isSpareDevice() bool { return c.isOurs() || c.isBlank() }

// isSpareFile reports whether a regular file may be overwritten. memcached cannot use a device.
func (c *content) isSpareFile() bool {
	return c.isOurs() || (c.isBlank() && c.isBlankBetween()) || c.isMemcacheds()
}

// isOurs wants more than the magic, since fdisk and mdadm leave the first bytes of a disk alone.
func (c *content) isOurs() bool {
	const raidMagic = "\xfc\x4e\x2b\xa9" // no entry begins so, for its key would be too long
	start := c.at(0, int64(Alignment+len(raidMagic)))
	if len(start) < Alignment || !bytes.HasPrefix(start, []byte(magic)) {
		return false
	}
	return isAll(start[len(magic)+tokenLen:Alignment], 0) && string(start[Alignment:]) != raidMagic
}

// isBlank takes all ones too, which is how some SSDs read after a discard.
func (c *content) isBlank() bool {
	for _, offset := range []int64{c.firstData, max(0, c.length-markedLen)} {
		if end := c.at(offset, markedLen); !isAll(end, 0) && !isAll(end, 0xff) {
			return false
		}
	}
	return true
}

// isBlankBetween samples a file, which unlike a disk may have its data anywhere.
func (c *content) isBlankBetween() bool {
	const samples = 1024
	for i := range int64(samples) {
		if sample := c.at(c.length*i/samples, Alignment); !isAll(sample, 0) && !isAll(sample, 0xff) {
			return false
		}
	}
	return true
}

func isAll(b []byte, value byte) bool { return bytes.Count(b, []byte{value}) == len(b) }

// memcached's file has no signature. It is written in buffers of whole MiB, and each begins with
// an item as it lay in memory, in the machine's byte order:
//
//	0     32                   40           41           48
//	| ... | value length + 2 | | size class | key length | | optional fields, key, value, CR LF
const (
	memcachedLengthAt    = 32
	memcachedClassAt     = 40
	memcachedKeyLengthAt = 41
	memcachedHeadLen     = 48
	memcachedOptionalLen = 48 // at most: a CAS token, and the flags as a number or as text

	// Older releases leave the first page of a file unwritten.
	memcachedBuffersChecked = 1024
)

func (c *content) isMemcacheds() bool {
	offset := c.firstData / mib * mib
	for range memcachedBuffersChecked {
		head := c.at(offset, memcachedHeadLen)
		if len(head) < memcachedHeadLen {
			return false
		}
		if !isAll(head, 0) {
			return c.isMemcachedItem(offset, head)
		}
		offset += mib
	}
	return false
}

func (c *content) isMemcachedItem(offset int64, head []byte) bool {
	const sector = 512 // a full disk can cut a buffer short
	valueLen := int64(binary.NativeEndian.Uint32(head[memcachedLengthAt:])) - 2
	keyLen := int64(head[memcachedKeyLengthAt])
	if c.length%sector != 0 || valueLen < 0 || keyLen == 0 || keyLen > maxKey || head[memcachedClassAt] == 0 {
		return false
	}
	earliestEnd := offset + memcachedHeadLen + keyLen + valueLen
	return bytes.Contains(c.at(earliestEnd, memcachedOptionalLen), []byte("\r\n"))
}

// isFiller reports whether a file is whole MiB of random bytes, as dd and fio leave one that is
// meant to hold the place of size bytes on a disk.
func (c *content) isFiller(size int64) bool {
	const sampleLen, expected = 64 << 10, 64 << 10 / 256
	var counts [256]int
	for _, b := range c.at(0, sampleLen) {
		counts[b]++
	}
	isEven := slices.Min(counts[:]) > expected/2 && slices.Max(counts[:]) < expected*3/2
	return c.length%mib == 0 && c.length <= size && isEven
}
