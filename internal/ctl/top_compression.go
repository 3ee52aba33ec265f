package ctl

import (
	"fmt"
	"math"
)

type compression struct {
	Items      uint64   `json:"items"`
	Bytes      uint64   `json:"bytes"`
	SavedBytes uint64   `json:"saved_bytes"`
	Ratio      float64  `json:"ratio"`               // 1 if nothing is compressed
	ItemShare  float64  `json:"item_share"`          // of all items, from 0 to 1
	Cores      *float64 `json:"cpu_cores,omitempty"` // nil without two samples of one process
}

// compressionBetween is nil for a node that has not compressed. Its counters tell that as well
// as its settings would, and cost no second request.
func compressionBetween(before, now sample) *compression {
	c := &compression{Items: now.number("compressed_items"), Bytes: now.number("compressed_bytes"), SavedBytes: now.number("compression_saved_bytes")}
	spent := codecSeconds(now)
	if c.Items == 0 && spent == 0 {
		return nil
	}
	if lately := spent - codecSeconds(before); !before.at.IsZero() && lately >= 0 {
		cores := rounded(lately / now.at.Sub(before.at).Seconds())
		c.Cores = &cores
	}
	c.derive(now.number("curr_items"))
	return c
}

func codecSeconds(s sample) float64 {
	return s.seconds("compression_seconds") + s.seconds("decompression_seconds")
}

// sumCompression works the ratios out afresh, since a mean would overrate small nodes.
func sumCompression(rows []nodeRow, allItems uint64) (total *compression) {
	var cores float64
	for _, row := range rows {
		if row.figures == nil || row.Compression == nil {
			continue
		}
		if total == nil {
			total = new(compression)
		}
		c := row.Compression
		total.Items += c.Items
		total.Bytes += c.Bytes
		total.SavedBytes += c.SavedBytes
		if c.Cores != nil {
			cores = rounded(cores + *c.Cores)
			total.Cores = &cores
		}
	}
	if total != nil {
		total.derive(allItems)
	}
	return total
}

func (c *compression) derive(allItems uint64) {
	c.Ratio = 1
	if c.Bytes > 0 {
		c.Ratio = rounded(1 + float64(c.SavedBytes)/float64(c.Bytes))
	}
	if allItems > 0 {
		c.ItemShare = min(rounded(float64(c.Items)/float64(allItems)), 1) // the two are read a moment apart
	}
}

func rounded(n float64) float64 { return math.Round(n*1e4) / 1e4 }

var compressionColumns = columnGroup{
	used: func(f *figures) bool { return f.Compression != nil },
	columns: []column{
		{"RATIO", func(f *figures) string { return f.Compression.ratioCell() }},
		{"SAVED", func(f *figures) string { return formatBytes(float64(f.Compression.SavedBytes)) }},
		{"COMPR", func(f *figures) string { return formatRatio(f.Compression.ItemShare) }},
		{"C.CPU", func(f *figures) string { return f.Compression.cpuCell() }},
	},
	summary: func(f *figures) string {
		c := f.Compression
		return fmt.Sprintf("compression: ratio %s, saved %s, items %s, CPU %s",
			c.ratioCell(), formatBytes(float64(c.SavedBytes)), formatRatio(c.ItemShare), c.cpuCell())
	},
}

func (c *compression) ratioCell() string {
	if c.Items == 0 {
		return noFigure
	}
	return fmt.Sprintf("%.1fx", c.Ratio)
}

func (c *compression) cpuCell() string {
	if c.Cores == nil {
		return noFigure
	}
	return formatRatio(*c.Cores)
}
