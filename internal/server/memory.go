package server

import (
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store"
	"github.com/warmshelf/warmshelf/internal/transport"
)

// The process may take -m + 16 MiB, which the program, Go's runtime and two threads use up. What
// it needs beyond that comes out of -m, but only so much that items still get their promised share.
const (
	threadsInAllowance = 2
	threadsInAnyCache  = 8
	memoryPerThread    = 32 << 20 // of -m, for each further thread
	httpMemory         = 2 << 20
	flashMemory        = 5 << 20 // the Go heap of loads, and of the input that waits behind them
	flashThreadMemory  = 96 << 10
)

// Threads is how many threads serve connections: as many of -t as -m has room for.
func Threads(cfg *config.Config) int {
	return min(cfg.Threads, threadsInAnyCache+int(cfg.MemoryLimit/memoryPerThread))
}

func compression(cfg *config.Config) store.Compression {
	switch {
	case cfg.NoCompression:
		return store.NoCompression
	case cfg.DenseCompression:
		return store.DenseCompression
	}
	return store.FastCompression
}

func reservedMemory(cfg *config.Config) int64 {
	margin := min(cfg.MemoryLimit/64, 4<<20) + min(offheap.LibcMemory, cfg.MemoryLimit/32)
	reserved := margin + int64(max(0, Threads(cfg)-threadsInAllowance))*transport.ThreadMemory(cfg)
	if threads := int64(FlashThreads(cfg)); threads > 0 {
		reserved += min(flashMemory+threads*flashThreadMemory, cfg.MemoryLimit/8)
	}
	if cfg.HTTP.Address != "" {
		reserved += httpMemory
	}
	return reserved
}
