package config

import (
	"errors"
	"math"
	"time"
)

// An option is one entry of the command line, or of the list after -o.
type option struct {
	short rune   // 0 for an option that memcached does not have, and after -o
	name  string // the long name
	arg   string // what -h calls the value; empty if it takes none
	help  string // empty if the option has no effect or is refused: -h leaves it out
	set   setter
}

const (
	maxPort    = 65535
	maxThreads = 1024
)

func flagOptions() []option { return append(memcachedOptions(), addedOptions()...) }

func memcachedOptions() []option {
	return []option{
		{'p', "port", "num", "TCP port (default 11211; 0 is off, -1 any free port)",
			integer(-1, maxPort, func(p *parser, n int) { p.TCPPort, p.tcpPortGiven = n, true })},
		{'U', "udp-port", "num", "UDP port (default 0, off); without -p, the TCP port too",
			integer(-1, maxPort, func(p *parser, n int) { p.UDPPort = n })},
		{'l', "listen", "addr", "addresses to listen on, comma-separated (default all):\n" +
			"[notls:|btls:|mtls:][proto[ascii|binary]:]host[:port]", addAddresses},
		{'s', "unix-socket", "file", "listen on this Unix socket instead of the network",
			text(func(p *parser) *string { return &p.UnixSocket })},
		{'a', "unix-mask", "mode", "permissions of the Unix socket, in octal (default 700)", setUnixMode},
		{'B', "protocol", "name", "ascii, binary or auto (default auto)", setProtocol},
		{'c', "conn-limit", "num", "most connections at once (default 1024)",
			positive(func(p *parser, n int) { p.MaxConns = n })},
		{'b', "listen-backlog", "num", "length of the accept queue (default 1024)",
			integer(-1, math.MaxInt32, func(p *parser, n int) { p.Backlog = n })},
		{'t', "threads", "num", "threads that serve connections (default 4)",
			integer(1, maxThreads, func(p *parser, n int) { p.Threads = n })},
		{'R', "max-reqs-per-event", "num", "requests served before others get a turn (default 1000)",
			positive(func(p *parser, n int) { p.RequestsPerEvent = n })},

		{'m', "memory-limit", "MiB", "memory for the cache (default 64)", setMemoryLimit},
		{'I', "max-item-size", "size", "largest item: 1k to 1024m, at most half of -m (default 1m)", setMaxItemSize},
		{'M', "disable-evictions", "", "refuse stores when full instead of evicting",
			enable(func(p *parser) *bool { return &p.DisableEvictions })},
		{'C', "disable-cas", "", "turn CAS tokens off",
			enable(func(p *parser) *bool { return &p.DisableCAS })},
		{'e', "memory-file", "file", "save the cache here on stop and load it on start",
			text(func(p *parser) *string { return &p.MemoryFile })},

		{'A', "enable-shutdown", "", "allow the shutdown command",
			enable(func(p *parser) *bool { return &p.EnableShutdown })},
		{'F', "disable-flush-all", "", "refuse flush_all",
			enable(func(p *parser) *bool { return &p.DisableFlush })},
		{'X', "disable-dumping", "", "refuse commands that list keys",
			enable(func(p *parser) *bool { return &p.DisableDump })},
		{'W', "disable-watch", "", "refuse the watch command",
			enable(func(p *parser) *bool { return &p.DisableWatch })},
		{'D', "", "char", "collect stats per key prefix, which ends at this character", setDelimiter},

		{'Y', "auth-file", "file", "require a text login; the file has user:password lines",
			text(func(p *parser) *string { return &p.AuthFile })},
		{'S', "enable-sasl", "", "require a SASL PLAIN login, from MEMCACHED_SASL_PWDB or sasldb",
			enable(func(p *parser) *bool { return &p.SASL })},
		{'Z', "enable-ssl", "", "serve TLS; see the ssl_* options",
			enable(func(p *parser) *bool { return &p.TLS.Enabled })},

		{'d', "daemon", "", "run in the background",
			enable(func(p *parser) *bool { return &p.Daemon })},
		{'u', "user", "user", "become this user after binding (only when run as root)",
			text(func(p *parser) *string { return &p.User })},
		{'P', "pidfile", "file", "write the process ID here",
			text(func(p *parser) *string { return &p.PIDFile })},
		{'k', "lock-memory", "", "keep memory from being swapped out",
			enable(func(p *parser) *bool { return &p.LockMemory })},
		{'r', "enable-coredumps", "", "raise the core file limit and dump core on a crash",
			enable(func(p *parser) *bool { return &p.CoreDumps })},
		{'v', "verbose", "", "log more; repeat for still more",
			func(p *parser, _ string) error { p.Verbosity++; return nil }},
		{'h', "help", "", "print this help and exit", action(ActionHelp)},
		{'V', "version", "", "print the version and exit", action(ActionVersion)},
		{'i', "license", "", "print the license and exit", action(ActionLicense)},
		{'o', "extended", "list", "extended options, comma-separated", nil}, // see scanExtended

		{'f', "slab-growth-factor", "num", "", setGrowthFactor},
		{'n', "slab-min-size", "bytes", "", positive(func(p *parser, n int) { p.MinChunkSize = n })},
		{'L', "enable-largepages", "", "", ignore},
		{'N', "napi-ids", "num", "", unusedInteger(1, math.MaxInt32)},
	}
}

func extendedOptions() []option {
	options := []option{
		{0, "idle_timeout", "seconds", "close connections idle this long (default 0, never)",
			integer(math.MinInt32, math.MaxInt32, func(p *parser, n int) { p.IdleTimeout = time.Duration(max(n, 0)) * time.Second })},
		{0, "no_maxconns_fast", "", "let connections beyond -c wait instead of refusing them",
			enable(func(p *parser) *bool { return &p.QueueConns })},
		{0, "read_buf_mem_limit", "MiB", "memory for all long command lines (0 is the default budget)",
			integer(0, math.MaxInt32, func(p *parser, n int) { p.BufferBudget = int64(n) * mib })},
		{0, "watcher_logbuf_size", "KiB", "buffer of each watcher (default 256)",
			integer(1, gib/kib, func(p *parser, n int) { p.WatcherBufferSize = n * kib })},
		{0, "track_sizes", "", "enable stats sizes",
			enable(func(p *parser) *bool { return &p.TrackSizes })},
		{0, "lenient_counters", "", "incr and decr take a value that is not a number as 0",
			enable(func(p *parser) *bool { return &p.LenientCounters })},
		{0, "no_compression", "", "never compress values",
			enable(func(p *parser) *bool { return &p.NoCompression })},
		{0, "dense_compression", "", "let compression take half of a thread, not a third",
			enable(func(p *parser) *bool { return &p.DenseCompression })},
		{0, "io_backend", "name", "auto, io_uring, epoll or portable (default auto)", setIOBackend},

		{0, "ssl_chain_cert", "file", "certificate chain, in PEM",
			text(func(p *parser) *string { return &p.TLS.ChainCert })},
		{0, "ssl_key", "file", "private key, unless ssl_chain_cert holds it",
			text(func(p *parser) *string { return &p.TLS.Key })},
		{0, "ssl_keyformat", "name", "PEM or DER (default PEM)", setKeyFormat},
		{0, "ssl_ca_cert", "file", "authorities that sign client certificates, in PEM",
			text(func(p *parser) *string { return &p.TLS.CACert })},
		{0, "ssl_verify_mode", "num", "client certificate: 0 none (default), 1 optional, 2 or 3 required",
			integer(0, 3, func(p *parser, n int) { p.TLS.VerifyMode = VerifyMode(n) })},
		{0, "ssl_ciphers", "list", "OpenSSL cipher list for TLS 1.2 and older",
			text(func(p *parser) *string { return &p.TLS.Ciphers })},
		{0, "ssl_min_version", "num", "oldest TLS: 0 (1.0), 1 (1.1), 2 (1.2, default) or 3 (1.3)", setMinVersion},
		{0, "ssl_session_cache", "", "no effect: clients can always resume TLS sessions by ticket",
			enable(func(p *parser) *bool { return &p.TLS.SessionCache })},

		{0, "temporary_ttl", "seconds", "evict items with a life of at most so long only if nothing else is left",
			setTemporaryTTL},

		{0, "hashpower", "num", "", unusedInteger(12, 32)},
		{0, "hash_algorithm", "name", "", ignore},
		{0, "slab_sizes", "list", "", ignore},
		{0, "drop_privileges", "", "", refuse("a system call filter is not supported; use -u and the service manager's sandbox")},
		{0, "sock_cookie_id", "num", "", refuseSocketCookie},
	}
	add := func(arg string, set setter, names ...string) {
		for _, name := range names {
			options = append(options, option{name: name, arg: arg, set: set})
		}
	}
	add("", ignore,
		"modern", "no_hashexpand",
		"slab_reassign", "no_slab_reassign", "slab_automove", "no_slab_automove", "no_chunked_items",
		"lru_maintainer", "no_lru_maintainer",
		"inline_ascii_resp", "no_inline_ascii_resp", "resp_obj_mem_limit",
		"relaxed_privileges", "no_drop_privileges", "ssl_kernel_tls")
	add("", func(p *parser, _ string) error { p.CrawlerOff = true; return nil }, "no_lru_crawler")
	add("", setNoModern, "no_modern")
	add("", func(p *parser, _ string) error { p.QueueConns = false; return nil }, "maxconns_fast")
	add("", func(p *parser, _ string) error { p.CrawlerOff = false; return nil }, "lru_crawler")
	add("num", unusedNumber,
		"slab_automove_ratio", "slab_automove_window", "slab_automove_freeratio", "slab_chunk_max",
		"lru_crawler_sleep", "lru_crawler_tocrawl", "hot_lru_pct", "warm_lru_pct",
		"hot_max_factor", "warm_max_factor", "tail_repair_time",
		"worker_logbuf_size", "ssl_wbuf_size")
	add("", ignore,
		"ext_wbuf_size", "ext_io_depth", "ext_item_age", "ext_low_ttl", "ext_drop_unread", "ext_compact_under",
		"ext_drop_under", "ext_max_sleep")
	add("", refuse("the built-in proxy is not supported"),
		"proxy_config", "proxy_arg", "proxy_uring", "proxy_memprofile")
	return append(options, flashOptions()...)
}

func setTemporaryTTL(p *parser, value string) error {
	seconds, err := parseNumber(value)
	p.TemporaryTTL = int(min(max(seconds, 0), math.MaxInt32))
	return err
}

// Firewall rules match on the cookie, so to run without it could open or close the wrong door.
func refuseSocketCookie(_ *parser, value string) error {
	if value == "0" {
		return nil
	}
	return errors.New("marking sockets for a firewall is not supported")
}
