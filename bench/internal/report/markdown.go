package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

var markdownEscaper = strings.NewReplacer("|", `\|`, "<", "&lt;", "&", "&amp;", "[", `\[`, "*", `\*`, "`", "\\`", `\`, `\\`, "\n", " ")

const generatedMark = "<!-- The benchmark rewrites everything below this line. -->\n"

// markdown keeps what people wrote at the top of the earlier page.
func (r *Results) markdown(earlier string) string {
	var page strings.Builder
	preface, _, _ := strings.Cut(earlier, generatedMark)
	page.WriteString(cmp.Or(preface, "# Performance\n\n") + generatedMark + "\n" +
		"A figure with ± is the median of several rounds and half their range. A ratio is the first figure over the second.\n")
	for _, t := range r.Tables {
		if t.OffPage {
			continue
		}
		fmt.Fprintf(&page, "\n## %s\n\n%s\n\n", t.Title, t.Note)
		writeMarkdownTable(&page, t.withoutTargets().cells())
		if t.Chart {
			fmt.Fprintf(&page, "\n![Chart of the table above](%s)\n", t.chartName())
		}
	}
	if len(r.Runs) > 0 {
		page.WriteString("\n## Conditions\n\n")
		writeMarkdownTable(&page, r.conditions())
	}
	return page.String()
}

// withoutTargets is for the page, whose readers want today's figures and not the developers' aims.
func (t Table) withoutTargets() Table {
	t.Rows = slices.Clone(t.Rows)
	for i := range t.Rows {
		t.Rows[i].Target = Target{}
	}
	return t
}

// conditions is one table for all runs. Where they differ, it lists each value once.
func (r *Results) conditions() [][]string {
	row := func(name string, of func(Run) string) []string {
		var values []string
		for _, run := range r.Runs {
			if value := of(run); !slices.Contains(values, value) {
				values = append(values, value)
			}
		}
		return []string{name, strings.Join(values, "; ")}
	}
	return [][]string{
		{"Setting", "Value"},
		row("Hardware", func(run Run) string { return run.Hardware }),
		row("Kernel", func(run Run) string { return run.Kernel }),
		row("Subject", func(run Run) string { return run.Warmshelf }),
		row("Built with", func(run Run) string { return run.Go }),
		row("Peer", func(run Run) string { return run.Peer }),
		row("Parameters", Run.parameters),
	}
}

func (run Run) parameters() string {
	text := fmt.Sprintf("--turns %d --rounds %d --seconds %v", run.Turns, run.Rounds, run.Seconds)
	if run.Quick {
		text += " --quick"
	}
	return text
}

func writeMarkdownTable(page *strings.Builder, rows [][]string) {
	for i, row := range rows {
		for _, cell := range row {
			fmt.Fprintf(page, "| %s ", markdownEscaper.Replace(cell))
		}
		page.WriteString("|\n")
		if i == 0 {
			page.WriteString(strings.Repeat("|---", len(row)) + "|\n")
		}
	}
}
