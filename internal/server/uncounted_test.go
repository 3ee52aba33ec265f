package server_test

import (
	"testing"

	"github.com/warmshelf/warmshelf/internal/servertest"
)

func TestOnlyAHintedPeekIsUncounted(t *testing.T) {
	conn := servertest.Start(t).Dial()
	conn.Do("stats detail on\r\nset a:k 0 0 1\r\nv\r\n", "OK\r\nSTORED\r\n")
	var want int64
	for _, step := range []struct {
		flags  string
		counts int64
	}{{"u Luncounted", 0}, {"u", 1}, {"Luncounted", 1}, {"u Lroute", 1}, {"Luncounted u", 0}} {
		conn.Do("mg a:k v "+step.flags+"\r\nmg a:none v "+step.flags+"\r\n", "VA 1\r\nv\r\nEN\r\n")
		if want += step.counts; conn.Stat("get_hits") != want || conn.Stat("get_misses") != want {
			t.Errorf("after %s: %d hits and %d misses, want %d", step.flags, conn.Stat("get_hits"), conn.Stat("get_misses"), want)
		}
	}
	conn.Do("stats detail dump\r\n", "PREFIX a get 6 hit 3 set 1 del 0\r\nEND\r\n")
}
