package wire

import (
	"bytes"
	"compress/zlib"
)

// Corpus is real items, no two of which have the same key or the same value. It never changes.
type Corpus struct {
	Name  string
	items []corpusItem
	// Of all items:
	keyBytes, valueBytes int
}

type corpusItem struct{ key, value string }

func (c *Corpus) add(item corpusItem) {
	c.items = append(c.items, item)
	c.keyBytes += len(item.key)
	c.valueBytes += len(item.value)
}

// Len is the number of items, which is at least one. They are numbered from 0.
func (c *Corpus) Len() int { return len(c.items) }

// Bytes is the length of all keys and values.
func (c *Corpus) Bytes() int { return c.keyBytes + c.valueBytes }

// MeanSize is the mean length of a value.
func (c *Corpus) MeanSize() int { return c.valueBytes / len(c.items) }

// Size is the length of an item's value.
func (c *Corpus) Size(item uint64) int32 { return int32(len(c.items[item].value)) }

// Head returns the fewest items from the start, but at least one, whose keys and values make the given bytes.
func (c *Corpus) Head(bytes int) *Corpus {
	head := &Corpus{Name: c.Name}
	for _, item := range c.items {
		head.add(item)
		if head.Bytes() >= bytes {
			break
		}
	}
	return head
}

// Overlaps reports whether the two have a key or a value in common.
func (c *Corpus) Overlaps(other *Corpus) bool {
	keys := make(map[string]bool, c.Len())
	values := make(map[string]bool, c.Len())
	for _, item := range c.items {
		keys[item.key] = true
		values[item.value] = true
	}
	for _, item := range other.items {
		if keys[item.key] || values[item.value] {
			return true
		}
	}
	return false
}

// Zlib returns the items as a client stores them that compresses each value by itself.
func (c *Corpus) Zlib() *Corpus {
	compressed := &Corpus{Name: c.Name}
	var buffer bytes.Buffer
	writer := zlib.NewWriter(&buffer)
	for _, item := range c.items {
		buffer.Reset()
		writer.Reset(&buffer)
		// Neither can fail, since a bytes.Buffer takes everything.
		_, _ = writer.Write([]byte(item.value))
		_ = writer.Close()
		compressed.add(corpusItem{key: item.key, value: buffer.String()})
	}
	return compressed
}
