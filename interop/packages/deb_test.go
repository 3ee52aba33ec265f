package packages

import (
	"debug/elf"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

const version = "1.2.3"

func TestDist(t *testing.T) {
	dist, root := t.TempDir(), harness.Dir(t)
	run(t, checkout(t), nil, "make", "dist", "VERSION="+version, "PLATFORMS=linux/"+runtime.GOARCH, "DIST="+dist)
	run(t, dist, nil, "sha256sum", "--check", "SHA256SUMS")
	deb := "warmshelf_" + version + "_" + runtime.GOARCH + ".deb"
	run(t, dist, nil, "dpkg-deb", "--raw-extract", deb, root)
	name := "warmshelf_" + version + "_linux_" + runtime.GOARCH
	run(t, dist, nil, "tar", "-xf", name+".tar.gz")

	t.Run("the RPM", func(t *testing.T) {
		testRPM(t, filepath.Join(dist, "warmshelf_"+version+"_"+runtime.GOARCH+".rpm"))
	})

	t.Run("the .deb and the archive have the manual and the notices", func(t *testing.T) {
		expectManual(t, root+"/usr/share/doc/warmshelf")
		expectNotices(t, root+"/usr/share/doc/warmshelf/NOTICES", root+"/usr/bin")
		expectManual(t, filepath.Join(dist, name, "docs"))
		expectNotices(t, filepath.Join(dist, name, "NOTICES"), filepath.Join(dist, name))
	})

	t.Run("the archive serves a client", func(t *testing.T) {
		for _, program := range []string{"warmshelf", "warmshelfctl"} {
			expectStatic(t, filepath.Join(dist, name, program))
			expectIn(t, run(t, dist, nil, filepath.Join(dist, name, program), "-V"), program+" "+version)
		}
		server := harness.StartCommand(t, harness.Command{Path: filepath.Join(dist, name, "warmshelf")})
		harness.Dial(t, server.Addr).Expect("set k 0 0 1\r\nv\r\nget k\r\n", "STORED\r\nVALUE k 0 1\r\nv\r\nEND\r\n")
	})

	t.Run("the service survives a restart", func(t *testing.T) {
		port := harness.FreePort(t)
		addr := harness.Loopback(port)
		service := loadUnit(t, root, "PORT="+port+"\n"+`OPTIONS="-c 77 -t 1"`+"\n")
		first := service.start(t)
		run(t, root, nil, root+"/usr/bin/warmshelfctl", "-s", addr, "set", "k", "warm")
		settings := harness.Dial(t, addr).Stats("stats settings")
		if settings["inter"] != "127.0.0.1" || settings["maxconns"] != "77" {
			t.Errorf("listens on %s, for %s connections", settings["inter"], settings["maxconns"])
		}
		service.stop(t, first)
		second := service.start(t)
		harness.Dial(t, addr).Expect("get k\r\n", "VALUE k 0 4\r\nwarm\r\nEND\r\n")
		service.stop(t, second)

		loadUnit(t, root, "PORT="+port+"\n"+`WARM_RESTART=""`+"\n").start(t)
		harness.Dial(t, addr).Expect("get k\r\n", "END\r\n")
	})

	t.Run("the conffile shows the unit's defaults", func(t *testing.T) {
		expectIn(t, read(t, root+"/DEBIAN/conffiles"), "/etc/default/warmshelf\n")
		for name, value := range loadUnit(t, root, "").variables {
			expectIn(t, read(t, root+"/etc/default/warmshelf"), "\n#"+name+`="`+value+`"`+"\n")
		}
	})

	t.Run("the unit is valid and hardened", func(t *testing.T) {
		// verify wants the program to exist, and only prints what it cannot parse.
		unit := filepath.Join(t.TempDir(), "warmshelf.service")
		write(t, unit, rooted(root, read(t, root+unitPath)))
		if err := os.Chmod(unit, 0o644); err != nil {
			t.Fatal(err)
		}
		analyze := harness.Tool(t, "systemd-analyze")
		if out := run(t, root, nil, "sh", "-c", `"$0" verify --man=no "$1" 2>&1`, analyze, unit); out != "" {
			t.Error(out)
		}
		run(t, root, nil, analyze, "security", "--offline=true", "--threshold=15", unit)
	})

	t.Run("the manuals format cleanly", func(t *testing.T) {
		for page, option := range map[string]string{"warmshelf": "--memory-limit=MiB", "warmshelfctl": "--dry-run"} {
			roff := filepath.Join(t.TempDir(), page)
			write(t, roff, run(t, root, nil, "zcat", "usr/share/man/man1/"+page+".1.gz"))
			if warnings := run(t, root, nil, "sh", "-c", `groff -man -ww -z "$0" 2>&1`, roff); warnings != "" {
				t.Error(warnings)
			}
			expectIn(t, run(t, root, nil, "groff", "-man", "-Tascii", "-P-cbou", roff), option, "warmshelf "+version)
		}
	})

	t.Run("no file is also memcached's", func(t *testing.T) {
		for _, path := range lines(run(t, root, nil, "dpkg-query", "--listfiles", "memcached")) {
			if info, err := os.Lstat(root + path); err == nil && !info.IsDir() {
				t.Error(path)
			}
		}
	})
}

func expectStatic(t *testing.T, path string) {
	t.Helper()
	program, err := elf.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer program.Close()
	if slices.ContainsFunc(program.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		t.Errorf("%s needs a dynamic linker", path)
	}
}
