package ctl

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/warmshelftest"
)

const flashFlags = 7

func startWithFlash(t *testing.T, args ...string) *warmshelftest.Server {
	return warmshelftest.Start(t, append(args, "-m", "16", "-o", "ext_recache_rate=0,ext_path="+filepath.Join(t.TempDir(), "flash")+":256m")...)
}

func statistic(t *testing.T, address, name string) int {
	t.Helper()
	r := run(t, "-s", address, "stats")
	for line := range strings.Lines(r.out) {
		if fields := strings.Fields(line); len(fields) == 2 && fields[0] == name {
			if n, err := strconv.ParseFloat(fields[1], 64); err == nil {
				return int(n)
			}
		}
	}
	t.Fatalf("no %s in %+v", name, r)
	return 0
}

// fillFlash stores more than the memory holds, in small values, half of which compress, and in long ones.
// It waits for the disk between batches, so that none is evicted on a busy machine.
func fillFlash(t *testing.T, address string) (values map[string]string) {
	values = map[string]string{}
	random := rand.NewChaCha8([32]byte{})
	noise := func(n int) string {
		b := make([]byte, n)
		_, _ = random.Read(b)
		return string(b)
	}
	for round := range 40 {
		batch := map[string]string{fmt.Sprint("large:", round): noise(400_000)}
		for i := range 50 {
			batch[fmt.Sprintf("noise:%d:%d", round, i)] = noise(1000)
			batch[fmt.Sprintf("text:%d:%d", round, i)] = strings.Repeat(fmt.Sprint(round, i, " again"), 100) + noise(200)
		}
		var sets strings.Builder
		for key, value := range batch {
			fmt.Fprintf(&sets, "set %s %d 0 %d\r\n%s\r\n", key, flashFlags, len(value), value)
		}
		say(t, address, sets.String(), strings.Repeat("STORED\r\n", len(batch)))
		maps.Copy(values, batch)
		for deadline := time.Now().Add(20 * time.Second); statistic(t, address, "extstore_memory_pressure") > 25; {
			if time.Now().After(deadline) {
				t.Fatal("flash does not free the memory")
			}
		}
	}
	if evicted := statistic(t, address, "evictions"); evicted > 0 {
		t.Fatalf("%d items were evicted:\n%s", evicted, run(t, "-s", address, "stats").out)
	}
	if items, bytes := statistic(t, address, "extstore_objects_used"), statistic(t, address, "extstore_bytes_used"); items < 500 || bytes < 4e6 {
		t.Fatalf("only %d items and %d bytes are on flash", items, bytes)
	}
	return values
}

func expectValues(t *testing.T, address string, values map[string]string) {
	t.Helper()
	var gets, want []string
	for key, value := range values {
		gets = append(gets, "get "+key+"\r\n")
		want = append(want, fmt.Sprintf("VALUE %s %d %d\r\n", key, flashFlags, len(value)), value, "\r\nEND\r\n")
	}
	say(t, address, strings.Join(gets, ""), strings.Join(want, ""))
}

func TestItemsOnFlash(t *testing.T) {
	source := startWithFlash(t).Addr()
	values := fillFlash(t, source)
	moved := fmt.Sprintf(" %d, skipped 0, vanished 0, stale 0, failed 0\n", len(values))

	t.Run("keys", func(t *testing.T) {
		sortedLines(run(t, "-s", source, "keys")).expect(t, 0, strings.Join(slices.Sorted(maps.Keys(values)), "\n")+"\n", "")
		if reads := statistic(t, source, "flash_reads"); reads != 0 {
			t.Errorf("the listing read the disk %d times", reads)
		}
	})
	t.Run("top", func(t *testing.T) {
		var report struct{ Total struct{ Flash flashUse } }
		r := run(t, "-s", source, "top", "--json", "--count", "1", "--interval", "100ms")
		if err := json.Unmarshal([]byte(r.out), &report); err != nil || report.Total.Flash.Items < 500 || report.Total.Flash.Limit != 256<<20 {
			t.Errorf("got %+v (%v)", r, err)
		}
	})
	t.Run("dump and restore", func(t *testing.T) {
		target, path := startServer(t), filepath.Join(t.TempDir(), "dump")
		run(t, "-s", source, "dump", path).expect(t, 0, "dumped"+moved, "")
		run(t, "-s", target, "restore", path).expect(t, 0, "restored"+moved, "")
		expectValues(t, target, values)
	})
	t.Run("copy", func(t *testing.T) {
		target := startServer(t)
		run(t, "copy", "--from", source, "--to", target).expect(t, 0, "copied"+moved, "")
		expectValues(t, target, values)
	})
	expectValues(t, source, values)
}

func TestRestoreOfARestartFileReportsValuesOnFlash(t *testing.T) {
	path := filepath.Join(t.TempDir(), "saved")
	source, target := startWithFlash(t, "-e", path), startServer(t)
	values := fillFlash(t, source.Addr())
	all := len(values)
	source.Close()

	r := run(t, "-s", target, "restore", path)
	held := strings.Fields(run(t, "-s", target, "keys").out)
	onFlash := all - len(held)
	if len(held) == 0 || onFlash < 500 {
		t.Fatalf("%d of %d items were restored: %+v", len(held), all, r)
	}
	r.expect(t, exitPartial, fmt.Sprintf("restored %d, skipped 0, vanished 0, stale 0, failed %d\n", len(held), onFlash),
		"its value is in the server's flash file; dump the running server instead")
	maps.DeleteFunc(values, func(key, _ string) bool { return !slices.Contains(held, key) })
	expectValues(t, target, values)

	if r := run(t, "restore", "--check", path); r.code != 0 || !strings.Contains(r.out, fmt.Sprintf("; %d cannot be restored", onFlash)) {
		t.Errorf("--check does not tell of %d items on flash: %+v", onFlash, r)
	}
}
