package disk

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestFreeSpaceIsCountedInFragments(t *testing.T) {
	if got := freeBytes(&unix.Statfs_t{Bsize: 1 << 20, Frsize: 4096, Bavail: 10}); got != 40960 {
		t.Errorf("got %d bytes", got)
	}
	if got := freeBytes(&unix.Statfs_t{Bsize: 1024, Bavail: 10}); got != 10240 {
		t.Errorf("without a fragment size, got %d bytes", got)
	}
}

func TestAFileOnTmpfsIsMemoryAndADeviceIsNot(t *testing.T) {
	for path, want := range map[string]bool{"/dev/shm/absent": true, "/dev/null": false, "/proc/absent": false} {
		if got := InMemory(path); got != want {
			t.Errorf("%s: got %v", path, got)
		}
	}
}
