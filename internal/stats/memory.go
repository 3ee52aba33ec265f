package stats

import (
	"fmt"
	"os"
	"runtime/metrics"

	"github.com/warmshelf/warmshelf/internal/store/counts"
)

// Memory says where the bytes are. The first five add up to the limit.
type Memory struct {
	Items       int64 `json:"items"`
	Slack       int64 `json:"slack"` // dead items, the ends of pages, values in transit and unsent replies
	Index       int64 `json:"index"`
	Bookkeeping int64 `json:"bookkeeping"`
	Free        int64 `json:"free"`

	Buffers  int64 `json:"buffers"`
	Runtime  int64 `json:"runtime"`
	Resident int64 `json:"resident,omitempty"` // zero where the system does not tell
}

// Memory is what the dashboard shows. It reads a file of the system, which `stats` never does.
func (r *Reading) Memory() Memory {
	if r.taken.memory == nil {
		r.taken.memory = r.readMemory()
	}
	return *r.taken.memory
}

func (r *Reading) readMemory() *Memory {
	cache := r.store()
	itemBytes := min(r.total(counts.Bytes), cache.Log) // the two are read a moment apart
	m := &Memory{
		Items: itemBytes, Slack: cache.Log - itemBytes, Index: cache.Index, Bookkeeping: cache.Bookkeeping, Free: cache.Free,
		Runtime: runtimeBytes(), Resident: residentBytes(),
	}
	if hasBuffers(r) {
		m.Buffers = r.parts.BufferBytes()
	}
	return m
}

// runtimeBytes does not stop the world, as runtime.ReadMemStats would.
func runtimeBytes() int64 {
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	return int64(samples[0].Value.Uint64() - samples[1].Value.Uint64())
}

func residentBytes() int64 {
	statm, err := os.ReadFile("/proc/self/statm")
	if err != nil {
		return 0
	}
	var mapped, resident int64
	if _, err := fmt.Sscan(string(statm), &mapped, &resident); err != nil {
		return 0
	}
	return resident * int64(os.Getpagesize())
}
