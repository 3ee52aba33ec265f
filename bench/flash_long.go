package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/process"
	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

const (
	// Few enough gets that a modest disk keeps up, so that p99 shows stalls and not a queue without end.
	longGetPercent = 25
	// longBriefPercent of the sets expire after longBriefTTL seconds, about when their key is due to be overwritten.
	longBriefPercent, longBriefTTL = 25, 4
	longConnections                = 64
	dropInterval                   = 250 * time.Millisecond
)

var longSizes = sizeRange{4000, 64_000}

// longRun is one server's figures.
type longRun struct {
	hitRatio, amplification, p99, peakMiB float64
	remark                                string
}

func (r *flashRun) measureLongRun() error {
	var runs []longRun
	var remarks []string
	for side := range r.sides {
		s, err := r.startFlash(side, r.longFile)
		if err != nil {
			return err
		}
		var run longRun
		err = s.Explain(s.whileDropping(func() (err error) {
			run, err = r.runLong(s)
			return err
		}))
		if s.Close(); err != nil {
			return err
		}
		r.progress("long run, %s: hit ratio %.3f", s.side.label, run.hitRatio)
		runs, remarks = append(runs, run), append(remarks, run.remark)
	}
	// A setting that loses most values writes little and answers fast, so all figures come from the one with the most hits.
	peer := 1
	for i := 2; i < len(runs); i++ {
		if runs[i].hitRatio > runs[peer].hitRatio {
			peer = i
		}
	}
	add := func(name string, figure func(longRun) float64, remarks ...string) {
		var samples []report.Samples
		for _, run := range runs {
			samples = append(samples, report.Samples{figure(run)})
		}
		row := r.bestRow(name, higherIsBetter, samples, remarks...)
		row.Baseline = samples[peer]
		r.long.Rows = append(r.long.Rows, row)
	}
	add("share of gets that hit", func(l longRun) float64 { return l.hitRatio }, remarks...)
	add("bytes written per byte stored", func(l longRun) float64 { return l.amplification })
	add("p99 of gets in microseconds", func(l longRun) float64 { return l.p99 })
	add("peak RSS in MiB", func(l longRun) float64 { return l.peakMiB })
	return nil
}

// whileDropping keeps the file out of the page cache during work. Otherwise a server
// with buffered I/O would have the machine's free memory as a cache that -m does not count.
func (f *flashServer) whileDropping(work func() error) error {
	done := make(chan struct{})
	return together(func() error {
		defer close(done)
		return work()
	}, func() error {
		for ticks := time.Tick(dropInterval); ; {
			select {
			case <-done:
				return nil
			case <-ticks:
				if err := process.DropFromPageCache(f.path); err != nil {
					return err
				}
			}
		}
	})
}

// runLong stores every key once, and then overwrites and reads them in an open loop.
func (r *flashRun) runLong(s *flashServer) (run longRun, err error) {
	keysMiB, itemSize := r.longFile*3/2, wire.KeySize+longSizes.mean()
	set := items{count: int(float64(keysMiB*mib) / itemSize), minSize: longSizes.least, maxSize: longSizes.most, logUniform: true}
	if run.remark, err = s.storeAtRate(set.each(true), flashMegabytes); err != nil {
		return run, err
	}
	var stored int64
	for i := range set.count {
		stored += int64(wire.KeySize + set.request(i, true).Size)
	}
	var isGet []bool // in the order of the replies, as the latencies are
	options := s.clientOptions(longConnections, wire.Classic)
	options.OnReply = func(r *wire.Request) {
		if isGet = append(isGet, !r.Set); r.Outcome == wire.Stored {
			stored += int64(wire.KeySize + r.Size)
		}
	}
	client, err := load.Dial(s.Port, options)
	if err != nil {
		return run, err
	}
	defer client.Close()
	bytesPerRequest := itemSize * (100 - longGetPercent) / 100
	counts, latencies, err := client.RunAtRate(longRequests(set), flashMegabytes*1e6/bytesPerRequest, int(float64((r.longStored-keysMiB)*mib)/bytesPerRequest))
	if err := errors.Join(err, s.checkRefusals(counts)); err != nil {
		return run, err
	}
	var waits []float64
	for i, latency := range latencies {
		if isGet[i] {
			waits = append(waits, latency)
		}
	}
	slices.Sort(waits)
	if refused := counts[wire.Refused]; refused > 0 {
		run.remark = details(run.remark, fmt.Sprintf("%s refused %s requests", s.side.label, report.Count(refused)))
	}
	idleErr := s.awaitIdle()
	peak, peakErr := s.PeakRSS()
	_, written, diskErr := s.DiskBytes()
	run.hitRatio, run.p99 = float64(counts[wire.Hit])/float64(len(waits)), report.Percentile(waits, 99)
	run.amplification, run.peakMiB = float64(written)/float64(stored), float64(peak)/mib
	return run, errors.Join(idleErr, peakErr, diskErr)
}

// longRequests does not refill misses, so that every server is sent the same bytes.
func longRequests(set items) func() wire.Request {
	dice := random(10)
	return func() wire.Request {
		if below(dice.next(), 100) < longGetPercent {
			return set.request(dice.zipf(set.count), false)
		}
		r := set.request(below(dice.next(), set.count), true)
		if below(dice.next(), 100) < longBriefPercent {
			r.TTL = longBriefTTL
		}
		return r
	}
}
