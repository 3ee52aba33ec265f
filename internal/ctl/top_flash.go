package ctl

import (
	"fmt"
	"math"
)

type flashUse struct {
	Items        uint64   `json:"items"`
	Bytes        uint64   `json:"bytes"`
	Limit        uint64   `json:"limit_bytes"`
	Reads        *float64 `json:"reads_per_second,omitempty"` // the rates are nil without two samples of one process
	BytesWritten *float64 `json:"bytes_written_per_second,omitempty"`
	ReadSeconds  *float64 `json:"mean_read_seconds,omitempty"` // nil without reads, and for memcached

	timedReads, timeReading float64 // between the samples
}

// flashBetween is nil for a node without flash. It goes by extstore's names, so memcached shows too.
func flashBetween(before, now sample) *flashUse {
	f := &flashUse{Items: now.number("extstore_objects_used"), Bytes: now.number("extstore_bytes_used"), Limit: now.number("extstore_limit_maxbytes")}
	if f.Limit == 0 {
		return nil
	}
	rise := func(name string) float64 { return float64(now.number(name)) - float64(before.number(name)) }
	reads, written := rise("extstore_objects_read"), rise("extstore_bytes_written")
	timed, spent := rise("flash_reads"), now.seconds("flash_read_seconds")-before.seconds("flash_read_seconds")
	if !before.at.IsZero() && min(reads, written, timed, spent) >= 0 {
		elapsed := now.at.Sub(before.at).Seconds()
		f.addRates(reads/elapsed, written/elapsed, timed, spent)
	}
	return f
}

// addRates weighs the mean time by the reads, so that an idle node does not count in a total.
func (f *flashUse) addRates(reads, bytesWritten, timedReads, timeReading float64) {
	if f.Reads == nil {
		f.Reads, f.BytesWritten = new(float64), new(float64)
	}
	*f.Reads, *f.BytesWritten = rounded(*f.Reads+reads), rounded(*f.BytesWritten+bytesWritten)
	f.timedReads += timedReads
	if f.timeReading += timeReading; f.timedReads > 0 {
		mean := math.Round(f.timeReading/f.timedReads*1e6) / 1e6
		f.ReadSeconds = &mean
	}
}

func sumFlash(rows []nodeRow) (total *flashUse) {
	for _, row := range rows {
		if row.figures == nil || row.Flash == nil {
			continue
		}
		if total == nil {
			total = new(flashUse)
		}
		f := row.Flash
		total.Items += f.Items
		total.Bytes += f.Bytes
		total.Limit += f.Limit
		if f.Reads != nil {
			total.addRates(*f.Reads, *f.BytesWritten, f.timedReads, f.timeReading)
		}
	}
	return total
}

var flashColumns = columnGroup{
	used: func(f *figures) bool { return f.Flash != nil },
	columns: []column{
		{"FLASH", func(f *figures) string { return f.Flash.fillCell() }},
		{"F.ITEMS", func(f *figures) string { return formatCount(float64(f.Flash.Items)) }},
		{"F.RD/S", func(f *figures) string { return formatKnown(f.Flash.Reads, formatCount) }},
		{"F.TIME", func(f *figures) string { return formatKnown(f.Flash.ReadSeconds, formatShortTime) }},
		{"F.WR/S", func(f *figures) string { return formatKnown(f.Flash.BytesWritten, formatBytes) }},
	},
	summary: func(all *figures) string {
		f := all.Flash
		return fmt.Sprintf("flash: used %s, items %s, reads/s %s, time %s, written/s %s", f.fillCell(), formatCount(float64(f.Items)),
			formatKnown(f.Reads, formatCount), formatKnown(f.ReadSeconds, formatShortTime), formatKnown(f.BytesWritten, formatBytes))
	},
}

func (f *flashUse) fillCell() string { return formatRatio(float64(f.Bytes) / float64(f.Limit)) }

func formatKnown(n *float64, format func(float64) string) string {
	if n == nil {
		return noFigure
	}
	return format(*n)
}

func formatShortTime(seconds float64) string {
	return formatScaled(math.Round(seconds*1e6), 1000, "us", "ms", "s")
}
