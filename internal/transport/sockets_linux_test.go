package transport_test

import (
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/host"
	"github.com/warmshelf/warmshelf/internal/server"
	"github.com/warmshelf/warmshelf/internal/servertest"
)

// container has a memory limit of so many MiB.
type container int64

func (c container) Limits() host.Limits  { return host.Limits{Memory: int64(c) << 20} }
func (container) OtherTasks(int) int64   { return 0 }
func (container) UsedCPU() time.Duration { return 0 }

// socketOptions reads an option of each client's socket in the server, which shares this process.
func socketOptions(t *testing.T, admin *servertest.Conn, level, option int) map[int]int {
	counts := map[int]int{}
	for name, state := range admin.Stats("conns") {
		id, isState := strings.CutSuffix(name, ":state")
		if !isState || state == "conn_listening" {
			continue
		}
		fd, err := strconv.Atoi(id)
		must(t, err)
		value, err := unix.GetsockoptInt(fd, level, option)
		must(t, err)
		counts[value]++
	}
	return counts
}

func TestWithoutALimitOnlyUnsentBytesAreBounded(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		s := servertest.StartWith(t, server.Options{Host: container(0)}, backend)
		admin := s.Dial()
		for range 99 {
			s.Dial().Do("mn\r\n", "MN\r\n")
		}
		unsent := socketOptions(t, admin, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT)
		received := socketOptions(t, admin, unix.SOL_SOCKET, unix.SO_RCVBUF)
		if unsent[128<<10] != 100 || received[64<<10] > 0 {
			t.Errorf("the marks are %v, and the receive buffers %v", unsent, received)
		}
	})
}

func TestOnlyAClientThatHasReadMuchAndHasRoomMayLeaveMoreUnsent(t *testing.T) {
	for limit, want := range map[container]int{0: 1, 64 + 16 + 6: 0} {
		s := servertest.StartWith(t, server.Options{Host: limit}, "-oio_backend=epoll", "-m", "64")
		admin, reader, value := s.Dial(), s.Dial(), noise[:1_000_000]
		admin.Do(set("k", value), "STORED\r\n")
		must(t, reader.Conn.(*net.TCPConn).SetReadBuffer(256<<10)) // so that no socket takes a value at once
		for range 5 {
			reader.Do(strings.Repeat("mg k v\r\n", 8), strings.Repeat("VA 1000000\r\n"+value+"\r\n", 8))
		}
		if marks := socketOptions(t, admin, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT); marks[1<<20] != want {
			t.Errorf("in a limit of %d MiB the marks are %v", limit, marks)
		}
	}
}

func TestUnderALimitBuffersShrinkAndTheCacheLendsTheRest(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		s := servertest.StartWith(t, server.Options{Host: container(64 + 16 + 6)}, backend, "-m", "64")
		admin, value := s.Dial(), noise[:1_000_000]
		admin.Do(set("k", value), "STORED\r\n")
		readers := make([]*servertest.Conn, 99)
		for i := range readers {
			readers[i] = s.Dial()
			readers[i].Do("mn\r\n", "MN\r\n")
		}
		servertest.Eventually(t, "old and new sockets are small", func() bool {
			return socketOptions(t, admin, unix.SOL_SOCKET, unix.SO_RCVBUF)[64<<10] == 100
		})
		if borrowed := admin.Stat("connection_borrowed_bytes"); borrowed != 0 {
			t.Errorf("idle connections that fit have borrowed %d bytes", borrowed)
		}
		for _, c := range readers {
			c.Send(strings.Repeat("get k\r\n", 8))
		}
		servertest.Eventually(t, "the cache lends", func() bool { return admin.Stat("connection_borrowed_bytes") >= 8<<20 })
		if limit := admin.Stat("limit_maxbytes"); limit != 64<<20 {
			t.Errorf("the limit shows as %d", limit)
		}
		for _, c := range readers[:3] {
			c.Expect(strings.Repeat(hit("k", value)+"END\r\n", 8))
			c.Do(set("other", value), "STORED\r\n")
		}
	})
}
