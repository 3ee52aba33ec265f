//go:build !linux

package host

import "golang.org/x/sys/unix"

func (system) systemLimits() Limits {
	bytes, _ := unix.SysctlUint64("hw.memsize") // zero where the name is unknown
	return Limits{MachineMemory: int64(bytes)}
}

func (system) OtherTasks(int) int64 { return 0 }
