// Package trace reads cache traces in two formats. A block trace is as in the
// ARC paper (Megiddo and Modha, FAST 2003): each line is a first block, a block
// count and any number of ignored fields. A key trace, whose name ends in .be32,
// is a run of big-endian 32-bit keys.
package trace

import (
	"bufio"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// maxCount is far above any real request: a larger count means another format.
const maxCount = 1 << 20

// Trace is a sequence of requests for numbered keys.
type Trace struct {
	Name     string // the file's name without its extensions
	Requests int
	// Keys is the number of distinct keys in a key trace, and 0 in a block trace.
	Keys    int
	extents []extent
}

type extent struct{ first, count uint64 }

// Load reads a trace file, which may be compressed with gzip.
func Load(path string) (Trace, error) {
	file, err := os.Open(path)
	if err != nil {
		return Trace{}, err
	}
	defer file.Close()
	name := strings.TrimSuffix(filepath.Base(path), ".gz")
	parse := parseBlocks
	if filepath.Ext(name) == ".be32" {
		parse = parseKeys
	}
	t, err := read(file, parse)
	if err != nil {
		return Trace{}, fmt.Errorf("%s: %w", path, err)
	}
	t.Name = strings.TrimSuffix(name, filepath.Ext(name))
	return t, nil
}

func read(file io.Reader, parse func(io.Reader) (Trace, error)) (Trace, error) {
	buffered := bufio.NewReader(file)
	file = buffered
	if magic, _ := buffered.Peek(2); string(magic) == "\x1f\x8b" {
		var err error
		if file, err = gzip.NewReader(buffered); err != nil {
			return Trace{}, err
		}
	}
	t, err := parse(file)
	if err == nil && t.Requests == 0 {
		err = errors.New("the trace has no requests")
	}
	return t, err
}

func parseKeys(file io.Reader) (Trace, error) {
	content, err := io.ReadAll(file)
	if err != nil {
		return Trace{}, err
	}
	if len(content)%4 != 0 {
		return Trace{}, fmt.Errorf("%d bytes are not a whole number of 32-bit keys", len(content))
	}
	var t Trace
	seen := map[uint32]bool{}
	for ; len(content) > 0; content = content[4:] {
		key := binary.BigEndian.Uint32(content)
		seen[key] = true
		t.extents = append(t.extents, extent{uint64(key), 1})
	}
	t.Requests, t.Keys = len(t.extents), len(seen)
	return t, nil
}

func parseBlocks(file io.Reader) (Trace, error) {
	var t Trace
	lines := bufio.NewScanner(file)
	// The scanner hands over a broken file's last fragment along with the error.
	for number := 1; lines.Scan() && lines.Err() == nil; number++ {
		fields := strings.Fields(lines.Text())
		if len(fields) == 0 {
			continue
		}
		e, ok := parseExtent(fields)
		if !ok {
			return Trace{}, fmt.Errorf("line %d: want a first block and a count from 1 to %d, got %.60q", number, maxCount, lines.Text())
		}
		t.extents = append(t.extents, e)
		t.Requests += int(e.count)
	}
	return t, lines.Err()
}

func parseExtent(fields []string) (extent, bool) {
	if len(fields) < 2 {
		return extent{}, false
	}
	first, firstErr := strconv.ParseUint(fields[0], 10, 64)
	count, countErr := strconv.ParseUint(fields[1], 10, 64)
	return extent{first, count}, firstErr == nil && countErr == nil &&
		count >= 1 && count <= maxCount && first <= math.MaxUint64-count
}

// Replay returns a function that gives the next key, up to Requests times.
func (t Trace) Replay() func() uint64 {
	rest, offset := t.extents, uint64(0)
	return func() uint64 {
		if offset == rest[0].count {
			rest, offset = rest[1:], 0
		}
		offset++
		return rest[0].first + offset - 1
	}
}
