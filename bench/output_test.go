package main

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/warmshelf/warmshelf/bench/internal/report"
)

func TestARerunOfCompressionDropsWhatNoLongerExists(t *testing.T) {
	b := &bench{options: options{out: t.TempDir(), only: []string{"corpus-density"}}}
	table := func(family, id, workload, name string) report.Table {
		row := pair(name, 2, 1)
		row.Workload = workload
		return report.Table{Family: family, ID: id, Chart: true, Rows: []report.Row{row}}
	}
	load := func() report.Results {
		results, err := report.Load(b.out)
		if err != nil {
			t.Fatal(err)
		}
		return results
	}
	save := func(tables ...report.Table) (rows []string) {
		if err := b.saveOutput(load(), report.Run{}, tables); err != nil {
			t.Fatal(err)
		}
		for _, table := range load().Tables {
			rows = append(rows, table.ID+":")
			for _, row := range table.Rows {
				rows = append(rows, row.Name)
			}
		}
		return rows
	}

	save(
		table(compressionFamily, "held", "corpus-density", "old corpus"),
		table(compressionFamily, "gone", "", "unclaimed"),
		table(compressionFamily, "cost", "random-speed", "random"))
	got := save(table("speed", "speed", "", "single"))
	want := []string{"speed:", "single", "held:", "old corpus", "gone:", "unclaimed", "cost:", "random"}
	if !slices.Equal(got, want) {
		t.Errorf("after another family: got %q, want %q", got, want)
	}
	got = save(table(compressionFamily, "held", "corpus-density", "new corpus"))
	want = []string{"speed:", "single", "held:", "new corpus", "cost:", "random"}
	if !slices.Equal(got, want) {
		t.Errorf("after the rerun: got %q, want %q", got, want)
	}
	if _, err := os.Stat(filepath.Join(b.out, "images", "gone.svg")); err == nil {
		t.Error("a dropped table's chart is still there")
	}
}
