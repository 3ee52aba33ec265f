package ctl

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
	"unicode/utf8"
)

const (
	unlimited   = math.MaxInt
	columnWidth = 8
	serverWidth = len("  memcached 1.6.45, up 23h")
	noFigure    = "-"
)

type column struct {
	title string
	cell  func(*figures) string
}

// columns are in order of importance: a narrow terminal loses the last.
var columns = []column{
	{"GET/S", rateCell(func(r *rates) string { return formatCount(r.gets()) })},
	{"SET/S", rateCell(func(r *rates) string { return formatCount(r.Sets) })},
	{"HIT", rateCell(func(r *rates) string { return formatRatio(r.hitRatio()) })},
	{"ITEMS", func(f *figures) string { return formatCount(float64(f.Items)) }},
	{"USED", func(f *figures) string { return formatRatio(float64(f.Bytes) / float64(f.Limit)) }},
	{"EVICT/S", rateCell(func(r *rates) string { return formatCount(r.Evictions) })},
	{"CONNS", func(f *figures) string { return formatCount(float64(f.Connections)) }},
	{"MEMORY", func(f *figures) string { return formatBytes(float64(f.Bytes)) }},
	{"IN/S", rateCell(func(r *rates) string { return formatBytes(r.BytesIn) })},
	{"OUT/S", rateCell(func(r *rates) string { return formatBytes(r.BytesOut) })},
}

func rateCell(cell func(*rates) string) func(*figures) string {
	return func(f *figures) string {
		if f.Rates == nil {
			return noFigure
		}
		return cell(f.Rates)
	}
}

// A columnGroup describes a feature that only some nodes use, and shows only if one does.
type columnGroup struct {
	used    func(*figures) bool
	columns []column              // asked only for figures that are used
	summary func(*figures) string // the total, for a terminal that is too narrow for the columns
}

var columnGroups = []columnGroup{compressionColumns, flashColumns}

// fitColumns lets no group displace a common column or SERVER. One that would is summarised.
func fitColumns(total *figures, width int) (shown []column, summaries []string) {
	shown = slices.Clone(columns[:min(max(width/columnWidth, 1), len(columns))])
	for _, group := range columnGroups {
		if !group.used(total) {
			continue
		}
		if (len(shown)+len(group.columns))*columnWidth+serverWidth > width {
			summaries = append(summaries, group.summary(total))
			continue
		}
		for _, c := range group.columns {
			shown = append(shown, column{c.title, func(f *figures) string {
				if !group.used(f) {
					return noFigure
				}
				return c.cell(f)
			}})
		}
	}
	return shown, summaries
}

// table lays out the nodes in at most height lines, the first being the titles.
func (f frame) table(width, height int) []string {
	nameWidth := len("total")
	for _, row := range f.Nodes {
		nameWidth = max(nameWidth, utf8.RuneCountInString(escapeText(row.Node)))
	}
	shown, summaries := fitColumns(&f.Total.figures, width-nameWidth)
	line := func(name string, cell func(column) string) string {
		text := fmt.Sprintf("%-*s", nameWidth, escapeText(name))
		for _, c := range shown {
			text += fmt.Sprintf("%*s", columnWidth, cell(c))
		}
		return text
	}

	var footer []string
	if len(f.Nodes) > 1 {
		footer = append(footer, line("total", func(c column) string { return c.cell(&f.Total.figures) }))
	}
	if f.DiscoveryError != "" {
		footer = append(footer, "discovery failed, so this is the last known list: "+escapeText(f.DiscoveryError))
	}
	footer = append(footer, summaries...)
	rows := f.Nodes
	if room := max(height-1-len(footer), 1); len(rows) > room {
		rows = slices.Clone(rows) // nodes that are down must stay in view
		slices.SortStableFunc(rows, func(a, b nodeRow) int { return min(len(b.Error), 1) - min(len(a.Error), 1) })
		footer = slices.Insert(footer, 0, fmt.Sprintf("(%d more)", len(rows)-room+1))
		rows = rows[:room-1]
	}

	lines := []string{line("NODE", func(c column) string { return c.title }) + "  SERVER"}
	for _, row := range rows {
		if row.figures == nil {
			lines = append(lines, fmt.Sprintf("%-*s  DOWN: %s", nameWidth, escapeText(row.Node), escapeText(row.Error)))
			continue
		}
		lines = append(lines, line(row.Node, func(c column) string { return c.cell(row.figures) })+
			"  "+escapeText(row.Software)+", up "+formatUptime(row.Uptime))
	}
	if used := nameWidth + len(shown)*columnWidth; width-used < serverWidth {
		for i := range lines {
			if i == 0 || rows[i-1].figures != nil {
				lines[i] = cut(lines[i], used)
			}
		}
	}
	return append(lines, footer...)
}

func cut(line string, width int) string {
	if runes := []rune(line); len(runes) > width {
		return string(runes[:width])
	}
	return line
}

func formatCount(n float64) string { return formatScaled(n, 1000, "", "k", "M", "G", "T") }

func formatBytes(n float64) string { return formatScaled(n, 1024, "B", "KiB", "MiB", "GiB", "TiB") }

func formatScaled(n, step float64, units ...string) string {
	for n >= 999.5 && len(units) > 1 {
		n, units = n/step, units[1:]
	}
	if n < 99.95 && n != math.Trunc(n) {
		return fmt.Sprintf("%.1f%s", n, units[0])
	}
	return fmt.Sprintf("%.0f%s", n, units[0])
}

func formatRatio(ratio float64) string {
	if math.IsNaN(ratio) || math.IsInf(ratio, 0) {
		return noFigure
	}
	return fmt.Sprintf("%.1f%%", 100*ratio)
}

func formatUptime(seconds uint64) string {
	switch up := time.Duration(seconds) * time.Second; {
	case up < time.Minute:
		return fmt.Sprintf("%ds", seconds)
	case up < time.Hour:
		return fmt.Sprintf("%dm", up/time.Minute)
	case up < 48*time.Hour:
		return fmt.Sprintf("%dh", up/time.Hour)
	default:
		return fmt.Sprintf("%dd", up/(24*time.Hour))
	}
}

// sparkline draws values against top, with a gap for each NaN.
func sparkline(values []float64, top float64) string {
	levels := []rune("▁▂▃▄▅▆▇█")
	var line strings.Builder
	for _, v := range values {
		switch {
		case math.IsNaN(v):
			line.WriteByte(' ')
		case top <= 0:
			line.WriteRune(levels[0])
		default:
			line.WriteRune(levels[int(math.Round(min(v/top, 1)*float64(len(levels)-1)))])
		}
	}
	return line.String()
}
