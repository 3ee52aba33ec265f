package config

import (
	"slices"
	"strings"
	"testing"
)

type deployment struct {
	name, line string
	listeners  string
	settings   string // name=value pairs that `stats settings` must show
	warnings   int
}

func deployments() []deployment {
	const everywhere, loopback = "tcp :11211", "tcp 127.0.0.1:11211"
	return []deployment{
		{"Loki helm", "-m~8192 --extended=modern,track_sizes -I~5m -c~16384 -v -u~11211",
			everywhere, "maxbytes=8589934592 item_size_max=5242880 maxconns=16384 track_sizes=yes verbosity=1", 0},
		{"Loki helm, persistent", "-m~8192 --extended=modern,track_sizes,ext_path=/data/file:9G,ext_wbuf_size=16 -I~5m -c~16384 -v -u~11211",
			everywhere, "maxbytes=8589934592", 0},
		{"Loki, as memcached advises", "-m 6000 -I 2m -o ext_path=/disk/extstore:500G,ext_wbuf_size=32,ext_threads=10," +
			"ext_max_sleep=10000,slab_automove_freeratio=0.10,ext_recache_rate=0", everywhere, "item_size_max=2097152", 0},
		{"Wikimedia, flash", "-o modern,ext_item_size=176,ext_path=/srv/memcached/datafile:50G -t 28 -f 1.15", everywhere, "num_threads=28", 0},
		{"two flash files", "-m 70000 -I 8m -t 16 -o ext_path=/a/f:1700G,ext_path=/b/f:1700G,ext_page_size=256,ext_item_age=10," +
			"ext_wbuf_size=32,ext_threads=2", everywhere, "num_threads=16", 0},
		{"Mimir helm", "-m~8192 --extended=modern -I~1m -c~16384 -v -u~11211", everywhere, "item_size_max=1048576", 0},
		{"Mimir helm, old", "-m~512 -o modern -I~5m -c~16384 -v -u~11211", everywhere, "maxbytes=536870912", 0},
		{"Grafana jsonnet", "-m~1024 -I~1m -c~1024 -v --extended=modern,no_hashexpand", everywhere, "maxbytes=1073741824", 0},
		{"Mimir jsonnet", "-m~6144 -I~1m -c~1024 -v -c~4096", everywhere, "maxconns=4096", 0},
		{"Loki jsonnet", "-m~4096 -I~2m -c~1024 -v", everywhere, "item_size_max=2097152", 0},
		{"Tempo jsonnet", "-m~1024 -I~5m -c~4096 -v", everywhere, "maxconns=4096", 0},
		{"Tempo helm and Docker", "", everywhere,
			"maxbytes=67108864 tcpport=11211 udpport=0 inter=NULL evictions=on umask=700 cas_enabled=yes " +
				"binding_protocol=auto-negotiate ssl_min_version=tlsv1.2 ssl_keyformat=1 memory_file=(null)", 0},
		{"Bitnami image", "-u memcached -p 11211 -v -l 0.0.0.0 -S -m 128 -c 2000 -t 8 -I 8388608",
			"tcp 0.0.0.0:11211 binary", "auth_enabled_sasl=yes num_threads=8 item_size_max=8388608", 0},
		{"Bitnami chart", "-u memcached -p 11211 -v -e/cache-state/memory_file", everywhere, "memory_file=/cache-state/memory_file", 0},
		{"kolla-ansible", "-v -l 192.0.2.1 -p 11211 -c 5000 -U 0 -m 256", "tcp 192.0.2.1:11211", "maxconns=5000", 0},
		{"openstack-ansible, Debian", "-d -vv -U 0 -m 8192 -p 11211 -u memcache -l 127.0.0.1 -c 4096 -t 4", loopback, "verbosity=2", 0},
		{"openstack-ansible, RHEL", "-p 11211 -u memcached -m 1024 -c 4096 -U 0 -l 127.0.0.1 -t 4 -v", loopback, "udpport=0", 0},
		{"Zulip Docker", "-S", everywhere + " binary", "binding_protocol=binary", 0},
		{"Zulip puppet", "-d -m 512 -p 11211 -u nobody -l 127.0.0.1 " +
			"-o slab_reassign,slab_automove,lru_crawler,lru_maintainer,maxconns_fast,hash_algorithm=murmur3", loopback, "maxconns_fast=yes", 0},
		{"Sentry", "-I 1M", everywhere, "item_size_max=1048576", 0},
		{"Wikimedia", "-l 192.0.2.1 -l notls:localhost:11210 -p 11214 -m 4096 -u memcache -c 25000 -f 1.15 -D : -R 200 -o modern -t 16 " +
			"-Z -o ssl_chain_cert=/c.pem -o ssl_key=/k.pem -o ssl_ca_cert=/ca.pem -n 48",
			"tcp 192.0.2.1:11214 tls, tcp localhost:11210", "ssl_enabled=yes ssl_key=/k.pem reqs_per_event=200 detail_enabled=yes", 0},
		{"Wikimedia, socket", "-s /var/run/memcached/main -a 0666 -m 4096 -u memcache -c 25000 -f 1.15 -D : -R 200 -n 48",
			"unix /var/run/memcached/main", "umask=666", 0},
		{"MediaWiki", "-p 11211 -u nobody -m 89088 -c 25000 -l 192.0.2.1 -n 5 -f 1.05 -D : -o slab_reassign",
			"tcp 192.0.2.1:11211", "maxbytes=93415538688 growth_factor=1.05 chunk_size=5", 0},
		{"RHEL", "-p 11211 -u memcached -m 64 -c 1024 -l 127.0.0.1,::1,controller",
			loopback + ", tcp [::1]:11211, tcp controller:11211", "inter=127.0.0.1,::1,controller", 0},
		{"Debian", "-m 64 -p 11211 -u memcache -l 127.0.0.1 -l ::1 -P /var/run/memcached/memcached.pid",
			loopback + ", tcp [::1]:11211", "inter=127.0.0.1,::1", 0},
		{"Homebrew service", "-l localhost", "tcp localhost:11211", "inter=localhost", 0},
		{"Homebrew test", "--listen=127.0.0.1 --port=4000 --daemon --pidfile=/tmp/m.pid --user=brew", "tcp 127.0.0.1:4000", "tcpport=4000", 0},
	}
}

func TestDeployments(t *testing.T) {
	for _, d := range deployments() {
		t.Run(d.name, func(t *testing.T) {
			c := mustParse(t, d.line)
			if got := describe(c.Listeners); got != d.listeners {
				t.Errorf("listeners: got %s, want %s", got, d.listeners)
			}
			if len(c.Warnings) != d.warnings {
				t.Errorf("want %d warnings, got %q", d.warnings, c.Warnings)
			}
			for pair := range strings.FieldsSeq(d.settings) {
				name, value, _ := strings.Cut(pair, "=")
				if !slices.Contains(c.Settings(), Setting{name, value}) {
					t.Errorf("no %s in %v", pair, c.Settings())
				}
			}
		})
	}
}
