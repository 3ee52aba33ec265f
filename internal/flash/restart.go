package flash

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/offheap"
)

// A clean stop writes a random token into each file's header, and the same into the state that
// goes with the snapshot. A start clears the header before it writes anything else. So the
// entries are used again only with the very snapshot that was made of them.
//
//	header  | magic 8 | token 16 | zeroes |
//	state   | region size 8 | for each file: size 8, token 16 | for each region: generation 8, end 8 |
const (
	magic    = "\x89WSFLASH"
	tokenLen = 16
)

func (f *file) withHeader(use func(header []byte) error) error {
	header, err := offheap.Alloc(2 * Alignment) // which is aligned even where it comes from the heap
	if err != nil {
		return err
	}
	defer offheap.Free(header)
	// A file system may take O_DIRECT and yet refuse this alignment.
	if err = use(header[:Alignment]); errors.Is(err, unix.EINVAL) && f.direct {
		f.direct = f.bypassCache(false)
		err = use(header[:Alignment])
	}
	return err
}

func (f *file) writeToken(token []byte) error {
	return f.withHeader(func(header []byte) error {
		copy(header[copy(header, magic):], token)
		if err := f.write(header, 0); err != nil {
			return err
		}
		return f.handle.Sync()
	})
}

func (f *file) hasToken(token []byte) (has bool) {
	return f.withHeader(func(header []byte) error {
		err := f.read([][]byte{header}, 0)
		has = bytes.HasPrefix(header, append([]byte(magic), token...))
		return err
	}) == nil && has
}

// Save makes the entries last, and returns the state for Resume. All writers must be closed.
func (d *Device) Save() ([]byte, error) {
	state := le.AppendUint64(nil, uint64(d.regionSize))
	for _, f := range d.files {
		token := make([]byte, tokenLen)
		_, _ = rand.Read(token) // it cannot fail
		if err := errors.Join(f.handle.Sync(), f.writeToken(token)); err != nil {
			return nil, fmt.Errorf("%s: %w", f.path, err)
		}
		state = append(le.AppendUint64(state, uint64(f.size)), token...)
	}
	for i := range d.regions {
		state = le.AppendUint64(le.AppendUint64(state, d.regions[i].generation.Load()), uint64(d.regions[i].end))
	}
	return state, nil
}

// Resume reports whether the files are as Save left them. Their entries can then be accounted for.
func (d *Device) Resume(state []byte) bool {
	if d.resume(state) {
		return true
	}
	// Earlier releases took the size that was asked for, even if the device was smaller.
	d.layOut(wantedSize)
	if d.resume(state) {
		return true
	}
	d.layOut(usableSize)
	return false
}

func (d *Device) resume(state []byte) bool {
	if len(state) != 8+len(d.files)*(8+tokenLen)+len(d.regions)*16 || le.Uint64(state) != uint64(d.regionSize) {
		return false
	}
	state = state[8:]
	for _, f := range d.files {
		if le.Uint64(state) != uint64(f.size) || !f.hasToken(state[8:][:tokenLen]) {
			return false
		}
		state = state[8+tokenLen:]
	}
	for i := range d.regions {
		d.regions[i].generation.Store(le.Uint64(state))
		d.regions[i].end, state = int64(min(le.Uint64(state[8:]), uint64(d.regionSize)))/Alignment*Alignment, state[16:]
	}
	return true
}

// Holds reports whether an entry lies within what was written before Resume.
func (d *Device) Holds(at Location, entrySize int) bool {
	if int64(at) >= int64(len(d.regions))*d.regionSize {
		return false
	}
	n := int(int64(at) / d.regionSize)
	return at >= d.start(n) && int64(at)%d.regionSize+int64(entrySize) <= d.regions[n].end
}

// Start comes before the first write. A file with no live entry gives its blocks back.
func (d *Device) Start() {
	for _, f := range d.files {
		inUse := false
		for i := f.firstRegion; i < f.firstRegion+f.regions; i++ {
			inUse = inUse || d.regions[i].live.Load() > 0
		}
		var err error
		if !inUse && f.regular {
			for i := f.firstRegion; i < f.firstRegion+f.regions; i++ {
				d.regions[i].end = 0
			}
			// Writes within a file's length are faster than those that extend it, and it takes no blocks.
			err = errors.Join(f.handle.Truncate(0), f.handle.Truncate(f.size))
		}
		err = errors.Join(f.writeToken(nil), err)
		if err != nil {
			d.unwritable.Add(1)
			d.Counts.WriteErrors.Add(1)
			d.logFault("cannot write to flash; values stay in memory or are evicted", f, err)
		}
	}
}

// Direct reports whether all files bypass the page cache.
func (d *Device) Direct() bool {
	for _, f := range d.files {
		if !f.direct {
			return false
		}
	}
	return true
}
