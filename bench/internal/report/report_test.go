package report

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func TestMedianAndSpread(t *testing.T) {
	for _, c := range []struct {
		samples        Samples
		median, spread float64
		text           string
	}{
		{Samples{0.158}, 0.158, 0, "0.158"},
		{Samples{130, 90, 100}, 100, 0.2, "100.0 ±20%"},
		{Samples{4000, 1000, 2000, 3000}, 2500, 0.6, "2,500 ±60%"},
		{Samples{0, 0}, 0, 0, "0 ±0%"},
	} {
		if s := c.samples; s.Median() != c.median || s.Spread() != c.spread || s.String() != c.text {
			t.Errorf("%v: median %v, spread %v, text %q", []float64(s), s.Median(), s.Spread(), s)
		}
	}
}

func TestPercentileIsTheNearestRank(t *testing.T) {
	sorted := make([]float64, 1000)
	for i := range sorted {
		sorted[i] = float64(i + 1)
	}
	for percent, want := range map[float64]float64{0: 1, 50: 500, 99: 990, 99.9: 999, 99.95: 1000, 100: 1000} {
		if got := Percentile(sorted, percent); got != want {
			t.Errorf("p%v = %v, want %v", percent, got, want)
		}
	}
}

func TestCount(t *testing.T) {
	for n, want := range map[int]string{0: "0", 999: "999", 1000: "1,000", -123456: "-123,456", 4194304: "4,194,304"} {
		if got := Count(n); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestVerdict(t *testing.T) {
	for _, c := range []struct {
		subject, baseline float64
		target            Target
		want              string
	}{
		{300, 100, RatioAtLeast(3), Met},
		{299, 100, RatioAtLeast(3), Missed},
		{25, 100, RatioAtMost(0.25), Met},
		{26, 100, RatioAtMost(0.25), Missed},
		{1, 0, RatioAtLeast(1), Missed},
		{0, 0, AtMostBaselinePlus(0.01), Met},
		{0.02, 0, AtMostBaselinePlus(0.01), Missed},
		{0.505, 0.5, AtMostBaselinePlus(0.01), Met},
		{0.515, 0.5, AtMostBaselinePlus(0.01), Missed},
		{272, 1, AtMost(272), Met},
		{273, 300, AtMost(272), Missed},
		{1023, 1, Under(1024), Met},
		{1024, 1, Under(1024), Missed},
		{1, 1, Target{}, ""},
	} {
		row := Row{Subject: Samples{c.subject}, Baseline: Samples{c.baseline}, Target: c.target}
		if got := row.Verdict(); got != c.want {
			t.Errorf("%v beside %v, target %v: got %q, want %q", c.subject, c.baseline, c.target, got, c.want)
		}
	}
}

func chartOf(id string, rows ...Row) []Table { return []Table{{ID: id, Chart: true, Rows: rows}} }

func rowOf(name string, figure float64, run int) Row {
	return Row{Name: name, Subject: Samples{figure}, Baseline: Samples{1}, Run: run}
}

func TestAPartialRunUpdatesOnlyItsRows(t *testing.T) {
	directory := t.TempDir()
	update := func(date string, tables []Table) Results {
		results, err := Load(directory)
		if err != nil {
			t.Fatal(err)
		}
		results.Merge(Run{Date: date}, tables)
		if err := results.Save(directory, Results{}); err != nil {
			t.Fatal(err)
		}
		return results
	}
	update("first", chartOf("speed", rowOf("single", 1, 0), rowOf("large", 2, 0)))
	update("second", chartOf("speed", rowOf("single", 3, 0)))
	got := update("third", chartOf("speed", rowOf("writes", 4, 0), rowOf("single", 5, 0)))
	want := Results{
		Runs:   []Run{{ID: 1, Date: "first"}, {ID: 3, Date: "third"}},
		Tables: chartOf("speed", rowOf("single", 5, 3), rowOf("large", 2, 1), rowOf("writes", 4, 3)),
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}

	var replacement Results
	replacement.Merge(Run{}, chartOf("misses", rowOf("zipf", 1, 0)))
	if err := replacement.Save(directory, got); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(filepath.Join(directory, chartFolder, "speed.svg")); err == nil {
		t.Error("a replaced table's chart is still there")
	}
}

func TestUnlikeRunsAreNotMixed(t *testing.T) {
	results := Results{Runs: []Run{{Peer: "memcached 1.6.45"}}}
	for run, admitted := range map[Run]bool{
		{Peer: "memcached 1.6.45", Rounds: 9}:   true,
		{Peer: "memcached 1.6.45", Quick: true}: false,
		{Peer: "memcached 1.6.18"}:              false,
	} {
		if err := results.Admit(run); (err == nil) != admitted {
			t.Errorf("%+v: got %v", run, err)
		}
	}
}

func TestOddNamesAndZerosStayWellFormed(t *testing.T) {
	var results Results
	results.Merge(Run{}, chartOf("misses", Row{Name: "<b>|&", Subject: Samples{0.1}, Baseline: Samples{0}}))
	chart := results.Tables[0].svg()
	if err := xml.Unmarshal([]byte(chart), new(struct{})); err != nil || strings.Contains(chart, "NaN") {
		t.Errorf("error %v in %s", err, chart)
	}
	if page := results.markdown(""); !strings.Contains(page, `| &lt;b>\|&amp; | 0.100 | 0 |`) {
		t.Errorf("no escaped row in %s", page)
	}
}

func TestThePrefaceOfThePageIsKept(t *testing.T) {
	var results Results
	page := results.markdown("# Mine\n\n" + generatedMark + "old table")
	if !strings.HasPrefix(page, "# Mine\n\n"+generatedMark) || strings.Contains(page, "old table") || results.markdown(page) != page {
		t.Errorf("got %q", page)
	}
}

func TestThePageHasFiguresAndConditionsOnly(t *testing.T) {
	row := rowOf("single", 2, 0)
	row.Target = RatioAtLeast(1.5)
	var results Results
	results.Merge(Run{Date: "Monday", Hardware: "EPYC", Kernel: "6.1"}, chartOf("speed", row))
	results.Merge(Run{Date: "Tuesday", Hardware: "EPYC", Kernel: "6.2"}, []Table{{ID: "wall", Title: "By the clock", OffPage: true, Rows: []Row{row}}})
	page := results.markdown("")
	for text, want := range map[string]bool{
		"| single | 2.00 | 1.00 | 2.00x |\n": true, "| Hardware | EPYC |": true, "| Kernel | 6.1; 6.2 |": true,
		"Target": false, "Result": false, "Monday": false, "By the clock": false,
	} {
		if strings.Contains(page, text) != want {
			t.Errorf("%q: want %v in %s", text, want, page)
		}
	}
	var terminal strings.Builder
	if err := results.Tables[0].WriteText(&terminal); err != nil || !strings.Contains(terminal.String(), "≥ 1.5x   met") {
		t.Errorf("error %v, and no verdict in %s", err, &terminal)
	}
}
