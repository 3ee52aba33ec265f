package process

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func writeHugePageSettings(t *testing.T, all, of64k string) string {
	dir := t.TempDir()
	check(t, os.Mkdir(filepath.Join(dir, "hugepages-64kB"), 0o700))
	check(t, os.WriteFile(filepath.Join(dir, "enabled"), []byte(all), 0o600))
	check(t, os.WriteFile(filepath.Join(dir, "hugepages-64kB", "enabled"), []byte(of64k), 0o600))
	return dir
}

func TestWhichSettingsGiveHugePagesUnasked(t *testing.T) {
	for settings, want := range map[string]bool{
		writeHugePageSettings(t, "[always] madvise never", "always inherit madvise [never]"): true,
		writeHugePageSettings(t, "always [madvise] never", "[always] inherit madvise never"): true,
		writeHugePageSettings(t, "always [madvise] never", "always [inherit] madvise never"): false,
		writeHugePageSettings(t, "always madvise [never]", "always inherit madvise [never]"): false,
		"/no/such/directory": true,
	} {
		if got := hugePagesComeUnasked(settings); got != want {
			t.Errorf("%s: got %v", settings, got)
		}
	}
}

// refusesHugePages reports whether the mapping that holds *pointer is advised against them.
func refusesHugePages(pointer any) bool {
	address, inside := reflect.ValueOf(pointer).Pointer(), false
	for line := range strings.Lines(string(must(os.ReadFile("/proc/self/smaps")))) {
		var start, end uintptr
		if n, _ := fmt.Sscanf(line, "%x-%x", &start, &end); n == 2 {
			inside = start <= address && address < end
		} else if inside && strings.HasPrefix(line, "VmFlags:") {
			return strings.Contains(line, " nh")
		}
	}
	panic("the address is not mapped")
}

var staticData [4096]byte

func TestOnlyLaterMappingsCanHaveHugePages(t *testing.T) {
	if _, err := os.Stat(hugePageSettings); err != nil {
		t.Skip("this kernel has no transparent huge pages")
	}
	if !inOwnProcess(t) {
		return
	}
	isSecondRun := os.Getenv(secondRunVariable) != ""
	if off := must(unix.PrctlRetInt(unix.PR_GET_THP_DISABLE, 0, 0, 0, 0)) != 0; off != isSecondRun {
		t.Fatalf("huge pages were off at the start: %v", off)
	}
	check(t, limitHugePages("/no/such/directory"))
	if !isSecondRun {
		t.Fatal("the first run went on")
	}
	if must(unix.PrctlRetInt(unix.PR_GET_THP_DISABLE, 0, 0, 0, 0)) != 0 {
		t.Error("huge pages stay off")
	}
	grownHeap := make([]byte, 128<<20)
	items := must(unix.Mmap(-1, 0, 4<<20, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON))
	if static, heap, later := refusesHugePages(&staticData), refusesHugePages(&grownHeap[100<<20]), refusesHugePages(&items[0]); !static || !heap || later {
		t.Errorf("refused for static data: %v, for the heap: %v, for a later mapping: %v", static, heap, later)
	}
}
