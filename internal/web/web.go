// Package web serves metrics, health checks and the dashboard over HTTP. It changes nothing
// in the cache and never reads a value.
package web

import (
	"embed"
	"net/http"
	"path"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/store"
)

// Options say what a Site shows, and to whom.
type Options struct {
	Stats *stats.Server
	Store *store.Store
	Clock clock.Clock
	Ready func() bool // whether the cache serves clients

	SampleEvery     int // how many requests one call of Sample stands for
	PrefixDelimiter byte

	Hosts      []string                         // names for the dashboard, beside IP addresses and localhost
	Login      func(user, password string) bool // nil if the cache needs none
	KeysHidden string                           // why no key or prefix is shown; empty if they are
}

// A Site is the HTTP handler of one cache, and the sampler of its requests.
type Site struct {
	options  Options
	times    stats.ServiceTimes
	hot      *stats.HotKeys // nil while keys are hidden
	surveyor *stats.Surveyor
	metrics  http.Handler
}

// New supplies the statistics with the readiness and the sampled times. It starts nothing.
func New(options Options) *Site {
	s := &Site{options: options, surveyor: stats.NewSurveyor(options.Store, options.PrefixDelimiter, options.Clock)}
	if options.KeysHidden == "" {
		s.hot = stats.NewHotKeys(options.Clock)
	}
	options.Stats.Supply(func(p *stats.Parts) {
		p.Ready = options.Ready
		p.Times = &s.times
	})
	s.metrics = metricsHandler(options.Stats)
	return s
}

// Sample implements protocol.Sampler. It neither waits nor allocates.
func (s *Site) Sample(command string, key []byte, took time.Duration) {
	s.times.Add(command, took)
	if s.hot != nil && key != nil {
		s.hot.Add(key)
	}
}

const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

func (s *Site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Content-Security-Policy", contentSecurityPolicy)
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("Cache-Control", "no-store")
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		header.Set("Allow", "GET, HEAD")
		sendText(w, http.StatusMethodNotAllowed, "only GET and HEAD are allowed")
		return
	}
	// Probes and scrapers come under names that nobody lists in advance, and are shown no key.
	switch r.URL.Path {
	case "/healthz":
		sendText(w, http.StatusOK, "ok")
	case "/readyz":
		if s.options.Ready() {
			sendText(w, http.StatusOK, "ok")
		} else {
			sendText(w, http.StatusServiceUnavailable, "not serving clients")
		}
	case "/metrics":
		s.metrics.ServeHTTP(w, r)
	default:
		if s.admit(w, r) {
			s.serveDashboard(w, r.URL.Path)
		}
	}
}

func (s *Site) serveDashboard(w http.ResponseWriter, name string) {
	switch name {
	case "/":
		sendAsset(w, "/index.html")
	case "/api/status":
		sendJSON(w, s.status())
	case "/api/contents":
		sendJSON(w, s.contents())
	default:
		sendAsset(w, name)
	}
}

//go:embed assets
var assets embed.FS

// Package mime would read the system's tables, which cost memory and may be wrong.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

func sendAsset(w http.ResponseWriter, name string) {
	content, err := assets.ReadFile("assets" + name)
	if err != nil {
		sendText(w, http.StatusNotFound, "not found; try /, /metrics, /healthz or /readyz")
		return
	}
	w.Header().Set("Content-Type", contentTypes[path.Ext(name)])
	_, _ = w.Write(content) // nothing can be done for a client that has left
}

func sendText(w http.ResponseWriter, status int, line string) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(status)
	_, _ = w.Write([]byte(line + "\n"))
}
