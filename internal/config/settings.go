package config

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// A Setting is one line of `stats settings`. Its value is never empty and has no white space.
type Setting struct{ Name, Value string }

// Settings lists the configuration under memcached's names and in its order, then our own options.
// For values that change while the server runs, such as MemoryLimit, call it on an updated copy.
func (c *Config) Settings() []Setting {
	itoa := strconv.Itoa
	settings := []Setting{
		{"maxbytes", strconv.FormatInt(c.MemoryLimit, 10)},
		{"maxconns", itoa(c.MaxConns)},
		{"tcpport", itoa(c.TCPPort)},
		{"udpport", itoa(c.UDPPort)},
		{"inter", cmp.Or(strings.Join(c.Addresses, ","), "NULL")},
		{"verbosity", itoa(c.Verbosity)},
		{"evictions", choose(c.DisableEvictions, "off", "on")},
		{"domain_socket", cmp.Or(c.UnixSocket, "NULL")},
		{"umask", strconv.FormatUint(uint64(c.UnixMode), 8)},
		{"shutdown_command", yesNo(c.EnableShutdown)},
		{"growth_factor", fmt.Sprintf("%.2f", c.GrowthFactor)},
		{"chunk_size", itoa(c.MinChunkSize)},
		{"num_threads", itoa(c.Threads)},
		{"stat_key_prefix", string(rune(c.PrefixDelimiter))},
		{"detail_enabled", yesNo(c.DetailStats)},
		{"reqs_per_event", itoa(c.RequestsPerEvent)},
		{"cas_enabled", yesNo(!c.DisableCAS)},
		{"tcp_backlog", itoa(c.Backlog)},
		{"binding_protocol", c.Protocol.String()},
		{"auth_enabled_sasl", yesNo(c.SASL)},
		{"auth_enabled_ascii", yesNo(c.AuthFile != "")},
		{"item_size_max", itoa(c.MaxItemSize)},
		{"maxconns_fast", yesNo(!c.QueueConns)},
		{"flush_enabled", yesNo(!c.DisableFlush)},
		{"dump_enabled", yesNo(!c.DisableDump)},
		{"idle_timeout", itoa(int(c.IdleTimeout / time.Second))},
		{"watcher_logbuf_size", itoa(c.WatcherBufferSize)},
		{"read_buf_mem_limit", strconv.FormatInt(c.BufferBudget, 10)},
		{"track_sizes", yesNo(c.TrackSizes)},
		{"ssl_enabled", yesNo(c.TLS.Enabled)},
		{"ssl_chain_cert", cmp.Or(c.TLS.ChainCert, "(null)")},
		{"ssl_key", cmp.Or(c.TLS.Key, "(null)")},
		{"ssl_verify_mode", [...]string{"0", "1", "3", "7"}[c.TLS.VerifyMode]}, // OpenSSL's flag bits
		{"ssl_keyformat", choose(c.TLS.KeyFormat == KeyDER, "2", "1")},
		{"ssl_ciphers", cmp.Or(c.TLS.Ciphers, "NULL")},
		{"ssl_ca_cert", cmp.Or(c.TLS.CACert, "NULL")},
		{"ssl_session_cache", yesNo(c.TLS.SessionCache)},
		{"ssl_min_version", tlsVersionNames()[cmp.Or(c.TLS.MinVersion, defaultTLSVersion)-tls.VersionTLS10]},
		{"memory_file", cmp.Or(c.MemoryFile, "(null)")},
		{"client_flags_size", "4"},
		{"lenient_counters", yesNo(c.LenientCounters)},
		{"compression", choose(c.NoCompression, "off", choose(c.DenseCompression, "dense", "fast"))},
		{"io_backend", string(c.IOBackend)},
	}
	for i := range settings {
		settings[i].Value = strings.Map(underscoreBlank, settings[i].Value)
	}
	return settings
}

// Monitors split a STAT line at spaces, and a line break in a path would end it.
func underscoreBlank(r rune) rune {
	if unicode.IsSpace(r) || unicode.IsControl(r) {
		return '_'
	}
	return r
}

func yesNo(b bool) string { return choose(b, "yes", "no") }

func choose(condition bool, ifTrue, ifFalse string) string {
	if condition {
		return ifTrue
	}
	return ifFalse
}
