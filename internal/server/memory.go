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

// reservedMemory is what the process takes out of a limit: that of -m, or one that cache_memlimit has set.
func reservedMemory(cfg *config.Config, threads Threads, limit int64) int64 {
	// The threads that a start with this limit would not have had cannot be stopped, and are paid for in full.
	loops := min(threads.Loops, loopsFor(limit))
	perThread := transport.ThreadMemory(cfg, limit)
	margin := min(limit/64, 4<<20) + min(offheap.LibcMemory, limit/32)
	reserved, most := margin+int64(max(0, loops-threadsInAllowance))*perThread, limit/16
	if threads.flash() > 0 {
		reserved += flashMemory + int64(threads.flash())*flashThreadMemory
		most = limit / 8
	}
	if cfg.HTTP.Address != "" {
		reserved += httpMemory
	}
	return min(reserved, most) + int64(threads.Loops-loops)*perThread
}
