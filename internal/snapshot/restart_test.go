package snapshot

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func tempPath(t *testing.T) string {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	must(t, err)
	return filepath.Join(dir, "cache")
}

func open(t *testing.T, path string) *RestartFile {
	t.Helper()
	f, err := Open(path)
	must(t, err)
	t.Cleanup(func() { f.Close() })
	return f
}

// startAndDie does what a server does that is killed after its start.
func startAndDie(t *testing.T, path string, age, maxAge time.Duration) (outcome Outcome, items []item) {
	t.Helper()
	f := open(t, path)
	defer f.Close()
	outcome, err := f.Load(goldenHeader.SavedAt.Add(age), maxAge, func(r *Reader) (err error) {
		items, err = readItems(r)
		return err
	})
	must(t, err)
	return outcome, items
}

func expectFiles(t *testing.T, path string, want ...string) {
	t.Helper()
	entries, err := os.ReadDir(filepath.Dir(path))
	must(t, err)
	var got []string
	for _, entry := range entries {
		got = append(got, entry.Name())
	}
	if !slices.Equal(got, want) {
		t.Fatalf("files are %q, want %q", got, want)
	}
}

func expectContent(t *testing.T, path string, want []byte) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%s has other content (%v)", path, err)
	}
}

func readNothing(*Reader) error { return nil }

func TestSavedFileIsUsedOnce(t *testing.T) {
	path := tempPath(t)
	f := open(t, path)
	_, err := f.Load(time.Now(), 0, readNothing)
	must(t, err)
	must(t, f.Save(goldenHeader, fillWith(goldenItems)))
	must(t, f.Close())
	expectFiles(t, path, "cache", "cache.lock")
	if info, _ := os.Stat(path); info.Mode() != 0o600 {
		t.Errorf("mode is %v", info.Mode())
	}
	if outcome, items := startAndDie(t, path, time.Hour, 0); outcome != (Outcome{Loaded: true, Header: goldenHeader}) || !sameItems(items, goldenItems) {
		t.Fatalf("first start: %+v", outcome)
	}
	if outcome, items := startAndDie(t, path, time.Hour, 0); outcome != (Outcome{}) || items != nil {
		t.Fatalf("second start: %+v", outcome)
	}
}

func TestInterruptedLoadKeepsTheFile(t *testing.T) {
	path := tempPath(t)
	must(t, WriteFile(path, goldenHeader, fillWith(smallItems)))
	f, interrupted := open(t, path), errors.New("interrupted")
	if _, err := f.Load(time.Now(), 0, func(*Reader) error { return interrupted }); !errors.Is(err, interrupted) {
		t.Fatal(err)
	}
	if err := f.Save(Header{}, fillWith(nil)); !errors.Is(err, errNotLoaded) {
		t.Fatal(err)
	}
	expectContent(t, path, encode(goldenHeader, smallItems))
}

func TestBadFilesAreSetAsideUnderNewNames(t *testing.T) {
	path, whole := tempPath(t), encode(goldenHeader, goldenItems)
	damaged := bytes.Clone(whole)
	damaged[len(damaged)-100]++
	files := [][]byte{make([]byte, 1<<16), forge(Version + 1), whole[:len(whole)-1], damaged}
	for i, want := range []error{ErrForeign, ErrNewer, ErrTruncated, ErrDamaged} {
		must(t, os.WriteFile(path, files[i], 0o600))
		outcome, _ := startAndDie(t, path, 0, 0)
		if outcome.Loaded || !errors.Is(outcome.Rejected, want) || outcome.SetAside != fmt.Sprint(path, ".rejected-", i+1) {
			t.Fatalf("got %+v, want %v", outcome, want)
		}
	}
	expectFiles(t, path, "cache.lock", "cache.rejected-1", "cache.rejected-2", "cache.rejected-3", "cache.rejected-4")
	for i, file := range files {
		expectContent(t, fmt.Sprint(path, ".rejected-", i+1), file)
	}
}

func TestLoadChecksWhatTheCallerLeftUnread(t *testing.T) {
	path, whole := tempPath(t), encode(goldenHeader, smallItems)
	must(t, os.WriteFile(path, whole[:len(whole)-1], 0o600))
	if outcome, err := open(t, path).Load(time.Now(), 0, readNothing); err != nil || !errors.Is(outcome.Rejected, ErrTruncated) {
		t.Fatalf("%+v, %v", outcome, err)
	}
}

func TestMaximumAge(t *testing.T) {
	for age, usable := range map[time.Duration]bool{
		time.Minute: true, time.Minute + time.Millisecond: false, -time.Second: true, -time.Hour: false,
	} {
		path := tempPath(t)
		must(t, WriteFile(path, goldenHeader, fillWith(smallItems)))
		outcome, items := startAndDie(t, path, age, time.Minute)
		if outcome.Loaded != usable || errors.Is(outcome.Rejected, ErrTooOld) == usable || (items != nil) != usable {
			t.Errorf("age %v: %+v", age, outcome)
		}
		expectFiles(t, path, "cache.lock")
	}
}

func TestOneServerPerFileUnderAnyName(t *testing.T) {
	path, link := tempPath(t), tempPath(t)
	relative, err := filepath.Rel(filepath.Dir(link), path)
	must(t, err)
	must(t, os.Symlink(relative, link))
	first := open(t, path)
	for _, name := range []string{path, link} {
		if _, err := Open(name); !errors.Is(err, ErrInUse) {
			t.Errorf("Open(%s): %v", name, err)
		}
		if err := WriteFile(name, Header{}, fillWith(nil)); !errors.Is(err, ErrInUse) {
			t.Errorf("WriteFile(%s): %v", name, err)
		}
	}
	must(t, first.Close())
	if got := open(t, link).Path(); got != path {
		t.Errorf("the link leads to %s", got)
	}
}

func TestUnusablePaths(t *testing.T) {
	dir := t.TempDir()
	must(t, unix.Mkfifo(dir+"/pipe", 0o600))
	must(t, os.Symlink("loop", dir+"/loop"))
	for path, want := range map[string]string{
		"": "does not name a file", dir + "/": "does not name a file", dir: "is a directory",
		dir + "/pipe": "not a regular file", dir + "/loop": "too many levels", dir + "/absent/cache": "no such file",
	} {
		_, openErr := Open(path)
		for _, err := range []error{openErr, WriteFile(path, Header{}, fillWith(nil))} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q: got %v, want %q", path, err, want)
			}
		}
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, unix.ENOSPC }

func TestFullDiskKeepsTheEarlierFile(t *testing.T) {
	path := tempPath(t)
	must(t, WriteFile(path, goldenHeader, fillWith(smallItems)))
	err := WriteFile(path, Header{}, func(w *Writer) error {
		w.out = fullDisk{}
		_ = fillWith(goldenItems)(w) // a careless caller must not get a partial file
		return nil
	})
	if !errors.Is(err, unix.ENOSPC) || !strings.Contains(err.Error(), "the disk is full") {
		t.Fatal(err)
	}
	expectFiles(t, path, "cache")
	expectContent(t, path, encode(goldenHeader, smallItems))
}

func TestOnlyAbandonedPartialFilesAreRemoved(t *testing.T) {
	path := tempPath(t)
	must(t, os.WriteFile(path+".partial-123", nil, 0o600))
	must(t, os.WriteFile(path+".partial-notes", nil, 0o600))
	must(t, WriteFile(path, goldenHeader, func(*Writer) error {
		return WriteFile(path, Header{}, fillWith(smallItems)) // must spare the outer one's file
	}))
	expectFiles(t, path, "cache", "cache.partial-notes")
	expectContent(t, path, encode(goldenHeader, nil))
}
