package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/load"
	"github.com/warmshelf/warmshelf/bench/internal/process"
	"github.com/warmshelf/warmshelf/bench/internal/report"
	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

const flashKeysPerGet = 16

// flashReader reads a random sample of what a server has kept.
type flashReader struct {
	*flashServer
	stored  items
	lag     string
	listed  int   // how many items the server says it has
	unread  []int // those of them that no get has asked for, shuffled
	perTurn int   // the most keys that one turn may use up
	client  *load.Client
	sampled load.Counts
}

func (r *flashRun) measureSize(w flashWorkload) error {
	name := report.Count(w.size) + " B values"
	var readers []*flashReader
	var sides []turn
	for side := range r.sides {
		s, err := r.startFlash(side, r.file)
		if err != nil {
			return err
		}
		defer s.Close()
		reader := &flashReader{flashServer: s, stored: filling(r.stored, w.size, w.size)}
		if err := reader.fill(); err != nil {
			return s.Explain(err)
		}
		r.progress("%s, %s: %s of %s kept", name, s.side.label, report.Count(reader.listed), report.Count(reader.stored.count))
		if reader.client, err = s.dial(r.readConnections(w.size), wire.Multiget); err != nil {
			return s.Explain(err)
		}
		defer reader.client.Close()
		readers, sides = append(readers, reader), append(sides, s.explained(reader.turn))
	}
	// No key is read twice, so where values are few the turns are too.
	turns := min(r.halfTurns(), max(readers[0].stored.count/(4*flashKeysPerGet*r.readConnections(w.size))-1, 1))
	for _, reader := range readers {
		reader.perTurn = max(reader.listed/(turns+1), 1)
	}
	results, err := r.takeTurns(turns, sides)
	if err != nil {
		return err
	}
	return r.addSizeRows(name, w, readers, results)
}

// readConnections is as many as keep the values in flight within -m, since memcached reads into item memory.
func (r *flashRun) readConnections(size int) int {
	const most = 8
	return min(max(r.memory*mib/(flashKeysPerGet*size), 1), most)
}

// fill stores the items, and asks for each without its value, which needs no disk.
func (f *flashReader) fill() (err error) {
	if f.lag, err = f.storeAtRate(f.stored.each(true), flashMegabytes); err != nil {
		return err
	}
	if err := f.restAndDrop(); err != nil {
		return err
	}
	gets := f.stored.each(false)
	_, err = f.drive(4, wire.Meta, func(batch []wire.Request) []wire.Request {
		for i := range batch {
			if batch[i].Outcome == wire.Hit {
				f.unread = append(f.unread, int(batch[i].Item))
			}
		}
		batch = gets(batch)
		for i := range batch {
			batch[i].Variant = wire.WithoutValue
		}
		return batch
	})
	if f.listed = len(f.unread); err == nil && f.listed == 0 {
		return errors.New("none of the items was kept")
	}
	var dice random
	for i := range f.unread {
		j := below(dice.next(), i+1)
		f.unread[i], f.unread[j] = f.unread[j], f.unread[i]
	}
	return err
}

func (f *flashReader) turn(length time.Duration) (done tally, err error) {
	// Reading a value also caches its neighbours, for a server that does not bypass the page cache.
	if err := process.DropFromPageCache(f.path); err != nil {
		return done, err
	}
	left, start := min(f.perTurn, len(f.unread)), time.Now()
	done.counts, err = f.client.Run(func(batch []wire.Request) []wire.Request {
		for batch = batch[:0]; len(batch) < flashKeysPerGet && left > 0; left-- {
			batch, f.unread = append(batch, f.stored.request(f.unread[0], false)), f.unread[1:]
		}
		return batch
	}, length)
	done.elapsed = time.Since(start)
	f.sampled.Add(done.counts)
	return done, errors.Join(err, f.checkRefusals(done.counts))
}

// keptPercent discounts the listed items by the share of the sample that missed,
// since a server may list a key whose value it has lost.
func (f *flashReader) keptPercent() float64 {
	percent := 100 * float64(f.listed) / float64(f.stored.count)
	if f.sampled[wire.Miss] > 0 {
		percent *= 1 - tally{counts: f.sampled}.missRatio()
	}
	return percent
}

// remark says how many of the sampled keys had an outcome, if any.
func (f *flashReader) remark(outcome wire.Outcome, verb string) string {
	if f.sampled[outcome] == 0 {
		return ""
	}
	return fmt.Sprintf("%s %s %s of %s sampled keys", f.side.label, verb, report.Count(f.sampled[outcome]), report.Count(f.sampled.Total()))
}

func (r *flashRun) addSizeRows(name string, w flashWorkload, readers []*flashReader, results []rounds) error {
	var kept, reads, peaks []report.Samples
	var keptRemarks, readRemarks []string
	for i, f := range readers {
		peak, peakErr := f.PeakRSS()
		read, _, diskErr := f.DiskBytes()
		if err := errors.Join(peakErr, diskErr); err != nil {
			return f.Explain(err)
		}
		r.progress("%s, %s: %s values and %.1f MB from the disk were read", name, f.side.label, report.Count(f.sampled[wire.Hit]), float64(read)/1e6)
		kept, peaks = append(kept, report.Samples{f.keptPercent()}), append(peaks, report.Samples{float64(peak) / mib})
		reads = append(reads, results[i].samples(func(t tally) float64 {
			return float64(t.counts[wire.Hit]) / max(t.elapsed, time.Nanosecond).Seconds()
		}))
		keptRemarks = append(keptRemarks, f.lag, f.remark(wire.Miss, "missed"))
		readRemarks = append(readRemarks, f.remark(wire.Refused, "had no memory for"))
	}
	keptRow, readRow := r.bestRow(name, higherIsBetter, kept, keptRemarks...), r.bestRow(name, higherIsBetter, reads, readRemarks...)
	keptRow.Target, readRow.Target = report.AtLeast(w.keptTarget), report.RatioAtLeast(1)
	r.kept.Rows, r.reads.Rows = append(r.kept.Rows, keptRow), append(r.reads.Rows, readRow)
	r.peak.Rows = append(r.peak.Rows, r.bestRow(name, lowerIsBetter, peaks))
	return nil
}
