package web

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/warmshelf/warmshelf/internal/stats"
)

func metricsHandler(source *stats.Server) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{source})
	// A gzip writer takes about a megabyte, for a page of a few dozen kilobytes.
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true, MaxRequestsInFlight: 8})
}

// A collector hands the metrics of the table of statistics to Prometheus's library.
type collector struct{ source *stats.Server }

// Describe describes nothing, so that no memory is spent on metrics until they are scraped.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	descs := make(map[string]*prometheus.Desc)
	c.source.Read().EachMetric(func(m stats.Metric) {
		if descs[m.Name] == nil {
			descs[m.Name] = prometheus.NewDesc(m.Name, m.Help, m.Labels, nil)
		}
		out <- convert(descs[m.Name], m)
	})
}

func convert(desc *prometheus.Desc, m stats.Metric) prometheus.Metric {
	switch m.Kind {
	case stats.Distribution:
		count, cumulative := accumulate(m.Buckets)
		return prometheus.MustNewConstHistogram(desc, count, m.Buckets.Sum, cumulative, m.LabelValues...)
	case stats.Counter:
		return prometheus.MustNewConstMetric(desc, prometheus.CounterValue, m.Value, m.LabelValues...)
	}
	return prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, m.Value, m.LabelValues...)
}

// accumulate counts all durations, and those up to each bound, as Prometheus wants them.
func accumulate(b *stats.Buckets) (count uint64, upTo map[float64]uint64) {
	upTo = make(map[float64]uint64, len(b.Bounds))
	for i, n := range b.Counts {
		count += n
		if i < len(b.Bounds) {
			upTo[b.Bounds[i]] = count
		}
	}
	return count, upTo
}
