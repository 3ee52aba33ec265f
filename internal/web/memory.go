package web

import (
	"fmt"
	"os"
	"runtime/metrics"

	"github.com/warmshelf/warmshelf/internal/store"
)

// memory says where the bytes are. The first five add up to the limit.
type memory struct {
	Items       int64 `json:"items"`
	Slack       int64 `json:"slack"` // dead items, the ends of pages, values in transit and unsent replies
	Index       int64 `json:"index"`
	Bookkeeping int64 `json:"bookkeeping"`
	Free        int64 `json:"free"`

	Buffers  int64 `json:"buffers"`
	Runtime  int64 `json:"runtime"`
	Resident int64 `json:"resident,omitempty"` // zero where the system does not tell
}

func (s *Site) memory(general figures) memory {
	cache := s.options.Stats.Store()
	items := min(cache.Counts.Total(store.Bytes), cache.Log) // the two are read a moment apart
	return memory{
		Items: items, Slack: cache.Log - items, Index: cache.Index, Bookkeeping: cache.Bookkeeping, Free: cache.Free,
		Buffers: int64(general["read_buf_bytes"]), Runtime: runtimeBytes(), Resident: residentBytes(),
	}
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
