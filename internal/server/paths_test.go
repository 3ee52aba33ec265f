package server_test

import (
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/server"
	"github.com/warmshelf/warmshelf/internal/servertest"
)

const passwords = "ann:secret\n"

// inFolderWithPasswords has them in the files users and other.lock, and link leads to users.
func inFolderWithPasswords(t *testing.T) {
	t.Chdir(t.TempDir())
	names := []string{"users", "other.lock"}
	for _, name := range names {
		if err := os.WriteFile(name, []byte(passwords), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if err := os.Symlink("users", "link"); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		for _, name := range names {
			if kept, err := os.ReadFile(name); string(kept) != passwords {
				t.Errorf("%s holds %q (%v)", name, kept, err)
			}
		}
	})
}

func TestFlashLeavesTheFileOfAnotherOptionAlone(t *testing.T) {
	inFolderWithPasswords(t)
	for args, cause := range map[string]string{
		"-Y users -o ext_path=link:64m":       "-Y uses the same file",
		"-e cache -o ext_path=./cache:64m":    "-e uses the same file",
		"-e cache -o ext_path=cache.lock:64m": "-e uses the same file",
		"-P pid -o ext_path=pid:64m":          "-P uses the same file",
		"-o ext_path=users:64m":               "holds other data",
		"-o ext_path=/dev/no-such-disk:64m":   "no such device",
		"-o ext_path=flash":                   "must be a file and its size",
	} {
		var log strings.Builder
		running := servertest.StartWith(t, server.Options{Log: slog.New(slog.NewTextHandler(&log, nil))}, strings.Fields(args)...)
		if err := running.Close(); err != nil {
			t.Errorf("%s: %v", args, err)
		}
		if got := log.String(); !strings.Contains(got, "level=ERROR") || !strings.Contains(got, cause) {
			t.Errorf("%s: the log is:\n%s", args, got)
		}
	}
}

func TestARestartFileThatWouldDestroyAnotherFileStopsTheStart(t *testing.T) {
	inFolderWithPasswords(t)
	for args, cause := range map[string]string{
		"-Y users -e link":              "-Y uses the same file",
		"--cluster-file users -e users": "--cluster-file uses the same file",
		"-P cache -e cache":             "-P uses the same file",
		"-e other":                      "other.lock holds other data",
	} {
		cfg, err := config.Parse(strings.Fields("-l 127.0.0.1 -p -1 "+args), nil)
		if err != nil {
			t.Fatal(err)
		}
		bound, err := server.Bind(cfg, server.Options{})
		if err != nil {
			t.Fatal(err)
		}
		started := bound.Start(t.Context())
		_ = bound.Close()
		checked := server.Check(cfg, server.Options{}, func() error { return nil })
		if started == nil || checked == nil || !strings.Contains(started.Error(), cause) || checked.Error() != started.Error() {
			t.Errorf("%s: the start gave %v, and the check %v", args, started, checked)
		}
	}
}
