package report

import (
	"fmt"
	"html"
	"math"
	"strings"
)

// The chart paints its own background, so it stays readable when the page's
// theme and the viewer's colour scheme disagree.
const chartStyle = `<style>
text{font:13px system-ui,-apple-system,"Segoe UI",Helvetica,Arial,sans-serif;fill:#1f2328}
.strong{font-weight:600}.title{font-size:15px;font-weight:600}.quiet{fill:#59636e}
.card{fill:#fff;stroke:#d1d9e0}.subject{fill:#d9640f}.baseline{fill:#8c959f}
@media (prefers-color-scheme:dark){
text{fill:#f0f6fc}.quiet{fill:#9198a1}
.card{fill:#0d1117;stroke:#3d444d}.subject{fill:#f0883e}.baseline{fill:#656c76}}
</style>`

const (
	chartWidth  = 760
	chartMargin = 20
	barsLeft    = 170
	barsWidth   = 450
	barsTop     = 78
	barHeight   = 15
	rowHeight   = 46
)

func (t Table) chartName() string { return chartFolder + "/" + t.ID + ".svg" }

// svg draws a pair of bars for each row. Rows differ in size by orders of
// magnitude, so every pair is scaled to make the baselines equally long.
func (t Table) svg() string {
	longest := 1.0
	for _, row := range t.Rows {
		if row.Ratio() > longest {
			longest = row.Ratio()
		}
	}
	var out strings.Builder
	height := barsTop + rowHeight*len(t.Rows) + 26
	fmt.Fprintf(&out, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img">`+"\n", chartWidth, height)
	fmt.Fprintf(&out, "<title>%s</title>\n%s\n", html.EscapeString(t.Title), chartStyle)
	fmt.Fprintf(&out, `<rect class="card" x="0.5" y="0.5" width="%d" height="%d" rx="8"/>`+"\n", chartWidth-1, height-1)
	text := func(class string, x float64, y int, content string) {
		fmt.Fprintf(&out, `<text class="%s" x="%.1f" y="%d">%s</text>`+"\n", class, x, y, html.EscapeString(content))
	}
	bar := func(class string, x float64, y int, length float64, labelClass, label string) {
		fmt.Fprintf(&out, `<rect class="%s" x="%.1f" y="%d" width="%.1f" height="%d" rx="2"/>`+"\n", class, x, y, max(length, 1), barHeight)
		text(labelClass, x+length+6, y+barHeight-3, label)
	}
	text("title", chartMargin, 30, t.Title)
	bar("subject", barsLeft, 45, barHeight, "", t.Subject)
	bar("baseline", barsLeft+170, 45, barHeight, "", t.Baseline)
	for i, row := range t.Rows {
		y, unit := barsTop+i*rowHeight, barsWidth/longest
		subject, baseline := unit*row.Ratio(), unit
		label := fmt.Sprintf("%s (%s)", Number(row.Subject.Median()), row.ratioText())
		if math.IsNaN(subject) { // the baseline is zero
			subject, baseline, label = unit*math.Ceil(min(row.Subject.Median(), 1)), 0, Number(row.Subject.Median())
		}
		text("", chartMargin, y+barHeight+5, fmt.Sprintf("%.20s", row.Name))
		bar("subject", barsLeft, y, subject, "strong", label)
		bar("baseline", barsLeft, y+barHeight+2, baseline, "quiet", Number(row.Baseline.Median()))
	}
	text("quiet", barsLeft, height-16, "Each pair is drawn relative to "+t.Baseline+".")
	out.WriteString("</svg>\n")
	return out.String()
}
