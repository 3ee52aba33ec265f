package warmshelftest_test

import (
	"net"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/servertest"
	"github.com/warmshelf/warmshelf/warmshelftest"
)

func TestAdvanceClosesNoConnection(t *testing.T) {
	s := warmshelftest.Start(t, "-o", "idle_timeout=60")
	dial := func() *servertest.Conn {
		conn, err := net.Dial("tcp", s.Addr())
		if err != nil {
			t.Fatal(err)
		}
		c := servertest.Wrap(t, conn)
		c.Do("mn\r\n", "MN\r\n")
		return c
	}
	idle := dial()
	s.Advance(time.Hour)
	dial() // which has the server look for idle connections, if their time is up
	idle.Do("mn\r\n", "MN\r\n")
}
