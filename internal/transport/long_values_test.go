package transport_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/internal/servertest"
)

func awaitFullSockets(t *testing.T, admin *servertest.Conn) {
	hits, polls := int64(0), 0
	servertest.Eventually(t, "no more gets are answered", func() bool {
		if now := admin.Stat("get_hits"); now != hits {
			hits, polls = now, 0
		}
		polls++
		return hits > 0 && polls > 10
	})
}

func TestALateReaderOfManyLongValuesGetsEachAsItWasWhenItsGetRan(t *testing.T) {
	eachWay(t, nil, func(t *testing.T, dial func() *servertest.Conn) {
		c := warmUp(dial())
		var requests, replies strings.Builder
		get, hits := "get", ""
		for n := range 40 {
			// Some have no tail, and some are too short to be pinned.
			key, value := fmt.Sprint(n), noise[n:][:[]int{16 << 10, 100, 17_000, 40_000, 32<<10 - 1, 150_000}[n%6]]
			c.Do(set(key, value), "STORED\r\n")
			get, hits = get+" "+key, hits+hit(key, value)
		}
		c.Do(set("changing", noise[:20_000]), "STORED\r\n")
		for n := range 8 { // more than the sockets take
			fmt.Fprintf(&requests, "%s changing\r\nappend changing 0 0 1\r\n%s\r\n", get, noise[20_000+n:][:1])
			replies.WriteString(hits + hit("changing", noise[:20_000+n]) + "END\r\nSTORED\r\n")
		}
		c.Send(requests.String())
		awaitFullSockets(t, dial())
		c.Expect(replies.String())
	})
}

func TestACacheThatMayNotEvictReusesAValueThatTheSamePipelineRead(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		s := servertest.Start(t, backend, "-M", "-m", "4", "-t", "1")
		c := s.Dial()
		value := noise[:48<<10]
		for n, reply := 0, "STORED\r\n"; reply == "STORED\r\n"; n++ {
			c.Send(set(fmt.Sprint(n), value))
			reply = c.Line()
		}
		for n, reply := 0, "STORED\r\n"; reply == "STORED\r\n"; n++ {
			c.Send(set(fmt.Sprint("filler", n), noise[:1000]))
			reply = c.Line()
		}
		// A new connection reads all of this at once.
		s.Dial().Do("get 0 1\r\ndelete 0\r\ndelete 1\r\n"+set("new", value), hit("0", value)+hit("1", value)+"END\r\nDELETED\r\nDELETED\r\nSTORED\r\n")
	})
}

func TestUploadsThatPauseAndEndInAnyOrderAreAnswered(t *testing.T) {
	eachWay(t, []string{"-t", "1"}, func(t *testing.T, dial func() *servertest.Conn) {
		admin, clients := dial(), []*servertest.Conn{dial(), dial(), dial()}
		for round, held := range []int{0, 1, 2, 3, 70_000, 300_000} {
			value := noise[round:][:500_000]
			request := set("k", value)
			before, first := admin.Stat("bytes_read"), 10_000
			for _, part := range []string{request[:first], request[first : len(request)-held]} {
				for _, c := range clients {
					c.Send(part)
				}
			}
			servertest.Eventually(t, "what has come is read", func() bool {
				before += int64(len("stats \r\n"))
				return admin.Stat("bytes_read") >= before+int64(len(clients)*(len(request)-held))
			})
			for i := range clients {
				c := clients[(i+round)%len(clients)]
				c.Do(request[len(request)-held:], "STORED\r\n")
				c.Do("mn\r\n", "MN\r\n")
			}
			admin.Do("get k\r\n", hit("k", value)+"END\r\n")
		}
	})
}
