package flash

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/offheap"
)

type fixture struct {
	*Device
	t      *testing.T
	clock  *clock.Manual
	log    *bytes.Buffer
	writer *Writer
}

func aligned(t *testing.T, size int) []byte {
	b, err := offheap.Alloc(size + Alignment)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { offheap.Free(b) })
	return b[:size:size]
}

func tempFile(t *testing.T, size int64) File {
	return File{Path: filepath.Join(t.TempDir(), "flash"), Size: size}
}

func openFixture(t *testing.T, opts Options) *fixture {
	f := &fixture{t: t, clock: clock.NewManual(time.Now()), log: new(bytes.Buffer)}
	opts.Clock, opts.Log = f.clock, slog.New(slog.NewTextHandler(f.log, nil))
	if f.Device = Open(opts); f.Device != nil {
		t.Cleanup(f.Close)
		f.writer = f.NewWriter(aligned(t, 16*Alignment))
	}
	return f
}

func started(t *testing.T, files ...File) *fixture {
	f := openFixture(t, Options{Files: files, RegionSize: mib / 4})
	f.Start()
	return f
}

func system(f *file) *systemFile { return f.disk.(*systemFile) }

func valueOf(e *Entry) []byte { return bytes.Repeat(e.Key, e.Length)[:e.Length] }

// add writes entries of these lengths as one batch, and returns nil if that fails.
func (f *fixture) add(lengths ...int) (entries []*Entry) {
	defer f.writer.Settle()
	for i, length := range lengths {
		e := &Entry{Key: fmt.Append(nil, "key", i), Length: length}
		if f.writer.Begin(e, 0) {
			f.writer.Write(valueOf(e))
			f.writer.End()
			entries = append(entries, e)
		}
	}
	if !f.writer.Flush() || len(entries) < len(lengths) {
		return nil
	}
	for _, e := range entries {
		f.Account(e.At, e.Size())
	}
	return entries
}

func (f *fixture) reads(e *Entry) bool {
	span, valueAt := e.Span()
	room := aligned(f.t, span)
	pieces := [][]byte{room[:Alignment]}
	if span > Alignment {
		pieces = append(pieces, room[Alignment:])
	}
	sound := f.NewReader().Read(e, pieces)
	if sound && !bytes.Equal(room[valueAt:][:e.Length], valueOf(e)) {
		f.t.Fatalf("%s has other bytes", e.Key)
	}
	return sound
}

func (f *fixture) flip(at Location) {
	file, offset := f.offset(at - at%Alignment)
	block := aligned(f.t, Alignment)
	err := file.disk.ReadAt([][]byte{block}, offset)
	if block[at%Alignment] ^= 1; err != nil || file.disk.WriteAt(block, offset) != nil {
		f.t.Fatal("cannot change the file")
	}
}

func (f *fixture) expectOneLine(text string) {
	f.t.Helper()
	if log := f.log.String(); strings.Count(log, "\n") != 1 || !strings.Contains(log, text) {
		f.t.Errorf("the log should have one line, with %q:\n%s", text, log)
	}
}

func TestEntriesComeBackFromAllFilesWithOrWithoutThePageCache(t *testing.T) {
	for _, direct := range []bool{true, false} {
		f := started(t, tempFile(t, 4*mib), tempFile(t, 2*mib))
		for _, file := range f.files {
			system(file).direct.Store(system(file).bypassCache(direct))
		}
		used := map[*file]bool{}
		for _, e := range f.add(1, 4000, Alignment, 100_000, 200_000, 17, 250_000, 70_000) {
			if used[f.regionOf(e.At).file] = true; !f.reads(e) {
				t.Errorf("%d bytes are gone", e.Length)
			}
		}
		if len(used) != 2 {
			t.Errorf("%d files were used", len(used))
		}
	}
}

func TestAChecksumHoldsForOneWriteOfOneKey(t *testing.T) {
	f := started(t, tempFile(t, 4*mib))
	e := f.add(30)[0]
	for name, other := range map[string]Entry{
		"key":        {e.At, e.Generation, []byte("key9"), 30},
		"length":     {e.At, e.Generation, e.Key, 29},
		"generation": {e.At, e.Generation + 1, e.Key, 30},
	} {
		if f.reads(&other) {
			t.Errorf("another %s passes", name)
		}
	}
	for at := e.At; at < e.At+Location(e.Size()); at++ {
		if f.flip(at); f.reads(e) {
			t.Errorf("byte %d is not covered", at-e.At)
		}
		f.flip(at)
	}
	if !f.reads(e) || f.Counts.BadChecksums.Load() != int64(2+e.Size()) {
		t.Errorf("%d bad checksums were counted", f.Counts.BadChecksums.Load())
	}
	f.expectOneLine("checksum")
}

func TestATruncatedFileAndAnIOErrorFailTheRead(t *testing.T) {
	for fault, inject := range map[string]func(*file){
		"unexpected EOF":      func(f *file) { _ = system(f).handle.Truncate(3*Alignment + 100) },
		"bad file descriptor": func(f *file) { system(f).fd = -1 },
	} {
		f := started(t, tempFile(t, 4*mib))
		entries := f.add(50_000, 50_000)
		if inject(f.files[0]); f.reads(entries[0]) || f.reads(entries[1]) || f.Counts.ReadErrors.Load() != 2 {
			t.Errorf("%s: %d errors", fault, f.Counts.ReadErrors.Load())
		}
		f.expectOneLine(fault)
	}
}

func TestAFailedWriteLosesNoEarlierEntryAndRestsItsRegion(t *testing.T) {
	f := started(t, tempFile(t, 4*mib))
	earlier, fd := f.add(1000)[0], system(f.files[0]).fd
	if system(f.files[0]).fd = -1; f.add(100_000, 10) != nil || f.Condition() != Failing || f.Counts.WriteErrors.Load() != 1 {
		t.Fatalf("%d errors, in condition %d", f.Counts.WriteErrors.Load(), f.Condition())
	}
	system(f.files[0]).fd = fd
	f.clock.Advance(writePause)
	if later := f.add(1000)[0]; f.Condition() != Writable || !f.reads(earlier) || !f.reads(later) || f.regionOf(later.At) == f.regionOf(earlier.At) {
		t.Error("the device did not recover")
	}
	f.expectOneLine("cannot write")
}

func TestARegionIsReusedOnlyOnceNothingInItIsLive(t *testing.T) {
	f := started(t, tempFile(t, mib))
	var entries []*Entry
	for added := f.add(40_000); added != nil; added = f.add(40_000) {
		entries = append(entries, added...)
	}
	if len(entries) != leastRegions || f.Free() != 0 {
		t.Fatalf("%d entries fitted", len(entries))
	}
	dead := entries[5]
	f.Account(dead.At, -dead.Size())
	if again := f.add(40_000)[0]; again.At != dead.At || f.reads(dead) || !f.reads(again) || f.log.Len() > 0 {
		t.Errorf("the same key at the same place is not told from its old version; log: %s", f.log)
	}
}

func TestCompactionFollowsARegionAndNoticesDamage(t *testing.T) {
	f := started(t, tempFile(t, 4*mib))
	entries := append(f.add(100, 70_000), f.add(5000, 150_000)...)
	f.add(200_000)
	if f.ScanSparsest(0.5, nil) != nil {
		t.Fatal("a full region was chosen")
	}
	f.Account(entries[3].At, -entries[3].Size())
	f.flip(entries[1].At + 30_000)
	scanner := f.ScanSparsest(0.5, aligned(t, 4*Alignment))
	defer scanner.Close()
	for i, want := range entries[:3] {
		e := scanner.Next()
		if e == nil || e.At != want.At || e.Length != want.Length || !bytes.Equal(e.Key, want.Key) {
			t.Fatalf("entry %d is %+v", i, e)
		}
		moved := *want
		if !f.writer.Begin(&moved, 0) || scanner.CopyTo(f.writer) != (i != 1) || !f.writer.Flush() || i != 1 && !f.reads(&moved) {
			t.Errorf("entry %d was copied wrongly", i)
		}
	}
}

func TestTheBudgetAllowsAnHoursShareAtOnce(t *testing.T) {
	f := openFixture(t, Options{Files: []File{tempFile(t, 16*mib)}, DailyWrites: 24 * mib})
	f.Start()
	for range 4 * 60 {
		for f.Condition() == Writable {
			f.add(30_000)
		}
		f.clock.Advance(time.Minute)
	}
	if written := f.Counts.BytesWritten.Load(); written < 5*mib*98/100 || written > 5*mib*102/100 {
		t.Errorf("%d bytes were written in four hours", written)
	}
}

func TestAFileIsPrivateAndLocked(t *testing.T) {
	file := tempFile(t, mib)
	if err := os.WriteFile(file.Path, nil, 0o644); err != nil {
		t.Fatal(err)
	}
	first := started(t, file, file)
	first.expectOneLine("named twice")
	e := first.add(100)[0]
	second := openFixture(t, Options{Files: []File{file}})
	if info, err := os.Stat(file.Path); err != nil || info.Mode().Perm() != 0o600 || second.Device != nil || !first.reads(e) {
		t.Errorf("the file is %v (%v), and a second device got it: %v", info.Mode(), err, second.Device != nil)
	}
	second.expectOneLine("locked by another server")
}

func TestAnUnusablePathIsLoggedAndLeftOut(t *testing.T) {
	dir := t.TempDir()
	for cause, file := range map[string]File{
		"no such file": {Path: filepath.Join(dir, "absent", "flash"), Size: mib}, "is a directory": {Path: dir, Size: mib}, "its size": {Path: filepath.Join(dir, "huge"), Size: 1 << 50},
	} {
		f := started(t, file, tempFile(t, 2*mib))
		if f.expectOneLine(cause); f.Size() != 2*mib {
			t.Errorf("%s: %d bytes", cause, f.Size())
		}
	}
}

func TestASavedStateResumesOnceAndOnlyWithItsFiles(t *testing.T) {
	file := tempFile(t, 4*mib)
	f := started(t, file)
	e := f.add(1000)[0]
	f.writer.Close()
	state, err := f.Save()
	if f.Close(); err != nil {
		t.Fatal(err)
	}
	reopen := func(file File) *fixture { return openFixture(t, Options{Files: []File{file}, RegionSize: mib / 4}) }
	for _, other := range []File{tempFile(t, 4*mib), {Path: file.Path, Size: 8 * mib}} {
		if f = reopen(other); f.Resume(state) || f.Holds(e.At, e.Size()) {
			t.Errorf("%v resumed", other)
		}
		f.Close()
	}
	if f = reopen(file); f.Resume(state[1:]) || !f.Resume(state) || !f.Holds(e.At, e.Size()) || f.Holds(e.At+mib, e.Size()) {
		t.Fatal("the file did not resume as it was")
	}
	f.Account(e.At, e.Size())
	if f.Start(); !f.reads(e) {
		t.Error("the entry is gone")
	}
	if f.Close(); reopen(file).Resume(state) {
		t.Error("a file that has been in use since resumed")
	}
}
