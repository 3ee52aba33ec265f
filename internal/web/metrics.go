package web

import (
	"net/http"
	"runtime"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/version"
)

const (
	gauge   = prometheus.GaugeValue
	counter = prometheus.CounterValue
)

func metricsHandler(site *Site) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{site})
	// A gzip writer takes about a megabyte, for a page of a few dozen kilobytes.
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true, MaxRequestsInFlight: 8})
}

type collector struct{ site *Site }

// Describe describes nothing, so that no memory is spent on metrics until they are scraped.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	source := c.site.options.Stats
	report := source.General()
	classes := readFigures(report, source.Items(), source.Slabs())
	general, settings := classes[""], source.Settings()
	s := scrape{out: out, descs: make(map[string]*prometheus.Desc)}
	s.exporterMetrics(classes, readFigures(settings)[""], c.site.options.Ready())

	s.send(metric{"warmshelf_build_info", gauge, "Always 1; the labels give the versions."}, 1,
		label{"version", version.String()}, label{"goversion", runtime.Version()})
	s.sendFigures(general, ownFigures)
	s.health(general, readWord(report, "restart_load_outcome"))
	s.memory(c.site.memory(general))
	s.compression(general, readWord(settings, "compression"))
	s.flash(general, source.Flash())
	s.serviceTimes(&c.site.times)
}

// ownFigures are the figures of `stats` that memcached_exporter passes over.
var ownFigures = []figureMetric{
	{"auth_errors", metric{"warmshelf_login_failures_total", counter, "Logins that were refused."}},
	{"ssl_handshake_errors", metric{"warmshelf_tls_handshake_failures_total", counter, "TLS handshakes that failed."}},
	{"idle_kicks", metric{"warmshelf_connections_idle_closed_total", counter, "Connections closed for being idle."}},
	{"stall_kicks", metric{"warmshelf_connections_stall_closed_total", counter, "Stalled uploads that were refused and stalled readers that were closed, to free memory for others."}},
	{"connection_panics", metric{"warmshelf_connection_panics_total", counter, "Connections closed after an internal error."}},
}

func (s scrape) memory(m memory) {
	cache := metric{"warmshelf_store_memory_bytes", gauge, "The memory limit, divided by use."}
	s.send(cache, float64(m.Items), label{"use", "items"})
	s.send(cache, float64(m.Slack), label{"use", "slack"})
	s.send(cache, float64(m.Index), label{"use", "index"})
	s.send(cache, float64(m.Bookkeeping), label{"use", "bookkeeping"})
	s.send(cache, float64(m.Free), label{"use", "free"})
	s.send(metric{"warmshelf_connection_buffer_bytes", gauge, "Buffers for long command lines and pipelined input. Values and unsent replies count against the memory limit, as slack."}, float64(m.Buffers))
	s.send(metric{"warmshelf_go_memory_bytes", gauge, "Memory that the Go runtime holds."}, float64(m.Runtime))
	if m.Resident > 0 {
		s.send(metric{"warmshelf_resident_memory_bytes", gauge, "Resident set size of the process."}, float64(m.Resident))
	}
}

func (s scrape) serviceTimes(times *stats.ServiceTimes) {
	desc := prometheus.NewDesc("warmshelf_sampled_service_time_seconds",
		"Time taken to carry out a sample of the requests, without waiting and network.", []string{"command"}, nil)
	for _, histogram := range times.Histograms() {
		var count uint64
		cumulative := make(map[float64]uint64, len(stats.TimeBounds))
		for i, n := range histogram.Buckets {
			if count += n; i < len(stats.TimeBounds) {
				cumulative[stats.TimeBounds[i].Seconds()] = count
			}
		}
		s.out <- prometheus.MustNewConstHistogram(desc, count, histogram.Sum.Seconds(), cumulative, histogram.Command)
	}
}

type metric struct {
	name string
	kind prometheus.ValueType
	help string
}

// A figureMetric repeats one line of a `stats` report.
type figureMetric struct {
	figure string
	metric
}

type label struct{ name, value string }

// A scrape hands the samples of one request to the registry.
type scrape struct {
	out   chan<- prometheus.Metric
	descs map[string]*prometheus.Desc
}

func (s scrape) send(m metric, value float64, labels ...label) {
	names, values := make([]string, len(labels)), make([]string, len(labels))
	for i, l := range labels {
		names[i], values[i] = l.name, l.value
	}
	if s.descs[m.name] == nil {
		s.descs[m.name] = prometheus.NewDesc(m.name, m.help, names, nil)
	}
	s.out <- prometheus.MustNewConstMetric(s.descs[m.name], m.kind, value, values...)
}

// sendFigures leaves out the metrics whose figure is missing.
func (s scrape) sendFigures(from figures, metrics []figureMetric, labels ...label) {
	for _, m := range metrics {
		if value, present := from[m.figure]; present {
			s.send(m.metric, value, labels...)
		}
	}
}
