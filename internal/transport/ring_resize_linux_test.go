package transport_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/internal/servertest"
)

// openRings counts the io_urings of this process.
func openRings(t *testing.T) (rings int) {
	files, err := filepath.Glob("/proc/self/fd/*")
	must(t, err)
	for _, file := range files {
		if target, _ := os.Readlink(file); target == "anon_inode:[io_uring]" {
			rings++
		}
	}
	return rings
}

func TestALoweredLimitFreesTheRingsAndLosesNoRequest(t *testing.T) {
	const threads = 16
	others := openRings(t)
	s := servertest.Start(t, "-m", "2048", "-t", "16")
	admin := s.Dial()
	if admin.Stats("settings")["io_backend"] != "io_uring" {
		t.Skip("the kernel refuses io_uring")
	}
	conns := make([]*servertest.Conn, threads)
	for i := range conns {
		conns[i] = s.Dial()
	}
	value := noise[:3000]
	request, reply := set("k", value)+"get k\r\n", "STORED\r\n"+hit("k", value)+"END\r\n"
	admin.Do(request, reply)

	// This client's replies fill its socket, so input that the ring has received for it stays unread.
	const gets = 12_000
	blocked := warmUp(warmUp(s.Dial()))
	blocked.Send(strings.Repeat("get k\r\n", gets))
	awaitFullSockets(t, admin)

	changeLimit := func(megabytes string, wantRings int) {
		for _, c := range conns {
			warmUp(c).Send(request[:1000])
		}
		admin.Do("cache_memlimit "+megabytes+"\r\n", "OK\r\n")
		servertest.Eventually(t, "the rings suit "+megabytes+" MiB", func() bool { return openRings(t)-others == wantRings })
		for _, c := range conns {
			c.Do(request[1000:], reply)
		}
	}
	changeLimit("64", 0)
	blocked.Expect(strings.Repeat(hit("k", value)+"END\r\n", gets))
	changeLimit("2048", threads)
	changeLimit("128", threads)
	changeLimit("64", 0)
}
