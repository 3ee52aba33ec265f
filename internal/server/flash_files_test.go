package server_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/internal/slow"
)

// served counts the keys from n0 that hit. Each must have its own value.
func served(r *restarter, count int) (hits int) {
	r.t.Helper()
	for i := range count {
		r.Send(fmt.Sprintf("mg n%d v u\r\n", i))
		if line := r.Line(); line != "EN\r\n" {
			r.Expect(bulky(i) + "\r\n")
			hits++
		}
	}
	return hits
}

func startOnFlash(t *testing.T) (r *restarter, file string, args []string) {
	file = flashFile(t)
	args = []string{"-m", "8", "-o", "ext_path=" + file + ":64m"}
	r = newRestarter(t).start(args...)
	pushToFlash(r.Conn, 0)
	return r, file, args
}

func TestARestartKeepsFlashWithoutCopyingIt(t *testing.T) {
	r, _, args := startOnFlash(t)
	r.Do("touch n1 100\r\ndelete n2\r\n", "TOUCHED\r\nDELETED\r\n")
	token := r.token("n0")
	for round := range 2 {
		r.stop()
		if info, err := os.Stat(r.file); err != nil || info.Size() > 9<<20 {
			t.Fatalf("the snapshot is %v (%v)", info, err)
		}
		r.start(args...).Do("mg n1 t\r\nmg n2\r\n", "HD t100\r\nEN\r\n")
		pushToFlash(r.Conn, 2400*(round+1)) // which must not take the place of what was kept
		if hits := served(r, 2400); r.token("n0") != token || hits != 2399 && round == 0 || r.Stat("miss_from_extstore") != 0 {
			t.Errorf("round %d: %d hits, and %d misses on flash", round, hits, r.Stat("miss_from_extstore"))
		}
		r.Do("ms n1 10000 T100\r\n"+bulky(1)+"\r\nms n0 10000 E"+fmt.Sprint(token)+"\r\n"+bulky(0)+"\r\n", "HD\r\nHD\r\n")
	}
}

func TestASmallerCacheKeepsAllThatIsOnFlash(t *testing.T) {
	option := "-oext_path=" + flashFile(t) + ":64m"
	r := newRestarter(t).start("-m", "16", option)
	pushToFlash(r.Conn, 0)
	onFlash := r.Stat("extstore_objects_used")
	r.restart(0, "-m", "2", "-I", "1m", option)
	if got, reserved := r.Stat("extstore_objects_used"), r.Stat("compression_memory_bytes"); onFlash == 0 || got < onFlash || reserved != 0 {
		t.Errorf("%d of %d values on flash are left, and compression has %d bytes", got, onFlash, reserved)
	}
}

func TestASnapshotWithoutItsFlashFileLoadsWhatWasInMemory(t *testing.T) {
	slow.Test(t)
	for name, change := range map[string]func(r *restarter, file string, args []string) []string{
		"no ext_path": func(*restarter, string, []string) []string { return []string{"-m", "8"} },
		"smaller": func(_ *restarter, file string, _ []string) []string {
			return []string{"-o", "ext_path=" + file + ":32m"}
		},
		"removed": func(r *restarter, file string, args []string) []string {
			r.must(os.Remove(file))
			return args
		},
		"used meanwhile": func(r *restarter, _ string, args []string) []string {
			other := newRestarter(r.t).start(args...)
			storeEach(other.Conn, 0, 2400, func(i int) string { return bulky(i + 1) })
			other.stop()
			return args
		},
	} {
		t.Run(name, func(t *testing.T) {
			r, file, args := startOnFlash(t)
			r.stop()
			r.start(change(r, file, args)...)
			if hits := served(r, 2400); hits == 0 || hits > 900 || int64(hits) != r.Stat("curr_items") || !strings.Contains(r.log.String(), "only the values from memory") {
				t.Errorf("%d hits of %d items; log:\n%s", hits, r.Stat("curr_items"), &r.log)
			}
		})
	}
}

func TestAnOldSnapshotDoesNotReviveValuesOnFlash(t *testing.T) {
	r, _, args := startOnFlash(t)
	r.stop()
	old, err := os.ReadFile(r.file)
	r.must(err)
	r.start(args...).Do("delete n0\r\n", "DELETED\r\n")
	r.stop()
	r.must(os.WriteFile(r.file, old, 0o600))
	r.start(args...).Do("get n0\r\n", "END\r\n")
}

func TestADamagedFlashFileGivesMissesACounterAndOneLogLine(t *testing.T) {
	slow.Test(t)
	const mib = 1 << 20
	for name, c := range map[string]struct {
		counter string
		damage  func(*os.File) error
	}{
		"flipped bits": {"badcrc_from_extstore", func(f *os.File) (err error) {
			b := []byte{0}
			for at := int64(mib); at < 8*mib && err == nil; at += 30_001 {
				if _, err = f.ReadAt(b, at); err == nil {
					_, err = f.WriteAt([]byte{b[0] ^ 1}, at)
				}
			}
			return err
		}},
		"misplaced write": {"badcrc_from_extstore", func(f *os.File) error {
			b := make([]byte, 4*mib)
			if _, err := f.ReadAt(b, 4*mib); err != nil {
				return err
			}
			_, err := f.WriteAt(b, 8*mib)
			return err
		}},
		"truncated": {"flash_read_errors", func(f *os.File) error { return f.Truncate(2*mib + 100) }},
	} {
		t.Run(name, func(t *testing.T) {
			r, file, args := startOnFlash(t)
			r.restart(0, append(args, "-m", "16")...) // so that nothing is being written
			f, err := os.OpenFile(file, os.O_RDWR, 0)
			r.must(err)
			r.must(c.damage(f))
			r.must(f.Close())
			misses := int64(2400 - served(r, 2400))
			if misses == 0 || r.Stat(c.counter) != misses || r.Stat("miss_from_extstore") != misses || r.Stat("curr_items") != 2400-misses {
				t.Errorf("%d misses, with %v", misses, r.Stats(""))
			}
			storeEach(r.Conn, 0, 2400, bulky)
			expectEach(r.Conn, 0, 2400, bulky)
			if r.stop(); strings.Count(r.log.String(), "level=ERROR") != 1 {
				t.Errorf("the log is:\n%s", &r.log)
			}
		})
	}
}

func TestAnUnusableFlashFileIsLoggedAndMemoryServes(t *testing.T) {
	first, taken, _ := startOnFlash(t)
	if info, err := os.Stat(taken); err != nil || info.Mode() != 0o600 {
		t.Errorf("the file is %v (%v)", info, err)
	}
	for path, cause := range map[string]string{taken: "locked by another server", filepath.Join(taken+"-absent", "in"): "no such file", t.TempDir(): "directory"} {
		r := newRestarter(t).start("-o", "ext_path="+path+":64m")
		r.set("k", "v")
		r.expectValue("k", "v")
		if r.stop(); !strings.Contains(r.log.String(), cause) {
			t.Errorf("%s: the log is:\n%s", path, &r.log)
		}
	}
	expectEach(first.Conn, 0, 2400, bulky)
}

// Neither file may ever change.
func TestTheVersion2FileAndItsFlashFileLoad(t *testing.T) {
	r, file := newRestarter(t), flashFile(t)
	saved, err := os.ReadFile("../snapshot/testdata/v2-flash.snapshot")
	r.must(err)
	packed, err := os.ReadFile("../snapshot/testdata/v2-flash.ext.gz")
	r.must(err)
	unpacker, err := gzip.NewReader(bytes.NewReader(packed))
	r.must(err)
	regions, err := io.ReadAll(unpacker)
	r.must(errors.Join(err, os.WriteFile(r.file, saved, 0o600), os.WriteFile(file, regions, 0o600)))
	r.start("-I", "64k", "-o", "ext_path="+file+":4m")
	for n, size := range []int{1000, 20_000, 50_000, 100} {
		r.Do(fmt.Sprintf("gets key%d\r\n", n), fmt.Sprintf("VALUE key%d %[1]d %d %d\r\n%s\r\nEND\r\n", n, size, 100+n, numberedValue(n, size)))
	}
	if reads := r.Stat("get_extstore"); reads != 3 {
		t.Errorf("%d values came from flash", reads)
	}
}
