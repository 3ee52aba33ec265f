package ctl

import (
	"bytes"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/warmshelf/warmshelf/internal/client"
)

const (
	batchItems      = 1000
	listingInMemory = 16 << 20
)

// listing holds any number of keys in bounded memory.
type listing struct {
	count   uint64
	page    []client.Entry // not yet in the spool
	encoder *gob.Encoder
	spool   spool
}

func newListing() *listing {
	l := &listing{spool: spool{limit: listingInMemory}}
	l.encoder = gob.NewEncoder(&l.spool)
	return l
}

// takeListing lists a server's keys whole and at full speed before any is used,
// because a slow reader would hold up memcached's only crawler.
func takeListing(conn *client.Conn, prefix string, bar progress) (*listing, error) {
	l := newListing()
	err := conn.List(func(entry client.Entry) error {
		if !strings.HasPrefix(entry.Key, prefix) {
			return nil
		}
		if len(l.page) == batchItems {
			bar.add(batchItems)
		}
		return l.add(entry)
	})
	if err != nil {
		l.close()
		return nil, err
	}
	bar.add(len(l.page))
	return l, nil
}

func (l *listing) add(entry client.Entry) error {
	if len(l.page) == batchItems {
		if err := l.encoder.Encode(l.page); err != nil {
			return err
		}
		l.page = l.page[:0]
	}
	l.page = append(l.page, entry)
	l.count++
	return nil
}

// inBatches passes the keys to use, at most size at a time.
func (l *listing) inBatches(size int, use func([]client.Entry) error) error {
	decoder := gob.NewDecoder(l.spool.reader())
	for last := false; !last; {
		var page []client.Entry // fresh, since gob leaves zero fields as it finds them
		if err := decoder.Decode(&page); errors.Is(err, io.EOF) {
			page, last = l.page, true
		} else if err != nil {
			return fmt.Errorf("reading the key list back: %w", err)
		}
		for batch := range slices.Chunk(page, size) {
			if err := use(batch); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *listing) close() {
	if l.spool.overflow != nil {
		l.spool.overflow.Close()
	}
}

// spool keeps its first bytes in memory and the rest in a file without a name.
type spool struct {
	limit        int
	memory       bytes.Buffer
	overflow     *os.File
	overflowSize int64
}

func (s *spool) Write(p []byte) (n int, err error) {
	if s.overflow == nil && s.memory.Len()+len(p) <= s.limit {
		return s.memory.Write(p)
	}
	if s.overflow == nil {
		if s.overflow, err = os.CreateTemp("", "warmshelfctl-keys-"); err == nil {
			err = os.Remove(s.overflow.Name())
		}
	}
	if err == nil {
		n, err = s.overflow.Write(p)
		s.overflowSize += int64(n)
	}
	if err != nil {
		return n, fmt.Errorf("no room for the key list (TMPDIR chooses its place): %w", err)
	}
	return n, nil
}

func (s *spool) reader() io.Reader {
	memory := bytes.NewReader(s.memory.Bytes())
	if s.overflow == nil {
		return memory
	}
	return io.MultiReader(memory, io.NewSectionReader(s.overflow, 0, s.overflowSize))
}
