package stats

import (
	"cmp"
	"slices"
	"strconv"
)

// A Metric is one series of /metrics, with its value. Its slices are shared and must not be changed.
type Metric struct {
	Name, Help          string
	Kind                Kind
	Labels, LabelValues []string

	Value   float64
	Buckets *Buckets // instead of Value, for a Distribution
}

// withMetrics leaves out the reports on single regions and connections, which can be thousands.
var withMetrics = []*report{&general, &items, &slabs, &settings, &metricsOnly}

// EachMetric visits every series that the server now has.
func (r *Reading) EachMetric(visit func(Metric)) {
	for _, of := range withMetrics {
		r.eachSection(of, func(s *section) { r.eachMetricOf(s, visit) })
	}
}

func (r *Reading) eachMetricOf(s *section, visit func(Metric)) {
	for i := range s.rows {
		row := &s.rows[i]
		if row.metric.name == "" {
			continue
		}
		v := row.read(r)
		if v.form == formNone {
			continue
		}
		m := Metric{
			Name:        row.metric.name,
			Help:        cmp.Or(row.metric.help, row.help),
			Kind:        row.kind,
			Labels:      row.metric.labels,
			LabelValues: slices.Concat(row.metric.labelValues, v.labelValues),
			Buckets:     v.buckets,
		}
		m.Value, _ = v.number()
		if s.perClass {
			m.Labels = slices.Concat(m.Labels, []string{classLabel})
			m.LabelValues = append(m.LabelValues, strconv.Itoa(r.class))
		}
		visit(m)
	}
}

// Numbers are the lines of plain `stats` that are numbers, by name, for the dashboard.
func (r *Reading) Numbers() map[string]float64 {
	numbers := make(map[string]float64)
	r.eachSection(&general, func(s *section) {
		for _, row := range s.rows {
			if row.name == noName {
				continue
			}
			v := row.read(r)
			n, isNumber := v.number()
			if isNumber {
				numbers[row.name] = n
			}
		}
	})
	return numbers
}
