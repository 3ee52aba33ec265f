package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	"github.com/warmshelf/warmshelf/bench/internal/report"
)

const (
	restartValueSize = 256
	restartItems     = 1 << 30 / restartValueSize
	// restartMemory is just enough for warmshelf to promise that all items fit.
	restartMemory  = 1536
	restartSeconds = 5
)

// restartRun holds the samples of repeated saves and loads of one cache.
type restartRun struct {
	how    setup
	file   string
	stored items

	save, load, plainCopy report.Samples // seconds
	saveRSS, loadRSS      report.Samples // MiB
	fileSize              int64
}

func runRestart(b *bench) ([]report.Table, error) {
	if !b.ours.isWarmshelf {
		b.progress("left out: %s does not save its cache on SIGTERM", b.ours.name)
		return nil, nil
	}
	r := restartRun{file: filepath.Join(b.scratch, "cache"), stored: itemsOfSize(b.scaled(restartItems), restartValueSize)}
	r.how = setup{memory: b.scaled(restartMemory), args: []string{"-e", r.file}}
	r.stored.ttl = oneHour
	if err := forgetOwnPeakRSS(); err != nil {
		return nil, err
	}
	// The first server is filled, the others load, and all but the last save.
	for round := range b.longRounds() + 1 {
		err := b.withServer(b.ours, r.how, func(s *server) error {
			var err error
			if round == 0 {
				b.progress("storing %s items", report.Count(r.stored.count))
				err = s.store(r.stored)
			} else if err = r.checkLoad(s); err == nil {
				b.progress("round %d of %d: saved in %.2f s, loaded in %.2f s", round, b.longRounds(), r.save[round-1], r.load[round-1])
			}
			if err != nil || round == b.longRounds() {
				return err
			}
			return r.timeSave(s)
		})
		if err != nil {
			return nil, err
		}
	}
	return r.tables(b), nil
}

// forgetOwnPeakRSS is needed because a child's peak RSS, as reported at its
// exit, starts from its parent's.
func forgetOwnPeakRSS() error {
	debug.FreeOSMemory()
	return os.WriteFile("/proc/self/clear_refs", []byte("5"), 0)
}

func (r *restartRun) timeSave(s *server) error {
	took, peak, err := s.Terminate()
	if err != nil {
		return err
	}
	r.save, r.saveRSS = append(r.save, took.Seconds()), append(r.saveRSS, float64(peak)/mib)
	took, r.fileSize, err = timeCopy(r.file)
	r.plainCopy = append(r.plainCopy, took.Seconds())
	return err
}

func (r *restartRun) checkLoad(s *server) error {
	peak, err := s.PeakRSS()
	if err != nil {
		return err
	}
	r.load, r.loadRSS = append(r.load, s.StartTime.Seconds()), append(r.loadRSS, float64(peak)/mib)
	served, err := s.countServed(r.stored)
	if err == nil && served != int64(r.stored.count) {
		err = fmt.Errorf("%d of %d items survived the restart", served, r.stored.count)
	}
	return err
}

// timeCopy reads a file, writes it beside itself and syncs the copy.
func timeCopy(path string) (took time.Duration, size int64, err error) {
	from, err := os.Open(path)
	if err != nil {
		return 0, 0, err
	}
	defer from.Close()
	to, err := os.Create(path + ".copy")
	if err != nil {
		return 0, 0, err
	}
	defer os.Remove(to.Name())
	start := time.Now()
	// The wrappers hide copy_file_range, which may share blocks instead of copying.
	size, err = io.CopyBuffer(struct{ io.Writer }{to}, struct{ io.Reader }{from}, make([]byte, mib))
	err = errors.Join(err, to.Sync(), to.Close())
	return time.Since(start), size, err
}

func (r *restartRun) tables(b *bench) []report.Table {
	times := b.table("restart", "Restart: seconds (lower is better)", fmt.Sprintf(
		"%s values of %d B with `-m %d -e FILE`, all read back after each load. The file is in the page cache when it is loaded or copied.",
		report.Count(r.stored.count), restartValueSize, r.how.memory))
	times.Baseline = "Copy with fsync"
	times.Rows = []report.Row{
		{
			Name: "save: SIGTERM to exit", Subject: r.save, Baseline: r.plainCopy, Target: report.AtMost(restartSeconds),
			Detail: "the file is " + report.Count(r.fileSize/mib) + " MiB",
		},
		{Name: "load: start to first reply", Subject: r.load, Baseline: r.plainCopy, Target: report.AtMost(restartSeconds)},
	}
	memory := b.table("restart-rss", "Restart: peak RSS in MiB (lower is better)", "The same rounds.")
	memory.OffPage = true
	bound := report.AtMost(float64(r.how.memory + rssAllowance))
	memory.Rows = []report.Row{{Name: "save", Subject: r.saveRSS, Target: bound}, {Name: "load", Subject: r.loadRSS, Target: bound}}
	return []report.Table{times, memory}
}
