package snapshot

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// ErrMemcachedFile means that memcached's own -e file was at the path. It is as large as -m and
// often fills a RAM disk, and its values are stale once another server has run, so it is removed.
var ErrMemcachedFile = errors.New("the file was memcached's memory, which only memcached can load, and has been removed")

// memcached's file is its memory as it was: pages of 1 MiB, with no signature. Only a stop by
// SIGUSR1 leaves a description beside it, so the content has to tell. A page that is in use
// starts with an item or a free slot, in the machine's byte order:
//
//	0       8          16    38      40
//	| next  | previous | ... | flags | size class in the low 6 bits
//
// The links are zero, or addresses within the mapping of the file.
const (
	memcachedPage       = 1 << 20
	memcachedFlagsAt    = 38
	memcachedClassAt    = 40
	memcachedMetaSuffix = ".meta"

	// memcached gives each size class a page when it starts: 39 by default, and few under a large -f.
	memcachedLeastPages   = 3
	memcachedPagesChecked = 1024
)

// isMemcachedFile says no when in doubt.
func isMemcachedFile(path string) bool {
	file, size := openRegular(path)
	if file == nil {
		return false
	}
	defer file.Close()
	if size%memcachedPage != 0 {
		return false
	}
	lowest, highest := uint64(math.MaxUint64), uint64(0)
	linked := make(map[[2]uint64]bool)
	for page := range min(size/memcachedPage, memcachedPagesChecked) {
		var head [memcachedClassAt + 1]byte
		if _, err := file.ReadAt(head[:], page*memcachedPage); err != nil {
			return false
		}
		links := [2]uint64{binary.NativeEndian.Uint64(head[:]), binary.NativeEndian.Uint64(head[8:])}
		for _, address := range links {
			if address == 0 {
				continue
			}
			if address < 1<<32 || address >= 1<<56 {
				return false
			}
			lowest, highest = min(lowest, address), max(highest, address)
		}
		if links != [2]uint64{} && binary.NativeEndian.Uint16(head[memcachedFlagsAt:]) != 0 && head[memcachedClassAt]&63 != 0 {
			linked[links] = true
		}
	}
	return len(linked) >= memcachedLeastPages && highest-lowest < uint64(size)
}

// removeMemcachedLeftovers frees the space of memcached's file if an earlier release set it aside, and
// removes its description, with which memcached would take a snapshot for its own memory.
// Failing costs only space.
func removeMemcachedLeftovers(path string) {
	dir := filepath.Dir(path)
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		serial, ok := strings.CutPrefix(entry.Name(), filepath.Base(path)+setAsideSuffix)
		name := filepath.Join(dir, entry.Name())
		if _, err := strconv.ParseUint(serial, 10, 64); ok && err == nil && isMemcachedFile(name) {
			_ = os.Remove(name)
		}
	}
	if isMemcachedDescription(path + memcachedMetaSuffix) {
		_ = os.Remove(path + memcachedMetaSuffix)
	}
}

func isMemcachedDescription(path string) bool {
	file, size := openRegular(path)
	if file == nil {
		return false
	}
	defer file.Close()
	if size > 4<<10 {
		return false
	}
	content, err := io.ReadAll(file)
	return err == nil && bytes.HasPrefix(content, []byte("Tmain\nK")) && bytes.Contains(content, []byte("\nKmmap_oldbase 0x"))
}

// openRegular returns nil unless path itself is a regular file that can be read.
func openRegular(path string) (file *os.File, size int64) {
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, 0
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		file.Close()
		return nil, 0
	}
	return file, info.Size()
}
