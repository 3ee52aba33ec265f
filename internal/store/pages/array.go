package pages

import (
	"os"

	"github.com/warmshelf/warmshelf/internal/offheap"
)

// An Array holds one T for each page of a pool, off the Go heap. T must hold no pointers.
//
// The entry of a page that the pool holds may become zero at any time, and must not be written.
// It may be read, since the memory stays mapped.
type Array[T any] struct {
	chunks [maxChunks]*[chunkPages]T
}

// Attach makes the array grow and shrink with p. Call it before the first SetLimit.
func (a *Array[T]) Attach(p *Pool) {
	p.entryBytes += offheap.SizeOf[T]()
	p.arrays = append(p.arrays, &arrayMemory{
		entryBytes: offheap.SizeOf[T](),
		install:    func(chunk int, raw []byte) { a.chunks[chunk] = offheap.View[[chunkPages]T](raw) },
	})
}

// At is the entry of a page.
func (a *Array[T]) At(id ID) *T { return &a.chunks[id/chunkPages%maxChunks][id%chunkPages] }

// GroupPages divides the number of pages that are mapped at once.
const GroupPages = 64

// Group is the entries of the GroupPages pages from first, which is a multiple of that.
func (a *Array[T]) Group(first ID) *[GroupPages]T {
	return (*[GroupPages]T)(a.chunks[first/chunkPages%maxChunks][first%chunkPages:])
}

// A sheet is the least memory that the system takes back: one of its own pages, usually 4 KiB.
var sheetBytes = os.Getpagesize()

// An arrayMemory is what a pool knows of an Array of any type.
type arrayMemory struct {
	entryBytes int
	chunks     [][]byte // each is whole sheets
	install    func(chunk int, raw []byte)
}

// mapChunk maps the entries of a chunk, in place of any from an attempt that failed.
func (m *arrayMemory) mapChunk(chunk int) ([]byte, error) {
	sheets := (chunkPages*m.entryBytes + sheetBytes - 1) / sheetBytes
	raw, err := offheap.Alloc(sheets * sheetBytes)
	if err != nil {
		return nil, err
	}
	offheap.AdviseHugePages(raw, false)
	m.chunks = append(m.chunks[:chunk], raw)
	m.install(chunk, raw)
	return raw, nil
}

// idleSheets finds the sheets in which a page's entry lies, and which hold only entries of
// released pages. It returns their memory, and how many of its bytes are entries.
func (m *arrayMemory) idleSheets(id ID, released *pageSet) (memory []byte, entryBytes int) {
	chunkStart := id / chunkPages * chunkPages
	entryAt := int(id-chunkStart) * m.entryBytes
	from, to := 0, 0
	for start := entryAt / sheetBytes * sheetBytes; start < entryAt+m.entryBytes; start += sheetBytes {
		end := min(start+sheetBytes, chunkPages*m.entryBytes)
		if !released.hasAll(chunkStart+ID(start/m.entryBytes), chunkStart+ID((end-1)/m.entryBytes)) {
			continue
		}
		if to == 0 {
			from = start
		}
		to = start + sheetBytes
		entryBytes += end - start
	}
	return m.chunks[id/chunkPages][from:to], entryBytes
}
