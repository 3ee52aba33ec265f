package ctl

import (
	"math"
	"strconv"
	"time"

	"github.com/warmshelf/warmshelf/internal/client"
)

// sample is a node's statistics at one moment; the zero sample is a failed poll.
type sample struct {
	stats client.Stats
	at    time.Time
}

// number is 0 for a statistic that the node does not have.
func (s sample) number(name string) uint64 {
	n, _ := s.stats.Number(name)
	return n
}

// seconds is 0 for anything but a length of time, since JSON cannot hold a NaN or an infinity.
func (s sample) seconds(name string) float64 {
	if n, err := strconv.ParseFloat(s.stats.Get(name), 64); err == nil && n >= 0 && n <= math.MaxInt64 {
		return n
	}
	return 0
}

// frame is one report of top.
type frame struct {
	Time           time.Time `json:"time"`
	Nodes          []nodeRow `json:"nodes"`
	Total          totalRow  `json:"total"`
	DiscoveryError string    `json:"discovery_error,omitempty"`

	servers  []server
	failures []error
}

type nodeRow struct {
	nodeJSON
	Software string `json:"software,omitempty"`
	Uptime   uint64 `json:"uptime,omitempty"`
	*figures        // nil if the poll failed
}

type totalRow struct {
	Nodes int `json:"nodes"` // those that answered
	figures
}

type figures struct {
	Items       uint64 `json:"items"`
	Bytes       uint64 `json:"bytes"`
	Limit       uint64 `json:"limit_bytes"`
	Connections uint64 `json:"connections"`
	Rates       *rates `json:"per_second,omitempty"` // nil without two samples of one process

	Compression *compression `json:"compression,omitempty"`
	Flash       *flashUse    `json:"flash,omitempty"`
}

type rates struct {
	Hits      float64 `json:"hits"`
	Misses    float64 `json:"misses"`
	Sets      float64 `json:"sets"`
	Evictions float64 `json:"evictions"`
	BytesIn   float64 `json:"bytes_read"`
	BytesOut  float64 `json:"bytes_written"`
}

func (r *rates) gets() float64 { return r.Hits + r.Misses }

// hitRatio is NaN when nothing was asked for.
func (r *rates) hitRatio() float64 { return r.Hits / r.gets() }

func newNodeRow(node nodeJSON, before, now sample) nodeRow {
	if now.at.IsZero() {
		return nodeRow{nodeJSON: node}
	}
	software := "memcached " + now.stats.Get("version")
	if version := now.stats.Get("warmshelf_version"); version != "" {
		software = "warmshelf " + version
	}
	return nodeRow{node, software, now.number("uptime"), &figures{
		Items: now.number("curr_items"), Bytes: now.number("bytes"), Limit: now.number("limit_maxbytes"),
		Connections: now.number("curr_connections"), Rates: ratesBetween(before, now),
		Compression: compressionBetween(before, now), Flash: flashBetween(before, now),
	}}
}

// ratesBetween is nil if the counters were reset in between. A restart breaks
// the connection, and so shows as a failed poll.
func ratesBetween(before, now sample) *rates {
	if before.at.IsZero() {
		return nil
	}
	var reset bool
	perSecond := func(name string) float64 {
		from, _ := before.stats.Number(name)
		to, _ := now.stats.Number(name)
		reset = reset || to < from
		return math.Round(float64(to-from)/now.at.Sub(before.at).Seconds()*100) / 100
	}
	r := &rates{
		perSecond("get_hits"), perSecond("get_misses"), perSecond("cmd_set"),
		perSecond("evictions"), perSecond("bytes_read"), perSecond("bytes_written"),
	}
	if reset {
		return nil
	}
	return r
}

func sumRows(rows []nodeRow) (total totalRow) {
	for _, row := range rows {
		if row.figures == nil {
			continue
		}
		total.Nodes++
		total.Items += row.Items
		total.Bytes += row.Bytes
		total.Limit += row.Limit
		total.Connections += row.Connections
		if row.Rates == nil {
			continue
		}
		if total.Rates == nil {
			total.Rates = new(rates)
		}
		total.Rates.Hits += row.Rates.Hits
		total.Rates.Misses += row.Rates.Misses
		total.Rates.Sets += row.Rates.Sets
		total.Rates.Evictions += row.Rates.Evictions
		total.Rates.BytesIn += row.Rates.BytesIn
		total.Rates.BytesOut += row.Rates.BytesOut
	}
	total.Compression = sumCompression(rows, total.Items)
	total.Flash = sumFlash(rows)
	return total
}
