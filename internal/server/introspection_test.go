package server_test

import (
	"crypto/tls"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/certs/certstest"
	"github.com/warmshelf/warmshelf/internal/servertest"
)

func expectStats(t *testing.T, got map[string]string, want string) {
	t.Helper()
	for _, pair := range strings.Fields(want) {
		if name, value, _ := strings.Cut(pair, "="); got[name] != value {
			t.Errorf("%s is %q, want %s", name, got[name], value)
		}
	}
}

func storeQuietly(conn *servertest.Conn, prefix string, count, size int) {
	var batch strings.Builder
	value := strings.Repeat("v", size)
	for i := range count {
		fmt.Fprintf(&batch, "set %s%d 0 0 %d noreply\r\n%s\r\n", prefix, i, size, value)
	}
	conn.Do(batch.String()+"mn\r\n", "MN\r\n")
}

func TestStatsAreTrue(t *testing.T) {
	srv := servertest.Start(t, "-I", "1k", "-c", "77")
	conn := srv.Dial()
	request := "set a 0 0 1\r\n1\r\nset b 0 1 1\r\n1\r\nget a none\r\nincr a 1\r\ndecr none 1\r\ncas a 0 0 1 0\r\n1\r\n" +
		"touch a 0\r\ndelete none\r\nadd c 0 0 1025 noreply\r\n" + strings.Repeat("v", 1025) + "\r\n"
	reply := "STORED\r\nSTORED\r\nVALUE a 0 1\r\n1\r\nEND\r\n2\r\nNOT_FOUND\r\nEXISTS\r\nTOUCHED\r\nNOT_FOUND\r\n"
	conn.Do(request+"mn\r\n", reply+"MN\r\n")
	expectStats(t, conn.Stats(""), fmt.Sprint("version=1.6.45 cmd_get=2 cmd_set=3 cmd_touch=1 get_hits=1 get_misses=1",
		" incr_hits=1 decr_misses=1 cas_badval=1 delete_misses=1 store_too_large=1 curr_items=2 total_items=2 bytes=32",
		" curr_connections=1 total_connections=1 max_connections=77 limit_maxbytes=67108864 uptime=0",
		" bytes_read=", len(request+"mn\r\nstats \r\n"), " bytes_written=", len(reply+"MN\r\n")))

	srv.Clock.Advance(5 * time.Second)
	servertest.Eventually(t, "the unread item to be reclaimed", func() bool { return conn.Stats("")["curr_items"] == "1" })
	expectStats(t, conn.Stats("items"), "items:1:number=1 items:1:age=5 items:1:mem_requested=14 items:1:expired_unfetched=1"+
		" items:1:number_cold=1 items:1:number_hot=0 items:1:hits_to_cold=1")
	expectStats(t, conn.Stats("slabs"), "1:chunk_size=96 1:chunks_per_page=10922 1:used_chunks=1 1:get_hits=1 1:cmd_set=3 1:cas_badval=1 active_slabs=1")
	conn.Do("stats reset\r\ncache_memlimit 32\r\nverbosity 1\r\n", "RESET\r\nOK\r\nOK\r\n")
	expectStats(t, conn.Stats(""), "cmd_get=0 total_items=0 curr_items=1 uptime=5")
	expectStats(t, conn.Stats("settings"), "maxbytes=33554432 verbosity=1 item_size_max=1024 oldest=0")
	conn.Do("flush_all 60\r\n", "OK\r\n")
	expectStats(t, conn.Stats("settings"), "oldest=65")

	self := ""
	conns := conn.Stats("conns")
	for name, value := range conns {
		if value == "tcp:"+conn.LocalAddr().String() {
			self = strings.TrimSuffix(name, "addr")
		}
	}
	expectStats(t, conns, self+"listen_addr=tcp:"+srv.Addr()+" "+self+"state=conn_parse_cmd")
}

func TestEveryClassHasAnAge(t *testing.T) {
	srv := servertest.Start(t, "-m", "8")
	conn := srv.Dial()
	storeQuietly(conn, "small", 5000, 500)
	storeQuietly(conn, "large", 1, 3000) // far from the old end of any queue
	srv.Clock.Advance(7 * time.Second)
	expectStats(t, conn.Stats("items"), "items:7:number=5000 items:7:age=7 items:11:number=1 items:11:age=7")
}

func TestTLSStatistics(t *testing.T) {
	files := certstest.New(t)
	srv := servertest.Start(t, append(files.Args(), "-o", "ssl_session_cache")...)
	settings := files.ClientConfig()
	settings.ServerName, settings.ClientSessionCache = "localhost", tls.NewLRUClientSessionCache(1)
	dial := func() (socket, secured *servertest.Conn) {
		socket = srv.Dial()
		secured = servertest.Wrap(t, tls.Client(socket.Conn, settings))
		secured.Do("mn\r\n", "MN\r\n")
		return socket, secured
	}
	_, conn := dial()
	resumed, _ := dial()
	resumed.Send("this is no TLS record")
	_ = srv.Dial().Close() // a TCP health check
	srv.Dial().Send("get k\r\n")
	servertest.Eventually(t, "the other connections to end", func() bool {
		report := conn.Stats("")
		return report["total_connections"] == "4" && report["curr_connections"] == "1"
	})
	expectStats(t, conn.Stats(""), "ssl_new_sessions=1 ssl_proto_errors=2 ssl_handshake_errors=1")
}

func TestTheMemoryLimitShrinksAndGrowsWhileServing(t *testing.T) {
	conn := servertest.Start(t, "-m", "32").Dial()
	bytes := func() int {
		n, _ := strconv.Atoi(conn.Stats("")["bytes"])
		return n
	}
	storeQuietly(conn, "a", 25_000, 1000)
	conn.Do("cache_memlimit 8\r\n", "OK\r\n")
	servertest.Eventually(t, "the cache to shrink", func() bool { return bytes() <= 8<<20 })
	conn.Do("cache_memlimit 64\r\n", "OK\r\n")
	if storeQuietly(conn, "b", 45_000, 1000); bytes() < 45_000_000 {
		t.Fatalf("%d bytes after growing", bytes())
	}
}

func TestADumpListsEveryLastingItemWhileOthersWrite(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		srv := servertest.Start(t, backend)
		dumper, writer := srv.Dial(), srv.Dial()
		const count = 100_000
		storeQuietly(writer, "lasting", count, 1)
		dumper.Do("lru_crawler metadump all\r\n", "OK\r\n")
		seen := map[string]bool{}
		for line := dumper.Line(); line != "END\r\n"; line = dumper.Line() {
			key, _, _ := strings.Cut(line, " ")
			if !strings.HasPrefix(key, "key=lasting") {
				continue
			}
			if seen[key] {
				t.Fatalf("%s is listed twice", key)
			}
			if seen[key] = true; len(seen)%10_000 == 1 {
				storeQuietly(writer, fmt.Sprint("passing", len(seen)), 10_000, 1)
			}
		}
		if len(seen) != count {
			t.Fatalf("%d of %d items were listed", len(seen), count)
		}
		writer.Do("delete_prefix lasting\r\n", fmt.Sprintf("DELETED %d\r\n", count))
	})
}

func TestWatchersSeeTheirTopics(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		srv := servertest.Start(t, backend, "-m", "2")
		items, evictions, conns := srv.Dial(), srv.Dial(), srv.Dial()
		items.Do("watch fetchers mutations deletions\r\n", "OK\r\n")
		evictions.Do("watch evictions\r\n", "OK\r\n")
		conns.Do("watch connevents\r\n", "OK\r\n")
		expect := func(watcher *servertest.Conn, pattern string) {
			t.Helper()
			if line := watcher.Line(); !regexp.MustCompile(`^ts=\d+\.\d{6} gid=\d+ type=` + pattern + `\n$`).MatchString(line) {
				t.Fatalf("got %q, want %s", line, pattern)
			}
		}
		client := srv.Dial()
		client.Do("set a,\x1b 0 9 1\r\n1\r\nget z\r\nmd a,\x1b\r\n", "STORED\r\nEND\r\nHD\r\n")
		expect(items, `item_store key=a%2C%1B status=stored cmd=set ttl=9 clsid=1 cfd=\d+ size=1`)
		expect(items, `item_get key=z status=not_found clsid=0 cfd=\d+ size=0`)
		expect(items, `deleted key=a%2C%1B cmd=md clsid=1 size=1`)
		client.Do("mg m N9\r\nmd m I\r\nms m 2 MA\r\nab\r\n", "HD W\r\nHD\r\nHD\r\n")
		expect(items, `item_get key=m status=not_found clsid=0 cfd=\d+ size=0`)
		expect(items, `item_store key=m status=stored cmd=append ttl=9 clsid=1 cfd=\d+ size=2`)
		storeQuietly(client, "k", 100, 50_000)
		expect(evictions, `eviction key=k\d+ fetch=no ttl=-1 la=0 clsid=20 size=50000`)
		client.Send("quit\r\n")
		expect(conns, `conn_new rip=127.0.0.1 rport=\d+ transport=tcp cfd=\d+`)
		_ = client.Close()
		expect(conns, `conn_close rip=127.0.0.1 rport=\d+ transport=tcp reason=normal cfd=\d+`)
		browser := srv.Dial()
		browser.Send("GET / HTTP/1.1\r\n")
		browser.ExpectClosed()
		_ = browser.Close()
		expect(conns, `conn_new .*`)
		expect(conns, `conn_close rip=127.0.0.1 rport=\d+ transport=tcp reason=error cfd=\d+`)
	})
}

func TestASlowWatcherLosesLinesAndIsTold(t *testing.T) {
	srv := servertest.Start(t, "-o", "watcher_logbuf_size=1")
	watcher, client := srv.Dial(), srv.Dial()
	watcher.Do("watch mutations\r\n", "OK\r\n")
	const count = 20_000
	storeQuietly(client, "k", count, 1)
	seen, skipped := 0, 0
	for seen+skipped < count {
		var n int
		if _, err := fmt.Sscanf(watcher.Line(), "skipped=%d\n", &n); err != nil {
			seen++
		}
		skipped += n
	}
	expectStats(t, client.Stats(""), fmt.Sprint("log_watchers=1 log_worker_written=", count, " log_watcher_sent=", seen, " log_watcher_skipped=", skipped))
	if _ = watcher.Close(); skipped == 0 {
		t.Fatal("no line was lost")
	}
	servertest.Eventually(t, "the watcher to go", func() bool { return client.Stats("")["log_watchers"] == "0" })
}

func TestShutdownCommand(t *testing.T) {
	srv := servertest.Start(t, "-A")
	conn := srv.Dial()
	conn.Do("shutdown now\r\nshutdown graceful\r\n", "CLIENT_ERROR invalid shutdown mode\r\n")
	conn.ExpectClosed()
	select {
	case <-srv.ShutdownRequested():
	default:
		t.Fatal("no shutdown was requested")
	}
}
