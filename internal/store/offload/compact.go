package offload

import (
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store/counts"
	"github.com/warmshelf/warmshelf/internal/store/index"
	"github.com/warmshelf/warmshelf/internal/store/items"
)

// A regionCompaction writes the live entries of one region again, so that it can be reused.
type regionCompaction struct {
	thread  *items.Thread
	writer  *flash.Writer
	scanner *flash.Scanner
	copied  []copiedEntry // whose stubs have yet to follow
}

type copiedEntry struct {
	from, to flash.Location
	key      []byte
	isSound  bool
}

// compactRegion takes the sparsest region, if at most a share of it is live. It reports whether it has emptied one.
func (m *Mover) compactRegion(share float64) bool {
	scanner := m.tier.device.ScanSparsest(share, m.copies[:cap(m.copies)])
	if scanner == nil {
		return false
	}
	defer scanner.Close()
	c := regionCompaction{thread: m.thread, writer: m.writer, scanner: scanner}
	copiedAll := c.copyLive()
	if !c.commit() || !copiedAll {
		return false
	}
	if scanner.HasLive() {
		c.dropUnreadable()
	}
	return true
}

// copyLive fails if an entry could not be written.
func (c *regionCompaction) copyLive() bool {
	for entry := c.scanner.Next(); entry != nil; entry = c.scanner.Next() {
		if !c.isLive(entry) {
			continue
		}
		moved := *entry
		if !c.writer.Begin(&moved, 0) {
			return false
		}
		key := append([]byte(nil), entry.Key...)
		c.copied = append(c.copied, copiedEntry{entry.At, moved.At, key, c.scanner.CopyTo(c.writer)})
		if len(c.copied) == maxBatchValues && !c.commit() {
			return false
		}
	}
	return true
}

// withStub runs use, under the key's lock, if the key's value is at a location.
func (c *regionCompaction) withStub(key []byte, at flash.Location, use func(*items.Entry)) {
	k := c.thread.Table().Key(key)
	e, _ := c.thread.Lock(&k)
	if e.IsItem() && e.IsStub() && e.Descriptor().Location == uint64(at) {
		use(e)
	}
	e.Unlock()
}

func (c *regionCompaction) isLive(entry *flash.Entry) (live bool) {
	c.withStub(entry.Key, entry.At, func(e *items.Entry) { live = e.Descriptor().Stored == entry.Length })
	return live
}

// commit points the stubs at the new entries, unless those could not be written. No other value
// can have an old entry's location, since the scanner keeps its region from being reused.
func (c *regionCompaction) commit() (written bool) {
	written = c.writer.Flush()
	for _, entry := range c.copied {
		if !written {
			break
		}
		c.withStub(entry.key, entry.from, func(e *items.Entry) {
			if entry.isSound {
				e.MoveStub(uint64(entry.to))
				c.thread.Count(counts.Rescues, 1)
			} else {
				c.drop(e)
			}
		})
	}
	c.writer.Settle()
	c.copied = c.copied[:0]
	return written
}

func (c *regionCompaction) drop(e *items.Entry) {
	c.thread.Count(counts.LostInCompaction, 1)
	e.Drop()
}

// dropUnreadable is for a region whose keys could not all be read, so that they have to be found.
func (c *regionCompaction) dropUnreadable() {
	dropIfHere := func(e *items.Entry) {
		if e.IsStub() && c.scanner.Contains(flash.Location(e.Descriptor().Location)) {
			c.drop(e)
		}
	}
	for cursor := new(index.Cursor); c.scanner.HasLive() && c.thread.Walk(cursor, dropIfHere); {
	}
}
