package config

import (
	"crypto/tls"
	"reflect"
	"strings"
	"testing"
	"time"
)

// argv splits a command line at spaces; "~" stands for a space inside one argument.
func argv(line string) []string {
	args := strings.Fields(line)
	for i := range args {
		args[i] = strings.ReplaceAll(args[i], "~", " ")
	}
	return args
}

func mustParse(t *testing.T, line string) Config {
	t.Helper()
	c, err := Parse(argv(line), nil)
	if err != nil {
		t.Fatalf("%s: %v", line, err)
	}
	return c
}

func TestOptionsChangeOnlyTheirFields(t *testing.T) {
	for line, change := range map[string]func(*Config){
		"":                                     func(*Config) {},
		"-m64":                                 func(*Config) {},
		"-L -N 2 -o ,modern, -U 0":             func(*Config) {},
		"-m~8192":                              func(c *Config) { c.MemoryLimit = 8192 * mib },
		"--memory-l 32":                        func(c *Config) { c.MemoryLimit = 32 * mib },
		"-vvMm128 -v --verbose=9":              func(c *Config) { c.Verbosity, c.DisableEvictions, c.MemoryLimit = 4, true, 128*mib },
		"-c 10 -c 010 --conn-limit=20":         func(c *Config) { c.MaxConns = 20 },
		"-I 1024":                              func(c *Config) { c.MaxItemSize = 1024 },
		"-I 600K":                              func(c *Config) { c.MaxItemSize = 600 * kib },
		"-I 1024m -m 2048":                     func(c *Config) { c.MaxItemSize, c.MemoryLimit = gib, 2*gib },
		"-e=file -P -v":                        func(c *Config) { c.MemoryFile, c.PIDFile = "=file", "-v" },
		"-a 0666 -b 5 -t 2 -R 7":               func(c *Config) { c.UnixMode, c.Backlog, c.Threads, c.RequestsPerEvent = 0o666, 5, 2, 7 },
		"-D/x":                                 func(c *Config) { c.PrefixDelimiter, c.DetailStats = '/', true },
		"-f 1.05 -n 5":                         func(c *Config) { c.GrowthFactor, c.MinChunkSize = 1.05, 5 },
		"-AC":                                  func(c *Config) { c.EnableShutdown, c.DisableCAS = true, true },
		"-Fd":                                  func(c *Config) { c.DisableFlush, c.Daemon = true, true },
		"-Xk":                                  func(c *Config) { c.DisableDump, c.LockMemory = true, true },
		"-Wr -u~nobody":                        func(c *Config) { c.DisableWatch, c.CoreDumps, c.User = true, true, "nobody" },
		"-o idle_timeout=5 -otrack_sizes":      func(c *Config) { c.IdleTimeout, c.TrackSizes = 5*time.Second, true },
		"-o lenient_counters,io_backend=epoll": func(c *Config) { c.LenientCounters, c.IOBackend = true, BackendEpoll },
		"-o read_buf_mem_limit=8,watcher_logbuf_size=2": func(c *Config) { c.BufferBudget, c.WatcherBufferSize = 8*mib, 2*kib },
		"-h -z":       func(c *Config) { c.Action = ActionHelp },
		"-Vh":         func(c *Config) { c.Action = ActionVersion },
		"--lic --bad": func(c *Config) { c.Action = ActionLicense },
		"-Z -o ssl_chain_cert=c,ssl_key=k,ssl_keyformat=2,ssl_ca_cert=a,ssl_verify_mode=2 " +
			"-o ssl_ciphers=HIGH:!aNULL,ssl_min_version=3,ssl_session_cache": func(c *Config) {
			c.TLS = TLS{true, "c", "k", KeyDER, "a", VerifyRequire, "HIGH:!aNULL", tls.VersionTLS13, true}
			c.Listeners[0].TLS = TLSDefault
		},
	} {
		want := Default()
		change(&want)
		if got := mustParse(t, line); !reflect.DeepEqual(got, want) {
			t.Errorf("%s:\n got %+v\nwant %+v", line, got, want)
		}
	}
}

func TestErrors(t *testing.T) {
	for line, want := range map[string]string{
		"-z -h":                     `unknown option "-z"; -h lists the options`,
		"--=1":                      `unknown option "--"; -h lists the options`,
		"--mem=32":                  `--mem: ambiguous; it could be --memory-limit or --memory-file`,
		"--daemon=1":                `--daemon: takes no value`,
		"-m":                        `-m: needs a value`,
		"--auth-file=":              `--auth-file: needs a value`,
		"-m lots":                   `-m "lots": not a number`,
		"-m=32":                     `-m "=32": not a number`,
		"-m -5":                     `-m "-5": must be from 1 to 2147483647`,
		"-c 99999999999999999999":   `-c "99999999999999999999": must be from 1 to 2147483647`,
		"-p 70000":                  `-p "70000": must be from -1 to 65535`,
		"-t 0":                      `-t "0": must be from 1 to 1024`,
		"-f 1":                      `-f "1": must be greater than 1`,
		"-a 999":                    `-a "999": must be an octal mode such as 0770`,
		"-I 1023":                   `-I "1023": must be from 1k to 1024m, in bytes or with the suffix k or m`,
		"-I 1025m -m 4096":          `-I "1025m": must be from 1k to 1024m, in bytes or with the suffix k or m`,
		"-I 33m":                    `-I: an item of 34603008 bytes is more than half of -m 64; raise -m or lower -I`,
		"-B proxy":                  `-B "proxy": the protocol must be ascii, binary or auto`,
		"-o ext_write_budget=5":     `-o ext_write_budget "5": the size must be a number and a unit, as in 512M, 1.5G or 2T`,
		"-o ext_bogus=1":            `-o: unknown option "ext_bogus"; -h lists the options`,
		"-o hashpower":              `-o hashpower: needs a value`,
		"-o hot_lru_pct=x":          `-o hot_lru_pct "x": not a number`,
		"-o io_backend=kqueue":      `-o io_backend "kqueue": must be auto, io_uring, epoll or portable`,
		"-o proxy_config=a.lua":     `-o proxy_config: the built-in proxy is not supported`,
		"-o drop_privileges":        `-o drop_privileges: a system call filter is not supported; use -u and the service manager's sandbox`,
		"-o sock_cookie_id=1":       `-o sock_cookie_id "1": marking sockets for a firewall is not supported`,
		"-o ssl_keyformat=ENGINE":   `-o ssl_keyformat "ENGINE": must be PEM (1) or DER (2); ENGINE keys are not supported`,
		"-Z":                        `-Z: needs a certificate; add -o ssl_chain_cert=FILE,ssl_key=FILE`,
		"-Z -p0 -ossl_chain_cert=c": `-Z: needs a TCP port, and -p is 0`,
		"-S -B auto":                `-B: -S works only with the binary protocol`,
		"-Y f -B binary":            `-B: -Y works only with the ascii protocol`,
		"-S -U 5000":                `-U: UDP has no login and cannot be used with -S; use -U 0`,
		"-Y f -U 5000":              `-U: UDP has no login and cannot be used with -Y; use -U 0`,
		"-S -l proto[ascii]:h":      `-l "proto[ascii]:h": -S works only with the binary protocol`,
		"-Y f -l proto[binary]:h":   `-l "proto[binary]:h": -Y works only with the ascii protocol`,
		"-l mtls:h":                 `-l "mtls:h": mtls: needs -Z`,
		"-l ,":                      `-l ",": names no address`,
		"-l :11211":                 `-l ":11211": names no host; * means all interfaces`,
		"-l h:":                     `-l "h:": the port must be from 0 to 65535`,
		"-l tls:h:1":                `-l "tls:h:1": must be host, host:port or [IPv6]:port, after any prefixes`,
		"-l h,proto[ascii]:h":       `-l "proto[ascii]:h": given twice with different prefixes`,
	} {
		if _, err := Parse(argv(line), nil); err == nil || err.Error() != want {
			t.Errorf("%s:\n got %v\nwant %s", line, err, want)
		}
	}
}

func TestWarnings(t *testing.T) {
	for line, want := range map[string]string{
		"stray -m 32":                    `argument "stray" is not an option and is ignored`,
		"-- -h":                          `argument "-h" is not an option and is ignored`,
		"-m 4g":                          `-m "4g" is read as 4 MiB, as in memcached; for 4g, write -m 4096`,
		"-m 64m":                         `-m "64m" is read as 64`,
		"-I 1.5m":                        `-I "1.5m" is read as 1048576 bytes`,
		"-m 1 -I 512k":                   `-m: raised to 2, the smallest cache`,
		"-o ssl_key=k":                   `the ssl_* options have no effect without -Z: connections are not encrypted`,
		"-Z -o ssl_chain_cert=c -U 1":    `-Z does not cover -U: UDP is not encrypted and asks for no client certificate`,
		"-Z -o ssl_chain_cert=c -s sock": `-Z does not cover -s: the Unix socket is not encrypted`,
		"-p 0":                           `-p 0 turns TCP off and UDP is off too: no client can connect`,
		"-S -Y f":                        `-S has no effect beside -Y: clients log in over the text protocol`,
		"-Y f -l proto[negotiating]:h":   `with -Y, proto[negotiating] listeners speak only the ascii protocol`,
	} {
		if got := mustParse(t, line).Warnings; !reflect.DeepEqual(got, []string{want}) {
			t.Errorf("%s:\n got %q\nwant %q", line, got, want)
		}
	}
}

func TestFlashOptions(t *testing.T) {
	got := mustParse(t, "-o ext_path=/a:b:2G,ext_path=c:64m:lowttl,ext_page_size=8,ext_threads=20,ext_item_size=176 "+
		"-o ext_max_frag=0.5,ext_recache_rate=0,ext_write_budget=1t")
	want := Flash{
		Files: []FlashFile{{"/a:b", 2 << 30}, {"c", 64 << 20}}, RegionSize: 8 << 20, Threads: 20, MinItem: 176, MaxLive: 0.5, DailyWrites: 1 << 40,
	}
	if !reflect.DeepEqual(got.Flash, want) || !got.HasRelativePaths() {
		t.Errorf("got %+v", got.Flash)
	}
}

func TestSizesOfFlashAreReadAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]int64{
		"1.5G": 1536 * mib, "10Gi": 10 * gib, "1GB": gib, "2TiB": 2048 * gib, "512mb": 512 * mib, ".5t": 512 * gib, "4096k": 4 * mib, "1 G": gib,
		"0G": 0, "": 0, "100": 0, "-1G": 0, "1e3G": 0, "1.2.3G": 0, "G": 0, "1GG": 0, "99999P": 0,
	} {
		cfg, err := Parse([]string{"-o", "ext_path=/f:" + text}, nil)
		switch {
		case err != nil:
			t.Errorf("%q: %v", text, err)
		case want == 0 && (len(cfg.Flash.Malformed) != 1 || len(cfg.Flash.Files) != 0):
			t.Errorf("%q is not reported: %+v", text, cfg.Flash)
		case want > 0 && !reflect.DeepEqual(cfg.Flash.Files, []FlashFile{{"/f", want}}):
			t.Errorf("%q: got %+v", text, cfg.Flash)
		}
	}
}

func TestEnvironment(t *testing.T) {
	env := map[string]string{"MEMCACHED_SASL_PWDB": "/pw", "MEMCACHED_PORT_FILENAME": "/ports"}
	c, err := Parse([]string{"-S"}, func(name string) string { return env[name] })
	if err != nil || c.SASLPasswordFile != "/pw" || c.PortFile != "/ports" {
		t.Errorf("got %+v, %v", c, err)
	}
}

func TestHasRelativePaths(t *testing.T) {
	for line, want := range map[string]bool{"": false, "-P /pid -e /f": false, "-P /pid -e f": true, "-o ssl_key=k": true} {
		if c := mustParse(t, line); c.HasRelativePaths() != want {
			t.Errorf("%s: want %v", line, want)
		}
	}
}

func TestUsageListsOnlyWhatWorks(t *testing.T) {
	usage := Usage()
	for text, want := range map[string]bool{
		"-m, --memory-limit=<MiB> ": true, "-D <char> ": true, " lenient_counters ": true, " ssl_key=<file> ": true,
		"slab-growth-factor": false, "hashpower": false, "ext_path": true, "ext_io_depth": false, "proxy_config": false,
	} {
		if strings.Contains(usage, text) != want {
			t.Errorf("listed(%q) should be %v", text, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, d := range deployments() {
		f.Add(strings.Join(argv(d.line), "\x00"))
	}
	f.Add("-Y\x00f\x00-l\x00proto[auto]:tag[a]:[::1]:0;h")
	f.Add("-m\x0080\rP")
	f.Fuzz(func(t *testing.T, joined string) {
		c, err := Parse(strings.Split(joined, "\x00"), nil)
		lines := c.Warnings
		if err != nil {
			lines = []string{err.Error()}
		}
		for _, line := range lines {
			if strings.ContainsAny(line, "\r\n\x1b") {
				t.Errorf("not one plain line: %q", line)
			}
		}
		if err == nil && c.Action == ActionServe {
			checkServable(t, c)
		}
	})
}

func checkServable(t *testing.T, c Config) {
	if c.MaxItemSize < kib || c.MaxItemSize > gib || int64(c.MaxItemSize) > c.MemoryLimit/2 || c.Threads < 1 || c.MaxConns < 1 {
		t.Errorf("limits out of range: %+v", c)
	}
	for _, l := range c.Listeners {
		skipsSASL := c.SASL && (l.Protocol != ProtocolBinary || l.Network == NetworkUDP)
		skipsTextLogin := c.AuthFile != "" && (l.Protocol != ProtocolASCII || l.Network == NetworkUDP)
		if skipsSASL || skipsTextLogin || l.Port < 0 || l.Port > maxPort || l.TLS != TLSNone && !c.TLS.Enabled {
			t.Errorf("bad listener %+v in %+v", l, c)
		}
	}
	for _, s := range c.Settings() {
		if words := strings.Fields(s.Value); len(words) != 1 || words[0] != s.Value {
			t.Errorf("setting %s is not one word: %q", s.Name, s.Value)
		}
	}
}
