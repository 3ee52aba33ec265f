package snapshot

import (
	"math"
	"path/filepath"

	"github.com/warmshelf/warmshelf/internal/disk"
)

// Room keeps a save within its disk. A RAM disk that was made for memcached is as large as -m,
// but small items take more in a snapshot than in memory. Leaving the coldest out beats losing all.
type Room struct {
	bytes int64
	// Omitted is the number of records that did not fit.
	Omitted uint64
}

// Room measures the free space for the save of a cache of memoryLimit bytes. A disk with far less
// than that is a fault to report, so then every record is let through, and the save may fail.
func (f *RestartFile) Room(memoryLimit int64) *Room {
	free, _ := freeSpace(f.path) // the save reports what is wrong
	return newRoom(free, memoryLimit)
}

func newRoom(free, memoryLimit int64) *Room {
	if !mayTrim(free, memoryLimit) {
		return &Room{bytes: math.MaxInt64}
	}
	return &Room{bytes: usable(free)}
}

func mayTrim(free, memoryLimit int64) bool { return free >= memoryLimit/4*3 }

// usable leaves some space for the file system's own records.
func usable(free int64) int64 { return free - free/256 }

func freeSpace(path string) (int64, error) { return disk.FreeBytes(filepath.Dir(path)) }

// Write is w.Write, unless the snapshot could not be completed after the record.
func (r *Room) Write(w *Writer, record *Record, value ...[]byte) error {
	pending := int64(len(w.block) + recordHeadLen + len(record.Key))
	for _, part := range value {
		pending += int64(len(part))
	}
	const endBlockLen = frameLen + 8
	if w.size+pending+pending/maxPayload*frameLen+endBlockLen > r.bytes {
		r.Omitted++
		return nil
	}
	return w.Write(record, value...)
}
