package host

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

const mib = 1 << 20

func statLine(pid, threads int) string {
	return fmt.Sprintf("%d (name) S%s %d%s\n", pid, strings.Repeat(" 0", 16), threads, strings.Repeat(" 0", 32))
}

// systemWith has these files, and in it we are process 7 with 5 threads.
func systemWith(t *testing.T, files map[string]string) system {
	root := t.TempDir()
	files["proc/7/stat"] = statLine(7, 5)
	for name, content := range files {
		path := filepath.Join(root, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(content), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	if err := os.Symlink("7", filepath.Join(root, "proc/self")); err != nil {
		t.Fatal(err)
	}
	return system{root}
}

func TestTheTightestLimitOfEachKindIsFound(t *testing.T) {
	const unified = "30 20 0:26 / /cg rw - cgroup2 cgroup2 rw\n"
	for name, c := range map[string]struct {
		files map[string]string
		want  Limits
	}{
		"no cgroups": {map[string]string{"proc/meminfo": "MemTotal: 2048 kB\n"}, Limits{MachineMemory: 2 * mib}},
		"version 2, in a container": {map[string]string{
			"proc/7/cgroup": "0::/\n", "proc/7/mountinfo": unified,
			"cg/memory.max": "314572800\n", "cg/memory.high": "max\n", "cg/cpu.max": "10000 100000\n",
			"cg/pids.max": "64\n", "cg/pids.current": "9\n",
		}, Limits{Memory: 300 * mib, CPU: 0.1, Tasks: 64, OwnTasks: 60}},
		"version 2, with a tighter slice": {map[string]string{
			"proc/7/cgroup": "0::/a.slice/b.service\n", "proc/7/mountinfo": unified,
			"cg/a.slice/memory.high": "104857600\n", "cg/a.slice/b.service/memory.max": "314572800\n",
			"cg/a.slice/cpu.max": "150000 100000\n", "cg/a.slice/b.service/cpu.max": "max 100000\n",
			"cg/a.slice/pids.max": "100\n", "cg/a.slice/pids.current": "85\n",
			"cg/a.slice/b.service/pids.max": "50\n", "cg/a.slice/b.service/pids.current": "5\n",
		}, Limits{Memory: 100 * mib, CPU: 1.5, Tasks: 50, OwnTasks: 20}},
		"version 2, outside the mount": {map[string]string{
			"proc/7/cgroup": "0::/../other\n", "proc/7/mountinfo": unified, "cg/memory.max": "314572800\n",
		}, Limits{}},
		"version 1, mounted from its own cgroup": {map[string]string{
			"proc/7/cgroup": "4:memory:/docker/a b\n3:cpu,cpuacct:/docker/a b\n0::/\n",
			"proc/7/mountinfo": unified + "31 20 0:27 /docker/a\\040b /v1/memory rw - cgroup cgroup rw,memory\n" +
				"32 20 0:28 /docker/a\\040b /v1/cpu rw - cgroup cgroup rw,cpu,cpuacct\n",
			"v1/memory/memory.limit_in_bytes": "9223372036854771712\n",
			"v1/memory/memory.stat":           "cache 0\nhierarchical_memory_limit 209715200\n",
			"v1/cpu/cpu.cfs_quota_us":         "25000\n", "v1/cpu/cpu.cfs_period_us": "100000\n",
		}, Limits{Memory: 200 * mib, CPU: 0.25}},
		"version 1, without limits": {map[string]string{
			"proc/7/cgroup": "3:cpu:/\n", "proc/7/mountinfo": "32 20 0:28 / /v1/cpu rw - cgroup cgroup rw,cpu\n",
			"v1/cpu/cpu.cfs_quota_us": "-1\n", "v1/cpu/cpu.cfs_period_us": "100000\n",
		}, Limits{}},
	} {
		if got := systemWith(t, c.files).systemLimits(); got != c.want {
			t.Errorf("%s:\n got %+v\nwant %+v", name, got, c.want)
		}
	}
}

func TestOnlyTheOtherProcessesOfAUserAreCounted(t *testing.T) {
	const ours, theirs = "Uid:\t11\t11\t11\t11\n", "Uid:\t12\t11\t12\t12\n"
	s := systemWith(t, map[string]string{
		"proc/7/status": ours,
		"proc/8/status": ours, "proc/8/stat": statLine(8, 3),
		"proc/9/status": theirs, "proc/9/stat": statLine(9, 40),
	})
	if got := s.OtherTasks(11); got != 3 {
		t.Errorf("got %d", got)
	}
}

func TestTheRealSystemAgreesWithItsSystemCalls(t *testing.T) {
	var info unix.Sysinfo_t
	var files unix.Rlimit
	if err := errors.Join(unix.Sysinfo(&info), unix.Getrlimit(unix.RLIMIT_NOFILE, &files)); err != nil {
		t.Fatal(err)
	}
	// A container may be shown less memory than the machine has.
	got := System().Limits()
	if got.MachineMemory <= 0 || got.MachineMemory > int64(info.Totalram)*int64(info.Unit) || got.OpenFiles != int64(files.Cur) {
		t.Errorf("got %+v", got)
	}
}
