package host

import (
	"path/filepath"

	"github.com/prometheus/procfs"
)

func (s system) proc() (procfs.FS, procfs.Proc, error) {
	proc, err := procfs.NewFS(filepath.Join(s.root, "proc"))
	if err != nil {
		return proc, procfs.Proc{}, err
	}
	self, err := proc.Self()
	return proc, self, err
}

func (s system) systemLimits() (limits Limits) {
	proc, self, err := s.proc()
	if err != nil {
		return limits
	}
	if memory, err := proc.Meminfo(); err == nil && memory.MemTotalBytes != nil {
		limits.MachineMemory = int64(*memory.MemTotalBytes)
	}
	groups := findCgroups(s.root, self)
	for _, group := range groups.lineage("memory") {
		limits.Memory = Tighter(limits.Memory, group.memoryLimit())
	}
	for _, group := range groups.lineage("cpu") {
		limits.CPU = Tighter(limits.CPU, group.cpuQuota())
	}
	stat, _ := self.Stat() // without it, our own threads count as those of others
	for _, group := range groups.lineage("pids") {
		if limit := group.number("pids.max"); limit > 0 {
			others := max(0, group.number("pids.current")-int64(stat.NumThreads))
			limits.Tasks = Tighter(limits.Tasks, limit)
			limits.OwnTasks = Tighter(limits.OwnTasks, max(1, limit-others))
		}
	}
	return limits
}

func (s system) OtherTasks(uid int) (tasks int64) {
	proc, self, err := s.proc()
	if err != nil {
		return 0
	}
	all, _ := proc.AllProcs()
	for _, other := range all {
		status, err := other.NewStatus()
		if err != nil || other.PID == self.PID || status.UIDs[0] != uint64(uid) {
			continue
		}
		if stat, err := other.Stat(); err == nil {
			tasks += int64(stat.NumThreads)
		}
	}
	return tasks
}
