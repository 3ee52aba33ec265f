package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/trace"
)

// family is a group of workloads that answer one question.
type family struct {
	name      string
	workloads []string // what --only accepts besides the family's name
	// run measures the workloads for which b.wants is true.
	run func(b *bench) ([]report.Table, error)
	// traces makes each --trace one more workload.
	traces bool
	// allCPUs lets this process and its children use every CPU during run,
	// instead of only the client's.
	allCPUs bool
	// alone says that run obeys --alone.
	alone bool
}

var families = []family{
	{name: "speed", workloads: names(slices.Concat(speedShapes, dialectShapes)), run: runSpeed, alone: true},
	{name: "cores", workloads: names(coresShapes), run: runCores, allCPUs: true, alone: true},
	{name: "pauses", workloads: names(pauseWorkloads), run: runPauses},
	{name: "density", workloads: names(densityWorkloads), run: runDensity, allCPUs: true},
	{name: "rss", workloads: names(rssWorkloads), run: runRSS, allCPUs: true},
	{name: "misses", workloads: names(missWorkloads), run: runMisses, traces: true, allCPUs: true},
	{name: compressionFamily, workloads: names(compressionWorkloads), run: runCompression},
	{name: "flash", workloads: names(flashWorkloads), run: runFlash, allCPUs: true},
	{name: "latency", workloads: names(latencyWorkloads), run: runLatency},
	{name: "growth", run: runGrowth},
	{name: "threads", workloads: names(threadsWorkloads), run: runThreads, allCPUs: true, alone: true},
	{name: "idle", workloads: idleWorkloads, run: runIdle},
	{name: "restart", run: runRestart},
}

type workload interface{ workloadName() string }

func names[W workload](workloads []W) []string {
	var all []string
	for _, w := range workloads {
		all = append(all, w.workloadName())
	}
	return all
}

func (f family) answersTo(name string, traces []trace.Trace) bool {
	return name == f.name || slices.Contains(f.workloads, name) ||
		f.traces && slices.ContainsFunc(traces, func(t trace.Trace) bool { return t.Name == name })
}

func (o *options) knows(name string) bool {
	return slices.ContainsFunc(families, func(f family) bool { return f.answersTo(name, o.traces) })
}

// resolveNames loads the traces and checks that --only names things that exist.
func (o *options) resolveNames(tracePaths []string) error {
	for _, path := range tracePaths {
		t, err := trace.Load(path)
		if err != nil {
			return fmt.Errorf("--trace: %w", err)
		}
		if o.knows(t.Name) {
			return fmt.Errorf("--trace: the name %q is taken; rename %s", t.Name, path)
		}
		o.traces = append(o.traces, t)
	}
	for _, name := range o.only {
		if !o.knows(name) {
			return fmt.Errorf("--only: %q is no family, workload or given trace; see --help", name)
		}
	}
	runsAlone := func(f family) bool { return f.alone && slices.Contains(f.workloads, o.only[0]) }
	if o.alone > 0 && (len(o.only) != 1 || !slices.ContainsFunc(families, runsAlone)) {
		return errors.New("--alone needs --only with one workload of speed, cores or threads")
	}
	return nil
}

func (o *options) wantsAnyOf(f family) bool {
	return len(o.only) == 0 || slices.ContainsFunc(o.only, func(name string) bool { return f.answersTo(name, o.traces) })
}

// wants reports whether --only selects a workload of the running family.
func (b *bench) wants(workload string) bool {
	return len(b.only) == 0 || slices.Contains(b.only, b.family) || slices.Contains(b.only, workload)
}

func wanted[W workload](b *bench, workloads []W) []W {
	return slices.DeleteFunc(slices.Clone(workloads), func(w W) bool { return !b.wants(w.workloadName()) })
}
