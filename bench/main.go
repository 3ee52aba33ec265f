// Command bench measures warmshelf beside a memcached binary. See README.md.
package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"syscall"

	"github.com/spf13/pflag"

	"github.com/warmshelf/warmshelf/bench/internal/process"
	"github.com/warmshelf/warmshelf/bench/internal/report"
)

func main() {
	if err := run(os.Args[1:]); err != nil && !errors.Is(err, pflag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	o, err := parseOptions(args)
	if err != nil {
		return err
	}
	scratch, err := os.MkdirTemp("", "warmshelf-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	removeOnInterrupt(scratch)
	b, err := newBench(o, scratch)
	if err != nil {
		return err
	}
	conditions, err := b.describeRun()
	if err != nil {
		return err
	}
	var earlier report.Results
	if b.out != "" {
		if earlier, err = b.openOutput(conditions); err != nil {
			return fmt.Errorf("--out %s: %w", b.out, err)
		}
	}
	if b.alone == 0 {
		fmt.Printf("%s against %s on %s\n", b.ours, b.peer, conditions.Hardware)
	}
	var tables []report.Table
	for _, f := range families {
		if !b.wantsAnyOf(f) {
			continue
		}
		measured, err := b.runFamily(f)
		if err != nil {
			return fmt.Errorf("%s: %w", f.name, err)
		}
		tables = append(tables, measured...)
	}
	if b.alone == 0 {
		printSummary(tables)
	}
	if b.out == "" {
		return nil
	}
	return b.saveOutput(earlier, conditions, tables)
}

// runFamily measures a family, and prints and returns its tables.
func (b *bench) runFamily(f family) ([]report.Table, error) {
	b.family = f.name
	if err := b.pinClient(f.allCPUs); err != nil {
		return nil, err
	}
	tables, err := f.run(b)
	if err != nil {
		return nil, err
	}
	tables = slices.DeleteFunc(tables, func(t report.Table) bool { return len(t.Rows) == 0 })
	for i := range tables {
		tables[i].Family = f.name
		if b.quick {
			tables[i].Title = "Scaled down. " + tables[i].Title
		}
		if err := tables[i].WriteText(os.Stdout); err != nil {
			return nil, err
		}
	}
	return tables, nil
}

// pinClient confines this process to the client's CPU, or gives it all of them.
func (b *bench) pinClient(allCPUs bool) error {
	cpus := b.clientCPU()
	if allCPUs {
		cpus = b.cpus
	}
	runtime.GOMAXPROCS(len(cpus)) // the runtime would take up to a second to notice
	return process.PinSelf(cpus)
}

func printSummary(tables []report.Table) {
	met, missed := 0, []string(nil)
	for _, table := range tables {
		for _, row := range table.Rows {
			switch row.Verdict() {
			case report.Met:
				met++
			case report.Missed:
				missed = append(missed, table.ID+": "+row.Name)
			}
		}
	}
	fmt.Printf("%d of %d targets met.\n", met, met+len(missed))
	for _, name := range missed {
		fmt.Println("  missed", name)
	}
}

// removeOnInterrupt clears up after Ctrl-C. The kernel ends the servers.
func removeOnInterrupt(directory string) {
	interrupts := make(chan os.Signal, 1)
	signal.Notify(interrupts, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-interrupts
		os.RemoveAll(directory)
		os.Exit(130)
	}()
}
