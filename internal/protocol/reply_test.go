package protocol

import (
	"fmt"
	"strings"
	"testing"
)

func storeLong(t *testing.T, c *client, keys, size int) (get string) {
	get = "get"
	for n := range keys {
		if got := c.send(t, fmt.Appendf(nil, "set %d 0 0 %d\r\n%s\r\n", n, size, strings.Repeat("v", size)), 0); string(got) != "STORED\r\n" {
			t.Fatalf("got %q", got)
		}
		get += fmt.Sprint(" ", n)
	}
	return get + "\r\n"
}

// pin feeds a new session, which then takes none of its reply.
func pin(t *testing.T, c *client, request string) (bodies int) {
	var s Session
	c.svc.Open(&s, c.session.conn, c.svc.Config.Protocol)
	_, reply, _ := c.Feed(&s, []byte(request), make([]byte, 0, 256<<10))
	for _, in := range reply.Bodies {
		t.Cleanup(in.Body.Close)
	}
	return len(reply.Bodies)
}

func TestAReplyTakesSeveralLongValuesWithinBounds(t *testing.T) {
	for _, test := range []struct{ keys, size, want int }{{8, 100_000, 8}, {40, 17_000, maxBodies}, {8, 400_000, 3}} {
		c := newClient(t, nil)
		if got := pin(t, c, storeLong(t, c, test.keys, test.size)); got != test.want {
			t.Errorf("a get of %d values of %d bytes pinned %d, want %d", test.keys, test.size, got, test.want)
		}
	}
}

func TestAReplyTakesOneLongValueWhileRequestsHoldMuchOfTheCache(t *testing.T) {
	c := newClient(t, nil, "-m", "6")
	get := storeLong(t, c, 10, 100_000)
	if first, second := pin(t, c, get), pin(t, c, get); first != 9 || second != 1 {
		t.Errorf("two clients pinned %d and %d values", first, second)
	}
}
