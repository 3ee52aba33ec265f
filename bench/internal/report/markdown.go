package report

import (
	"cmp"
	"fmt"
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
		fmt.Fprintf(&page, "\n## %s\n\n%s\n\n", t.Title, t.Note)
		writeMarkdownTable(&page, t.cells())
		if t.Chart {
			fmt.Fprintf(&page, "\n![Chart of the table above](%s)\n", t.chartName())
		}
	}
	for _, run := range r.Runs {
		fmt.Fprintf(&page, "\n## Run of %s\n\n", run.Date)
		writeMarkdownTable(&page, [][]string{
			{"Setting", "Value"},
			{"Measured", strings.Join(r.measuredIn(run), ", ")},
			{"Hardware", run.Hardware},
			{"Kernel", run.Kernel},
			{"Subject", run.Warmshelf},
			{"Built with", run.Go},
			{"Peer", run.Peer},
			{"Parameters", fmt.Sprintf("--turns %d --rounds %d --seconds %v --quick=%v", run.Turns, run.Rounds, run.Seconds, run.Quick)},
		})
	}
	return page.String()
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
