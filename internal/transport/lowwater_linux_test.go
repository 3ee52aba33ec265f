package transport_test

import (
	"testing"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/servertest"
)

// highestLowWater looks at the server's sockets, which are in this process.
func highestLowWater() (highest int) {
	for fd := range 1024 {
		if mark, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVLOWAT); err == nil {
			highest = max(highest, mark)
		}
	}
	return highest
}

func TestTheLowWaterMarkLastsOnlyWhileAnUploadIsQuick(t *testing.T) {
	s := servertest.Start(t, "-t", "1", "-oio_backend=epoll")
	request := set("k", noise[:500_000])
	s.Dial().Send(request[:10_000]) // the thread's other transfer
	c := s.Dial()
	c.Send(request[:10_000])
	servertest.Eventually(t, "the mark is raised", func() bool {
		c.Do(request[10_000:], "STORED\r\n")
		c.Send(request[:10_000])
		for range 20 {
			if highestLowWater() > 1 {
				return true
			}
		}
		return false
	})
	servertest.Eventually(t, "the mark is lowered", func() bool { return highestLowWater() == 1 })
	c.Do(request[10_000:], "STORED\r\n")
}
