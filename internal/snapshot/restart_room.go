package snapshot

import (
	"math"
	"path/filepath"

	"golang.org/x/sys/unix"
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
	var disk unix.Statfs_t
	if unix.Statfs(filepath.Dir(f.path), &disk) != nil {
		return newRoom(0, memoryLimit)
	}
	return newRoom(int64(disk.Bavail*uint64(disk.Bsize)), memoryLimit)
}

func newRoom(free, memoryLimit int64) *Room {
	if free < memoryLimit/4*3 {
		return &Room{bytes: math.MaxInt64}
	}
	return &Room{bytes: free - free/256} // the rest is for the file system's own records
}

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
