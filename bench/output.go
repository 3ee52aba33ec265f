package main

import (
	"cmp"
	"debug/buildinfo"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/bench/internal/process"
	"github.com/warmshelf/warmshelf/bench/internal/report"
)

// describeRun records what a reader needs to judge or repeat the figures.
func (b *bench) describeRun() (report.Run, error) {
	var kernel unix.Utsname
	if err := unix.Uname(&kernel); err != nil {
		return report.Run{}, err
	}
	var system unix.Sysinfo_t
	if err := unix.Sysinfo(&system); err != nil {
		return report.Run{}, err
	}
	model, _ := process.Field("/proc/cpuinfo", "model name") // arm64 has none
	hardware := fmt.Sprintf("%s, %d CPUs, %.0f GiB", cmp.Or(model, runtime.GOARCH), len(b.cpus),
		float64(system.Totalram)*float64(system.Unit)/(1<<30))
	if flags, _ := process.Field("/proc/cpuinfo", "flags"); strings.Contains(flags, "hypervisor") {
		hardware += ", virtual machine"
	}
	goVersion := "not Go"
	if info, err := buildinfo.ReadFile(b.ours.path); err == nil {
		goVersion = info.GoVersion
	}
	return report.Run{
		Date:      b.started.UTC().Format("2006-01-02 15:04 UTC"),
		Hardware:  hardware,
		Kernel:    "Linux " + unix.ByteSliceToString(kernel.Release[:]),
		Go:        goVersion,
		Warmshelf: strings.TrimSuffix(b.ours.String()+", "+b.ours.backend, ", "),
		Peer:      b.peer.String(),
		Turns:     b.turns,
		Rounds:    b.rounds,
		Seconds:   b.seconds,
		Quick:     b.quick,
	}, nil
}

func (c *contender) String() string {
	return strings.Join(append([]string{c.version}, c.extraArgs...), " ")
}

// openOutput returns what --out holds. It runs first, so that a directory that
// cannot take the results does not cost a whole run.
func (b *bench) openOutput(run report.Run) (report.Results, error) {
	if err := os.MkdirAll(b.out, 0o755); err != nil {
		return report.Results{}, err
	}
	if err := unix.Access(b.out, unix.W_OK); err != nil {
		return report.Results{}, err
	}
	earlier, err := report.Load(b.out)
	if err != nil || len(b.only) == 0 {
		return earlier, err
	}
	return earlier, earlier.Admit(run)
}

// dropObsoleteCompression makes room for newly measured tables. The family's rows are named after the corpora, so
// replacing rows by name would leave those of other corpora behind. Rows that no present workload claims go too.
func dropObsoleteCompression(results *report.Results, measured []report.Table) {
	rerun := map[string]bool{}
	for _, table := range measured {
		if table.Family != compressionFamily {
			continue
		}
		for _, row := range table.Rows {
			rerun[row.Workload] = true
		}
	}
	if len(rerun) == 0 {
		return
	}
	results.DropRows(compressionFamily, func(row report.Row) bool {
		isClaimed := slices.Contains(names(compressionWorkloads), row.Workload)
		return rerun[row.Workload] || !isClaimed
	})
}

// saveOutput replaces the earlier results, or with --only updates them.
func (b *bench) saveOutput(earlier report.Results, run report.Run, tables []report.Table) error {
	var results report.Results
	if len(b.only) > 0 {
		results = earlier
		dropObsoleteCompression(&results, tables)
	}
	results.Merge(run, tables)
	position := func(t report.Table) int {
		return slices.IndexFunc(families, func(f family) bool { return f.name == t.Family })
	}
	slices.SortStableFunc(results.Tables, func(x, y report.Table) int { return position(x) - position(y) })
	return results.Save(b.out, earlier)
}
