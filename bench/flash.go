package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/warmshelf/warmshelf/bench/internal/process"
	"github.com/warmshelf/warmshelf/bench/internal/report"
)

const (
	flashMegabytes = 200 // stored a second
	// flashTuning makes memcached write early and often, which its defaults do not.
	flashTuning = "ext_item_age=0,ext_max_sleep=10000,slab_automove_freeratio=0.10"
)

type flashWorkload struct {
	name       string
	size       int     // of a value; 0 is the long run
	keptTarget float64 // percent
}

func (w flashWorkload) workloadName() string { return w.name }

var flashWorkloads = []flashWorkload{
	{"flash-1000", 1000, 62},
	{"flash-20000", 20_000, 100},
	{"flash-1500000", 1_500_000, 100},
	{name: "flash-long"},
}

// flashScale is the family's sizes, in MiB.
type flashScale struct {
	memory               int
	file, stored         int
	longFile, longStored int
	pageOption           string // memcached 1.6.18 wants it before ext_path
}

func (b *bench) flashScale() flashScale {
	if b.quick {
		// An eighth of the full sizes would still take half a minute at the same rate.
		return flashScale{memory: 24, file: 64, stored: 32, longFile: 32, longStored: 80, pageOption: "ext_page_size=4,"}
	}
	return flashScale{memory: 64, file: 2048, stored: 1536, longFile: 512, longStored: 5120}
}

func (f flashScale) args(path string, mebibytes int) []string {
	return []string{"-I", "2m", "-o", fmt.Sprintf("%sext_path=%s:%dM,ext_threads=4", f.pageOption, path, mebibytes)}
}

// flashSide is a contender with one choice of settings.
type flashSide struct {
	*contender
	label  string
	tuning []string
}

// flashRun is the family's tables, and what its workloads share.
type flashRun struct {
	*bench
	flashScale
	sides   []flashSide // the subject, and then the peer with each of its settings
	warning string      // for every row

	kept, reads, peak, long report.Table
}

func runFlash(b *bench) ([]report.Table, error) {
	r := newFlashRun(b)
	if inMemory, err := process.IsInMemory(b.scratch); err != nil {
		return nil, err
	} else if inMemory {
		r.warn("$TMPDIR is in memory, so no disk was measured")
	}
	for _, w := range wanted(b, flashWorkloads) {
		var err error
		if w.size == 0 {
			err = r.measureLongRun()
		} else {
			err = r.measureSize(w)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", w.name, err)
		}
	}
	return []report.Table{r.kept, r.reads, r.peak, r.long}, nil
}

func newFlashRun(b *bench) *flashRun {
	r := &flashRun{bench: b, flashScale: b.flashScale()}
	r.sides = []flashSide{{contender: b.ours, label: b.ours.name}, {contender: b.peer, label: b.peer.name}}
	var tuned string
	if !b.peer.isWarmshelf {
		r.sides[1].label = "defaults"
		r.sides = append(r.sides, flashSide{b.peer, "tuned", []string{"-o", flashTuning}})
		tuned = fmt.Sprintf(" memcached runs with its defaults and tuned with `%s`; its better figure stands.", flashTuning)
	}
	r.kept = b.table("flash", "Flash: percent of the values kept (higher is better)", fmt.Sprintf(
		"Each server has `-m %d %s`, and is sent %s MiB of values that do not compress at %d MB/s.%s",
		r.memory, strings.Join(r.args("FILE", r.file), " "), report.Count(r.stored), flashMegabytes, tuned))
	r.reads = b.table("flash-reads", "Flash: values read per second (higher is better)", fmt.Sprintf(
		"The same servers take turns at reading what they kept, in random order, %d keys a get and no key twice. The file is dropped from the page cache before each turn.",
		flashKeysPerGet))
	r.reads.Chart = true
	r.peak = b.table("flash-rss", "Flash: peak RSS in MiB (lower is better)", "The same runs.")
	r.peak.OffPage = true
	r.long = b.table("flash-long", "Flash: a long run", fmt.Sprintf(
		"%s MiB pass through a file of %d MiB, with overwrites, expiry and gets of popularity 1/rank. Bytes written are `write_bytes` of `/proc/PID/io`."+
			" The peer's figures are those of its setting with the most hits.",
		report.Count(r.longStored), r.longFile))
	return r
}

func (r *flashRun) warn(warning string) {
	if !strings.Contains(r.warning, warning) {
		r.progress("%s", warning)
		r.warning = details(r.warning, warning)
	}
}

// flashServer is a server with a file of its own.
type flashServer struct {
	*server
	side flashSide
	path string
}

// startFlash starts a side's server. The caller must Close it.
func (r *flashRun) startFlash(side, fileMiB int) (*flashServer, error) {
	f := &flashServer{side: r.sides[side], path: filepath.Join(r.scratch, fmt.Sprint("flash-", side))}
	var err error
	if f.server, err = r.start(f.side.contender, setup{memory: r.memory, tuning: f.side.tuning, args: r.args(f.path, fileMiB)}); err != nil {
		return nil, fmt.Errorf("starting %s with ext_path, for which memcached must be built with extstore: %w", f.side.name, err)
	}
	stats, err := f.Stats()
	if err != nil {
		defer f.Close()
		return nil, f.Explain(err)
	}
	if stats["extstore_limit_maxbytes"] == "" {
		r.warn(f.side.name + " reports no flash tier")
	}
	return f, nil
}

func (f *flashServer) Close() {
	f.server.Close()
	os.Remove(f.path)
}

// restAndDrop lets the server finish writing, and then empties the page cache of its file.
func (f *flashServer) restAndDrop() error {
	return errors.Join(f.awaitIdle(), process.DropFromPageCache(f.path))
}

type preference int

const higherIsBetter, lowerIsBetter preference = 1, -1

// bestRow takes samples for each side, and sets the subject's beside the best of the peer's.
func (r *flashRun) bestRow(name string, prefer preference, samples []report.Samples, remarks ...string) report.Row {
	row := report.Row{Name: name, Subject: samples[0], Baseline: samples[1]}
	var each []string
	for i, peer := range samples[1:] {
		if float64(prefer)*(peer.Median()-row.Baseline.Median()) > 0 {
			row.Baseline = peer
		}
		if len(samples) > 2 {
			each = append(each, r.sides[i+1].label+" "+report.Number(peer.Median()))
		}
	}
	row.Detail = details(slices.Concat([]string{strings.Join(each, ", ")}, remarks, []string{r.warning})...)
	return row
}
