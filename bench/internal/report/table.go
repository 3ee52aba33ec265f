// Package report holds measured figures and renders them as text, Markdown,
// JSON and SVG.
package report

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"
)

// Table compares a subject, usually warmshelf, with a baseline.
type Table struct {
	ID       string `json:"id"` // also names the chart's file
	Family   string `json:"family"`
	Title    string `json:"title"`
	Note     string `json:"note"` // what was measured, in a sentence or two
	Subject  string `json:"subject"`
	Baseline string `json:"baseline"`
	// Chart says whether the ratios are worth drawing.
	Chart bool `json:"chart"`
	// OffPage keeps a table that only developers need out of the Markdown.
	OffPage bool  `json:"offPage,omitzero"`
	Rows    []Row `json:"rows"`
}

// Row is one figure, measured for the subject and perhaps for the baseline.
type Row struct {
	Name     string  `json:"name"`
	Subject  Samples `json:"subject"`
	Baseline Samples `json:"baseline,omitempty"`
	Target   Target  `json:"target,omitzero"`
	Detail   string  `json:"detail,omitempty"`
	Run      int     `json:"run"` // the Run that measured it
	// Workload is what --only calls the row's source, in a family whose rows are named after its input.
	Workload string `json:"workload,omitempty"`
}

// Target bounds a row's ratio or its subject's median. The zero value is no target.
type Target struct {
	Relation string  `json:"relation"`
	Bound    float64 `json:"bound"`
	OnRatio  bool    `json:"onRatio"`
	// Allowance is how far the subject may exceed a ratio's bound, in the figures' own unit.
	Allowance float64 `json:"allowance,omitzero"`
}

// RatioAtLeast asks for bound times the baseline or more.
func RatioAtLeast(bound float64) Target { return Target{Relation: "≥", Bound: bound, OnRatio: true} }

// RatioAtMost asks for bound times the baseline or less.
func RatioAtMost(bound float64) Target { return Target{Relation: "≤", Bound: bound, OnRatio: true} }

// AtMostBaselinePlus asks for no more than the baseline, which may be zero, and an allowance for noise.
func AtMostBaselinePlus(allowance float64) Target {
	return Target{Relation: "≤", Bound: 1, OnRatio: true, Allowance: allowance}
}

// AtLeast asks for a figure of the subject's own.
func AtLeast(bound float64) Target { return Target{Relation: "≥", Bound: bound} }

// AtMost bounds the subject's own figure.
func AtMost(bound float64) Target { return Target{Relation: "≤", Bound: bound} }

// Under is AtMost without the bound itself.
func Under(bound float64) Target { return Target{Relation: "<", Bound: bound} }

func (t Target) String() string {
	if t == (Target{}) {
		return ""
	}
	text := t.Relation + " " + strconv.FormatFloat(t.Bound, 'f', -1, 64)
	if t.OnRatio {
		text += "x"
	}
	if t.Allowance > 0 {
		text += " + " + strconv.FormatFloat(t.Allowance, 'f', -1, 64)
	}
	return text
}

// Ratio is the subject's median over the baseline's; NaN if there is none.
func (r Row) Ratio() float64 {
	if baseline := r.Baseline.Median(); baseline > 0 {
		return r.Subject.Median() / baseline
	}
	return math.NaN()
}

// The verdicts on a row with a target.
const (
	Met    = "met"
	Missed = "missed"
)

// Verdict is Met, Missed, or empty without a target.
func (r Row) Verdict() string {
	figure, target := r.Subject.Median(), r.Target
	if target.Allowance > 0 {
		target.Bound = target.Bound*r.Baseline.Median() + target.Allowance
	} else if target.OnRatio {
		figure = r.Ratio()
	}
	switch {
	case target == Target{}:
		return ""
	case target.Relation == "≥" && figure >= target.Bound,
		target.Relation == "≤" && figure <= target.Bound,
		target.Relation == "<" && figure < target.Bound:
		return Met
	}
	return Missed
}

// Number formats a figure with thousands separators and at least three digits.
func Number(x float64) string {
	switch size := math.Abs(x); {
	case x == 0:
		return "0"
	case size < 1:
		return strconv.FormatFloat(x, 'f', 3, 64)
	case size < 10:
		return strconv.FormatFloat(x, 'f', 2, 64)
	case size < 1000:
		return strconv.FormatFloat(x, 'f', 1, 64)
	}
	return Count(int64(math.Round(x)))
}

// Count formats a whole number with thousands separators.
func Count[N int | int64 | uint64](n N) string {
	digits := fmt.Sprint(n)
	for at := len(digits) - 3; at > 0 && digits[at-1] != '-'; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

func (s Samples) String() string {
	switch len(s) {
	case 0:
		return ""
	case 1:
		return Number(s[0])
	}
	return fmt.Sprintf("%s ±%.0f%%", Number(s.Median()), 100*s.Spread())
}

func (r Row) ratioText() string {
	if math.IsNaN(r.Ratio()) {
		return ""
	}
	return fmt.Sprintf("%.2fx", r.Ratio())
}

// cells returns the heading and the rows, without columns that nothing fills.
func (t Table) cells() [][]string {
	all := [][]string{{"Workload", t.Subject, t.Baseline, "Ratio", "Target", "Result", "Detail"}}
	for _, r := range t.Rows {
		all = append(all, []string{
			r.Name, r.Subject.String(), r.Baseline.String(), r.ratioText(), r.Target.String(), r.Verdict(), r.Detail,
		})
	}
	kept := make([][]string, len(all))
	for column := range all[0] {
		filled := false
		for _, row := range all[1:] {
			filled = filled || row[column] != ""
		}
		for i := 0; filled && i < len(all); i++ {
			kept[i] = append(kept[i], all[i][column])
		}
	}
	return kept
}

// WriteText prints the table for a terminal.
func (t Table) WriteText(w io.Writer) error {
	columns := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	fmt.Fprintf(columns, "\n%s\n", t.Title)
	for _, row := range t.cells() {
		fmt.Fprintf(columns, "  %s\n", strings.Join(row, "\t"))
	}
	fmt.Fprintln(columns)
	return columns.Flush()
}
