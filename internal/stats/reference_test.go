package stats

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/internal/config"
)

var update = flag.Bool("update", false, "write docs/statistics.md from the table")

const (
	referencePath = "../../docs/statistics.md"
	renewCommand  = "go test ./internal/stats -run ReferencePage -update"
)

func TestReferencePageIsUpToDate(t *testing.T) {
	want := referencePage()
	if *update {
		if err := os.WriteFile(referencePath, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	got, err := os.ReadFile(referencePath)
	if err != nil {
		t.Fatal(err)
	}
	if string(got) != want {
		t.Errorf("docs/statistics.md differs from the table; renew it with\n\t%s", renewCommand)
	}
}

const referenceIntroduction = `# Statistics

This page lists the lines of the ` + "`stats`" + ` reports in their order, and the [metrics](monitoring.md#prometheus).
A row without a name is only a metric. A counter rises, a gauge rises and falls, and a histogram counts durations in seconds.
Memory is in bytes and time in seconds, unless the row says otherwise. The [protocol page](protocol.md#statistics-and-listings) says where figures differ from memcached's.

The page is generated from the table in ` + "`internal/stats`" + `. To change it, change the table and run

    ` + renewCommand + "\n"

func referencePage() string {
	var page strings.Builder
	page.WriteString(referenceIntroduction)
	for _, of := range table {
		if of == &metricsOnly {
			page.WriteString("\n## Only in `/metrics`\n")
		} else {
			fmt.Fprintf(&page, "\n## `%s`\n", of.command)
		}
		if of == &settings {
			fmt.Fprintf(&page, "\nThe report begins with the [options](options.md) as they now stand: %s.\n", optionNames())
		}
		for i := range of.sections {
			writeSection(&page, &of.sections[i])
		}
	}
	return page.String()
}

func optionNames() string {
	var names []string
	for _, setting := range new(config.Config).Settings() {
		names = append(names, code(setting.Name))
	}
	return strings.Join(names, ", ")
}

func writeSection(page *strings.Builder, s *section) {
	fmt.Fprintf(page, "\n### %s\n\n", s.title)
	if s.about != "" {
		fmt.Fprintf(page, "%s\n\n", s.about)
	}
	page.WriteString("| Name | Kind | Meaning | Metric |\n|---|---|---|---|\n")
	for _, row := range s.rows {
		help := row.help
		if help == alwaysZero {
			help = "Always 0."
		}
		fmt.Fprintf(page, "| %s | %s | %s | %s |\n", code(row.name), row.kind, help, code(spellSeries(row.metric, s.perClass)))
	}
}

// spellSeries gives a label's value where the row fixes it, and otherwise only its name.
func spellSeries(s series, perClass bool) string {
	if s.name == "" {
		return ""
	}
	var labels []string
	for i, label := range s.labels {
		if i < len(s.labelValues) {
			label = fmt.Sprintf("%s=%q", label, s.labelValues[i])
		}
		labels = append(labels, label)
	}
	if perClass {
		labels = append(labels, classLabel)
	}
	if len(labels) == 0 {
		return s.name
	}
	return s.name + "{" + strings.Join(labels, ",") + "}"
}

func code(text string) string {
	if text == "" {
		return ""
	}
	return "`" + text + "`"
}
