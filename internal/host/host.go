// Package host reads the limits that the machine, the process's cgroups and its rlimits set.
package host

import (
	"math"
	"time"

	"golang.org/x/sys/unix"
)

// Limits are what the process may use. Zero is no limit, or none that can be found.
type Limits struct {
	MachineMemory int64   // bytes
	Memory        int64   // bytes, by the tightest cgroup
	CPU           float64 // cores, by the tightest quota
	Tasks         int64   // threads and processes, by the tightest cgroup
	UserTasks     int64   // the same by ulimit -u, which does not bind root
	AddressSpace  int64   // bytes
	OpenFiles     int64

	// OwnTasks is how many threads the process may have, beside those of others in its cgroups.
	OwnTasks int64
}

// A Host is the system that a process runs on.
type Host interface {
	// Limits are those of this moment: a container can be resized while it runs.
	Limits() Limits
	// UsedCPU is the CPU time of all threads of the process.
	UsedCPU() time.Duration
	// OtherTasks counts the threads of a user's other processes, as far as they can be seen.
	OtherTasks(uid int) int64
}

// System is the host of this process.
func System() Host { return system{root: "/"} }

// system finds /proc and the cgroups below root.
type system struct{ root string }

func (s system) Limits() Limits {
	limits := s.systemLimits()
	limits.UserTasks = rlimit(unix.RLIMIT_NPROC)
	limits.AddressSpace = rlimit(unix.RLIMIT_AS)
	limits.OpenFiles = rlimit(unix.RLIMIT_NOFILE)
	return limits
}

func (system) UsedCPU() time.Duration {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // it fails only for a bad argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func rlimit(resource int) int64 {
	var limit unix.Rlimit
	if unix.Getrlimit(resource, &limit) != nil || limit.Cur >= math.MaxInt64 {
		return 0
	}
	return int64(limit.Cur)
}

// Tighter is the lower of two limits, of which zero is none.
func Tighter[N int64 | float64](a, b N) N {
	if a == 0 || b == 0 {
		return max(a, b)
	}
	return min(a, b)
}
