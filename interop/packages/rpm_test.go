package packages

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

func testRPM(t *testing.T, rpm string) {
	root := harness.Dir(t)
	run(t, root, nil, "rpm", "--install", "--root", root, "--dbpath", "/rpmdb", "--nodeps", "--noscripts", rpm)
	run(t, root, nil, "ln", "-s", "usr/lib", "lib") // as on every RPM system

	t.Run("has the manual and the notices", func(t *testing.T) {
		expectManual(t, root+"/usr/share/doc/warmshelf")
		expectNotices(t, root+"/usr/share/licenses/warmshelf/NOTICES", root+"/usr/bin")
	})

	t.Run("keeps edited settings at an upgrade", func(t *testing.T) {
		flags := run(t, root, nil, "rpm", "--query", "--queryformat", `[%{FILENAMES} %{FILEFLAGS:fflags}\n]`, "--package", rpm)
		expectIn(t, flags, "/etc/sysconfig/warmshelf cn\n")
	})

	t.Run("serves with memcached's settings, and survives a restart", func(t *testing.T) {
		port := harness.FreePort(t)
		old := harness.File(t, "memcached", "PORT=\""+port+"\"\n"+
			"USER=\"memcached\"\nMAXCONN=\"77\"\nCACHESIZE=\"48\"\nOPTIONS=\"-l 127.0.0.1,::1 -t 1\"\n")
		service := loadUnit(t, root, run(t, root, nil, root+"/usr/libexec/warmshelf/memcached-settings", old))
		first := service.start(t)
		harness.Dial(t, "[::1]:"+port).Expect("set k 0 0 4\r\nwarm\r\n", "STORED\r\n")
		service.stop(t, first)
		service.start(t)
		conn := harness.Dial(t, harness.Loopback(port))
		conn.Expect("get k\r\n", "VALUE k 0 4\r\nwarm\r\nEND\r\n")
		settings := conn.Stats("stats settings")
		for name, want := range map[string]string{"maxconns": "77", "maxbytes": "50331648", "num_threads": "1"} {
			if settings[name] != want {
				t.Errorf("%s is %s, want %s", name, settings[name], want)
			}
		}
	})
}

func TestSettingsFromSysconfig(t *testing.T) {
	script := checkout(t) + "/deploy/rpm/memcached-settings"
	for _, c := range []struct{ name, file, want, warning string }{
		{"no address", "PORT=\"1\"\nMAXCONN=\"2\"\nCACHESIZE=\"3\"\nOPTIONS=\"\"\n",
			`LISTEN="*" PORT="1" MEMORY="3" OPTIONS="-c 2"`, "every interface"},
		{"each spelling of -l", `OPTIONS="-l a -lb --listen c --listen=d,e -U 0"`,
			`LISTEN="a,b,c,d,e" PORT="11211" MEMORY="64" OPTIONS="-U 0"`, ""},
		{"options that the service owns", `OPTIONS="-d -u me -P /pid -e/ram -l * -v"`,
			`LISTEN="*" PORT="11211" MEMORY="64" OPTIONS="-v"`, "left out -e/ram"},
		{"as systemd reads it", "PORT=1\r\n#PORT=2\r\n PORT='3' \r\nOPTIONS=-l a \\\r\n -I 2m\r\n",
			`LISTEN="a" PORT="3" MEMORY="64" OPTIONS="-I 2m"`, ""},
		{"nested quotes", `OPTIONS="-D ' '"`, "", "by hand"},
		{"a missing value", `OPTIONS="-l"`, "", "-l has no value"},
	} {
		t.Run(c.name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "memcached")
			write(t, path, c.file)
			var warnings strings.Builder
			cmd := exec.Command(script, path)
			cmd.Stderr = &warnings
			out, err := cmd.Output()
			got := strings.Join(lines(strings.TrimPrefix(string(out), "\n# From "+path)), " ")
			if got != c.want || (err != nil) != (c.want == "") {
				t.Errorf("got %s (%v), want %s", got, err, c.want)
			}
			if !strings.Contains(warnings.String(), c.warning) || c.warning == "" && warnings.Len() > 0 {
				t.Errorf("warned %q, want %q", &warnings, c.warning)
			}
		})
	}
}
