package flash

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"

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

	fileStateLen, regionStateLen = 8 + tokenLen, 16
)

func (f *file) withHeader(use func(header []byte) error) error {
	header, err := offheap.Alloc(2 * Alignment) // which is aligned even where it comes from the heap
	if err != nil {
		return err
	}
	defer offheap.Free(header)
	return use(header[:Alignment])
}

func (f *file) writeToken(token []byte) error {
	return f.withHeader(func(header []byte) error {
		copy(header[copy(header, magic):], token)
		if err := f.disk.WriteAt(header, 0); err != nil {
			return err
		}
		return f.disk.Sync()
	})
}

func (f *file) hasToken(token []byte) (has bool) {
	return f.withHeader(func(header []byte) error {
		err := f.disk.ReadAt([][]byte{header}, 0)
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
		if err := errors.Join(f.disk.Sync(), f.writeToken(token)); err != nil {
			return nil, fmt.Errorf("%s: %w", f.path, err)
		}
		state = append(le.AppendUint64(state, uint64(f.size)), token...)
	}
	for i := range d.regions {
		state = le.AppendUint64(le.AppendUint64(state, d.regions[i].generation.Load()), uint64(d.regions[i].end))
	}
	return state, nil
}

// Resume reports whether the files are as Save left them. Their entries can then be accounted for,
// and the device has the layout that it had then.
func (d *Device) Resume(state []byte) bool {
	// Earlier releases took the size that was asked for, even if the device was smaller.
	for _, sizeOf := range []func(*file) int64{usableSize, wantedSize} {
		if regionSize, ok := d.matches(state, sizeOf); ok {
			d.layOut(sizeOf, regionSize)
			d.restoreRegions(state[len(state)-len(d.regions)*regionStateLen:])
			return true
		}
	}
	return false
}

// matches reports whether a state is that of the files, if they had the sizes that sizeOf gives.
func (d *Device) matches(state []byte, sizeOf func(*file) int64) (regionSize int64, ok bool) {
	if len(state) < 8+len(d.files)*fileStateLen {
		return 0, false
	}
	regionSize = int64(le.Uint64(state))
	if regionSize < minRegion || regionSize != floorToPowerOfTwo(regionSize) {
		return 0, false
	}
	state = state[8:]
	var regions int64
	for _, f := range d.files {
		if le.Uint64(state) != uint64(sizeOf(f)) || !f.hasToken(state[8:][:tokenLen]) {
			return 0, false
		}
		regions += sizeOf(f) / regionSize
		state = state[fileStateLen:]
	}
	return regionSize, regions > 0 && int64(len(state)) == regions*regionStateLen
}

func (d *Device) restoreRegions(state []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for i := range d.regions {
		r := &d.regions[i]
		r.generation.Store(le.Uint64(state))
		r.end = int64(min(le.Uint64(state[8:]), uint64(d.regionSize))) / Alignment * Alignment
		r.hasBlocks.Store(r.end > 0)
		state = state[regionStateLen:]
	}
}

// Holds reports whether an entry lies within what was written before Resume.
func (d *Device) Holds(at Location, entrySize int) bool {
	first, last := int64(at)/d.regionSize, (int64(at)+int64(entrySize)-1)/d.regionSize
	if last >= int64(len(d.regions)) || at < d.start(int(first)) {
		return false
	}
	for n := first; n < last; n++ {
		r, next := &d.regions[n], &d.regions[n+1]
		if isOneRun := r.end == d.regionSize && r.file == next.file && r.generation.Load() == next.generation.Load(); !isOneRun {
			return false
		}
	}
	return int64(at)+int64(entrySize) <= last*d.regionSize+d.regions[last].end
}

// Start comes before the first write. A file with no live entry gives its blocks back.
func (d *Device) Start() {
	for _, f := range d.files {
		inUse := false
		for i := f.firstRegion; i < f.firstRegion+f.regions; i++ {
			inUse = inUse || d.regions[i].live.Load() > 0
		}
		var err error
		if !inUse {
			err = d.reset(f)
		}
		err = errors.Join(f.writeToken(nil), err)
		if err != nil {
			d.unwritable.Add(1)
			d.Counts.WriteErrors.Add(1)
			d.logFault("cannot write to flash; values stay in memory or are evicted", f, err)
		}
	}
}

func (d *Device) reset(f *file) error {
	wasReset, err := f.disk.Reset(f.size)
	d.mu.Lock()
	defer d.mu.Unlock()
	for i := f.firstRegion; wasReset && i < f.firstRegion+f.regions; i++ {
		d.regions[i].end = 0
		d.regions[i].hasBlocks.Store(false)
	}
	return err
}

// Direct reports whether all files bypass the page cache.
func (d *Device) Direct() bool {
	for _, f := range d.files {
		if system, ok := f.disk.(*systemFile); ok && !system.direct.Load() {
			return false
		}
	}
	return true
}
