package server

import (
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/disk"
	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/store"
	"github.com/warmshelf/warmshelf/internal/transport"
)

// The process may take -m + 16 MiB, which the program, Go's runtime and two threads use up. What
// it needs beyond that comes out of -m, but only so much that items still get their promised share.
const (
	allowance          = 16 << 20
	threadsInAllowance = transport.FreeThreads
	httpMemory         = 2 << 20
	flashMemory        = 5 << 20 // the Go heap of loads, and of the input that waits behind them
	flashThreadMemory  = 96 << 10
	flashFileBuffers   = 4 << 20 // beyond -m
)

// memoryBesideCache is what the process takes beyond -m, connections aside. A flash file on a
// RAM disk counts against a container too.
func memoryBesideCache(cfg *config.Config) int64 {
	bytes := int64(allowance)
	for _, file := range cfg.Flash.Files {
		bytes += flashFileBuffers
		if disk.InMemory(file.Path) {
			bytes += file.Size
		}
	}
	return bytes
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

func reservedMemory(cfg *config.Config, threads Threads) int64 {
	margin := min(cfg.MemoryLimit/64, 4<<20) + min(offheap.LibcMemory, cfg.MemoryLimit/32)
	reserved := margin + int64(max(0, threads.Loops-threadsInAllowance))*transport.ThreadMemory(cfg)
	if threads.flash() > 0 {
		reserved += min(flashMemory+int64(threads.flash())*flashThreadMemory, cfg.MemoryLimit/8)
	}
	if cfg.HTTP.Address != "" {
		reserved += httpMemory
	}
	return reserved
}
