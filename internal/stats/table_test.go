package stats

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/flash"
	"github.com/warmshelf/warmshelf/internal/store"
	"github.com/warmshelf/warmshelf/internal/store/counts"
)

func eachRow(visit func(*report, *section, *row)) {
	for _, of := range table {
		for i := range of.sections {
			s := &of.sections[i]
			for j := range s.rows {
				visit(of, s, &s.rows[j])
			}
		}
	}
}

func TestRowsAreWellFormed(t *testing.T) {
	validName := regexp.MustCompile(`^[a-z][a-z0-9_]*$`)
	validMetric := regexp.MustCompile(`^(memcached|warmshelf)_[a-z0-9_]+$`)
	eachRow(func(of *report, s *section, row *row) {
		expect := func(holds bool, rule string) {
			if !holds {
				t.Errorf("%s, row %q, metric %q: %s", s.title, row.name, row.metric.name, rule)
			}
		}
		hasName, hasMetric := row.name != noName, row.metric.name != ""
		expect(hasName || hasMetric, "it needs a name or a metric")
		expect(strings.HasSuffix(row.help, "."), "its help must end with a full stop")
		expect(row.read != nil, "it needs a reader")
		if hasName {
			expect(validName.MatchString(row.name), "a name has only small letters, digits and underscores")
			expect(row.kind != Distribution, "a report cannot print a histogram")
			expect(of != &metricsOnly, "no report shows this section")
		}
		if hasMetric {
			expect(validMetric.MatchString(row.metric.name), "a metric begins with memcached_ or warmshelf_")
			expect(row.kind != Text, "text cannot be a metric")
			expect(strings.HasSuffix(row.metric.name, "_total") == (row.kind == Counter), "counters, and only they, end in _total")
			expect(slices.Contains(withMetrics, of), "/metrics leaves out this report")
			isShared := row.metric.help != ""
			expect(!isShared || len(row.metric.labelValues) == len(row.metric.labels), "each label of a family needs a value")
		}
	})
}

func TestNoTwoRowsShareANameOrASeries(t *testing.T) {
	seen := make(map[string]bool)
	claim := func(key string) {
		if seen[key] {
			t.Errorf("two rows are %s", key)
		}
		seen[key] = true
	}
	kinds := make(map[string]Kind)
	eachRow(func(of *report, _ *section, row *row) {
		if row.name != noName {
			claim(of.command + ": " + row.name)
		}
		name := row.metric.name
		if name == "" {
			return
		}
		claim(fmt.Sprint(name, row.metric.labelValues))
		if kinds[name] != "" && kinds[name] != row.kind {
			t.Errorf("the rows of %s differ in kind", name)
		}
		kinds[name] = row.kind
	})
}

func newServer(t *testing.T) *Server {
	t.Helper()
	clk := clock.NewManual(time.Now())
	cache, err := store.New(store.Options{Limit: 8 << 20, MaxValue: 1 << 10, Threads: 1, Clock: clk})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(cache.Close)
	return New(config.Config{}, cache, clk)
}

func TestReportsTakeOnlyWhatTheyShow(t *testing.T) {
	s := newServer(t)
	for _, of := range []*report{&general, &items, &slabs, &settings} {
		r := s.Read()
		r.appendReport(nil, of)
		if r.taken.memory != nil {
			t.Errorf("%s reads the process's memory, which opens a file", of.command)
		}
		if of != &general && r.taken.usage != nil {
			t.Errorf("%s calls getrusage", of.command)
		}
	}
}

func TestTheCompressionModeIsThatOfTheSettings(t *testing.T) {
	for _, cfg := range []config.Config{{}, {NoCompression: true}, {DenseCompression: true}} {
		mode := (&Reading{config: cfg}).CompressionMode()
		if !slices.Contains(cfg.Settings(), Stat{Name: "compression", Value: mode}) {
			t.Errorf("the settings do not say %s", mode)
		}
	}
}

func TestValuesAreTheSameAsTextAndAsNumbers(t *testing.T) {
	for _, c := range []struct {
		value  value
		text   string
		number float64
	}{
		{integer(-7), "-7", -7},
		{decimal(2.0/3, 2), "0.67", 0.67},
		{decimal(1.125, 2), "1.12", 1.12},
		{seconds(3*time.Second + 40*time.Microsecond), "3.000040", 3.00004},
		{yes, "yes", 1},
	} {
		number, isNumber := c.value.number()
		if c.value.text() != c.text || !isNumber || number != c.number {
			t.Errorf("got %s and %v, want %s and %v", c.value.text(), number, c.text, c.number)
		}
	}
}

func TestShareStaysBetweenZeroAndOne(t *testing.T) {
	for _, c := range []struct {
		part, whole int64
		want        float64
	}{{0, 0, 0}, {1, 0, 0}, {1, 4, 0.25}, {5, 4, 1}} {
		if got := share(c.part, c.whole); got != c.want {
			t.Errorf("%v of %v: got %v, want %v", c.part, c.whole, got, c.want)
		}
	}
}

func TestFlashMetrics(t *testing.T) {
	counted := &store.Stats{Limit: 8 << 20}
	counted.Counts[0] = counts.Counts{
		counts.FlashHits: 99, counts.FlashMisses: 1, counts.DelayNanoseconds: 250e6,
		counts.EvictedForMemory: 5, counts.EvictedForFullFlash: 6, counts.EvictedForSlowFlash: 7,
		counts.EvictedForWriteBudget: 8, counts.EvictedForFailingFlash: 9,
	}
	r := newServer(t).Read()
	r.taken.store = counted
	r.taken.regions = new(regionTotals)
	r.device = new(flash.Device)
	counts := &r.device.Counts
	counts.BadChecksums.Store(2)
	counts.ReadErrors.Store(3)
	counts.WriteErrors.Store(4)
	counts.ReadTimes.Buckets[4].Store(3)
	counts.ReadTimes.Nanoseconds.Store(int64(2500 * time.Millisecond))
	counts.WriteTimes.Buckets[1].Store(7)

	got := make(map[string]Metric)
	r.eachMetricOf(&flashSection, func(m Metric) {
		name := strings.TrimPrefix(m.Name, "warmshelf_")
		got[strings.Join(append([]string{name}, m.LabelValues...), " ")] = m
	})
	for series, want := range map[string]float64{
		"flash_hits_total": 99, "flash_misses_total": 1, "flash_bad_checksums_total": 2, "flash_delay_seconds_total": 0.25,
		"flash_errors_total read": 3, "flash_errors_total write": 4,
		"evictions_total memory_full": 5, "evictions_total flash_full": 6, "evictions_total flash_slow": 7,
		"evictions_total flash_budget": 8, "evictions_total flash_failing": 9,
	} {
		if got[series].Value != want {
			t.Errorf("%s is %v, want %v", series, got[series].Value, want)
		}
	}
	reads, writes := got["flash_read_seconds"].Buckets, got["flash_write_seconds"].Buckets
	if reads.Bounds[4] != 0.001 || reads.Counts[4] != 3 || reads.Sum != 2.5 || writes.Counts[1] != 7 {
		t.Errorf("the reads are %v and the writes %v", reads, writes)
	}
}
