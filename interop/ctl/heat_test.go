package ctl_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

func TestACopyWarmsNothingAndCountsOnlyWhatItMust(t *testing.T) {
	const items = 150
	for name, start := range map[string]func(args ...string) string{
		"memcached": func(args ...string) string { return memcached(t, args...) },
		"warmshelf": func(args ...string) string { return harness.Start(t, append(args, "-o", "no_compression")...).Addr }, // or all would fit
	} {
		from, to := start(), start("-m", "4")
		source := harness.Dial(t, from)
		for i := range items {
			source.Expect(fmt.Sprintf("set k%d 0 0 100000\r\n%s\r\n", i, strings.Repeat("v", 100_000)), "STORED\r\n")
		}
		ctl(t, 0, "-s", from, "dump", filepath.Join(t.TempDir(), "dump"))
		expectPart(t, ctl(t, 6, "copy", "--from", from, "--to", to), "evicted")

		// Each connection begins with one get, which misses.
		if got := harness.Dial(t, to).Stats("stats"); got["get_hits"] != "0" || len(got["get_misses"]) > 1 {
			t.Errorf("%s: the check for evictions made %s hits and %s misses", name, got["get_hits"], got["get_misses"])
		}
		// memcached has no uncounted way to read a value.
		expect(t, source.Stats("stats")["get_hits"], fmt.Sprint(map[string]int{"memcached": 2 * items, "warmshelf": 0}[name]))
		source.Send("me k0\r\n")
		expectPart(t, source.Line(), "fetch=no")
	}
}
