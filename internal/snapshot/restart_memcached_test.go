package snapshot

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"testing"
)

const memcachedDescription = "Tmain\nKmaxbytes 8388608\nKmmap_oldbase 0x7f0000000000\n"

// memcachedMemory has six pages of free slots and two unused ones. The tests in interop use real files.
func memcachedMemory() []byte {
	const base = 0x7f00_0000_0000
	memory := make([]byte, 8*memcachedPage)
	for page := range 6 {
		head := memory[page*memcachedPage:]
		binary.NativeEndian.PutUint64(head[8:], uint64(base+page*memcachedPage+96))
		binary.NativeEndian.PutUint16(head[memcachedFlagsAt:], 4)
		head[memcachedClassAt] = byte(page + 1)
	}
	return memory
}

func TestMemcachedsFilesAreRemoved(t *testing.T) {
	path := tempPath(t)
	must(t, os.WriteFile(path, memcachedMemory(), 0o700))
	must(t, os.WriteFile(path+".meta", []byte(memcachedDescription), 0o600))
	must(t, os.WriteFile(path+".rejected-2", memcachedMemory(), 0o700))
	must(t, os.WriteFile(path+".rejected-but-kept", memcachedMemory(), 0o700))
	if outcome, _ := startAndDie(t, path, 0, 0); !errors.Is(outcome.Rejected, ErrMemcachedFile) || outcome.SetAside != "" {
		t.Errorf("got %+v", outcome)
	}
	expectFiles(t, path, "cache.lock", "cache.rejected-but-kept")
}

func TestFilesThatOnlyResembleMemcachedsAreKept(t *testing.T) {
	changed := func(at int, link uint64) []byte {
		memory := memcachedMemory()
		binary.NativeEndian.PutUint64(memory[at:], link)
		return memory
	}
	for name, content := range map[string][]byte{
		"zeros":                   make([]byte, 8*memcachedPage),
		"text":                    bytes.Repeat([]byte("my data\n"), memcachedPage),
		"one page over and over":  bytes.Repeat(memcachedMemory()[:memcachedPage], 8),
		"not whole pages":         append(memcachedMemory(), 0),
		"a link outside the file": changed(7*memcachedPage, 0x7f00_1000_0000),
		"a number for a link":     changed(0, 1),
	} {
		t.Run(name, func(t *testing.T) {
			path := tempPath(t)
			must(t, os.WriteFile(path, content, 0o700))
			must(t, os.WriteFile(path+".meta", []byte(memcachedDescription), 0o600)) // proves nothing about the file
			startAndDie(t, path, 0, 0)
			must(t, os.WriteFile(path+".meta", []byte("my notes"), 0o600))
			startAndDie(t, path, 0, 0)
			expectFiles(t, path, "cache.lock", "cache.meta", "cache.rejected-1")
			expectContent(t, path+".rejected-1", content)
		})
	}
}
