package disk

import (
	"errors"
	"io/fs"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestSameFileSeesThroughLinksAndSpellings(t *testing.T) {
	t.Chdir(t.TempDir())
	err := errors.Join(
		os.MkdirAll("dir/inner", 0o700),
		os.WriteFile("dir/present", nil, 0o600),
		os.Link("dir/present", "hard"),
		os.Symlink("dir/absent", "dangling"),
		os.Symlink("dir/inner", "shortcut"),
	)
	if err != nil {
		t.Fatal(err)
	}
	for paths, want := range map[[2]string]bool{
		{"dir/present", "hard"}:              true,
		{"dir/absent", "dangling"}:           true,
		{"dir/absent", "./dir//absent"}:      true,
		{"dir/absent", "shortcut/../absent"}: true,
		{"absent", "shortcut/../absent"}:     false,
		{"dir/absent", "dir/present"}:        false,
		{"nowhere/a", "elsewhere/a"}:         false,
	} {
		if got := SameFile(paths[0], paths[1]); got != want {
			t.Errorf("%v: got %v", paths, got)
		}
	}
}

func TestOnlyAnUnsupportedSyncIsPassedOver(t *testing.T) {
	for errno, passes := range map[unix.Errno]bool{unix.EINVAL: true, unix.ENOTSUP: true, unix.ENOSYS: true, unix.EIO: false, unix.ENOSPC: false} {
		if err := ignoreUnsupported(&fs.PathError{Op: "sync", Err: errno}); (err == nil) != passes {
			t.Errorf("%v: got %v", errno, err)
		}
	}
}
