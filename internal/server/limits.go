package server

import (
	"cmp"
	"log/slog"
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmshelf/warmshelf/internal/admission"
	"github.com/warmshelf/warmshelf/internal/host"
	"github.com/warmshelf/warmshelf/internal/stats"
)

// Go's runtime and the first mappings take this much address space beside -m.
const addressSpaceBesideCache = 1500 << 20

// A limitWatch compares the cache with the limits of its host, and keeps the connections'
// headroom in step with both. It is safe for concurrent use.
type limitWatch struct {
	host        host.Host // nil if the server is not to look
	besideCache int64     // what the process takes beyond -m, connections aside
	log         *slog.Logger
	headroom    *admission.Headroom // nil until there is a cache

	cpuQuota atomic.Uint64 // the bits of a float64, since writers read it

	mu         sync.Mutex
	limits     host.Limits
	cacheBytes int64
	toldOfLoan bool
}

// Limits are the last that were read.
func (w *limitWatch) Limits() host.Limits {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.limits
}

// Quota is the CPU limit in cores, or zero for none.
func (w *limitWatch) Quota() float64 { return math.Float64frombits(w.cpuQuota.Load()) }

// Cores is the CPU that the process can use. It is zero without a host, which would tell what is used.
func (w *limitWatch) Cores() float64 {
	if w.host == nil {
		return 0
	}
	cores := float64(runtime.NumCPU())
	return min(cmp.Or(w.Quota(), cores), cores)
}

// Used is the CPU time of the process. It needs a host, without which there is no quota.
func (w *limitWatch) Used() time.Duration { return w.host.UsedCPU() }

// Review reads the limits for a cache of so many bytes, and warns if a change leaves it no room.
func (w *limitWatch) Review(cacheBytes int64) {
	if w.host == nil {
		return
	}
	limits := w.host.Limits()
	w.mu.Lock()
	defer w.mu.Unlock()
	hasChanged := cacheBytes != w.cacheBytes || limits.Memory != w.limits.Memory
	w.limits, w.cacheBytes = limits, cacheBytes
	w.cpuQuota.Store(math.Float64bits(limits.CPU))
	if hasChanged {
		w.warnUnlessItFits()
	}
	if w.headroom != nil {
		w.headroom.SetLimit(limits.Memory, cacheBytes+w.besideCache)
		w.warnOfLoan()
	}
}

// warnOfLoan warns once for each time that the cache begins to lend.
func (w *limitWatch) warnOfLoan() {
	borrowed := w.headroom.Borrowed()
	cacheFits := w.cacheBytes+w.besideCache <= w.limits.Memory // or else that has been said
	if borrowed > 0 && cacheFits && !w.toldOfLoan {
		w.log.Warn("the cache has given up memory, so that the connections fit the memory limit; raise the limit",
			"given_up_mb", borrowed>>20, "memory_mb", w.cacheBytes>>20, "limit_mb", w.limits.Memory>>20)
	}
	w.toldOfLoan = borrowed > 0
}

func (w *limitWatch) warnUnlessItFits() {
	needed := w.cacheBytes + w.besideCache
	warn := func(message string, needed, limit int64) {
		w.log.Warn(message, "memory_mb", w.cacheBytes>>20, "needs_mb", needed>>20, "limit_mb", limit>>20)
	}
	switch limits := w.limits; {
	case limits.Memory > 0 && needed > limits.Memory:
		warn("-m does not fit the memory limit, so the server will be killed once the cache fills; lower -m or raise the limit", needed, limits.Memory)
	case limits.MachineMemory > 0 && needed > limits.MachineMemory:
		warn("-m does not fit the machine's memory, so the server will swap or be killed once the cache fills; lower -m", needed, limits.MachineMemory)
	case limits.AddressSpace > 0 && w.cacheBytes+addressSpaceBesideCache > limits.AddressSpace:
		warn("-m does not fit ulimit -v, so the cache may stay smaller; lower -m or raise the limit", w.cacheBytes+addressSpaceBesideCache, limits.AddressSpace)
	}
}

// Figures are for the statistics. They need the headroom.
func (w *limitWatch) Figures() stats.Host {
	return stats.Host{Limits: w.Limits(), Borrowed: w.headroom.Borrowed(), SocketBuffer: w.headroom.SocketBuffer()}
}
