package server_test

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestManyRestartsNeitherLengthenNorShortenALife(t *testing.T) {
	const life, downFor, restarts = 100 * time.Second, 123_456_789 * time.Nanosecond, 12
	r := newRestarter(t)
	r.wall = r.wall.Add(17 * time.Millisecond)
	r.start()
	r.Do("ms item 1 T100\r\na\r\nms held 1\r\na\r\ndelete held 100\r\nms last 1\r\na\r\nflush_all 200\r\n", "HD\r\nHD\r\nDELETED\r\nHD\r\nOK\r\n")
	for range restarts {
		r.restart(downFor)
	}
	r.running.Clock.Advance(life - restarts*downFor - time.Second/32)
	r.Do("mg item\r\nadd held 0 0 1\r\nb\r\n", "HD\r\nNOT_STORED\r\n")
	r.running.Clock.Advance(time.Second / 32)
	r.Do("mg item\r\nadd held 0 0 1\r\nb\r\n", "EN\r\nSTORED\r\n")
	r.running.Clock.Advance(life - time.Second/32)
	r.Do("mg last\r\n", "HD\r\n")
	r.running.Clock.Advance(time.Second / 32)
	r.Do("mg last\r\n", "EN\r\n")
}

func TestASmallerCacheKeepsTheNewestAndSaysHowMany(t *testing.T) {
	const count, newest = 2000, 500
	for _, args := range [][]string{{"-m", "8"}, {"-m", "8", "-M"}} {
		r := newRestarter(t).start("-m", "64")
		for i := range count {
			r.set(fmt.Sprint("k", i), numberedValue(i, 10_000))
		}
		r.expectValue("k0", numberedValue(0, 10_000))
		r.restart(0, args...)
		r.expectValue("k0", numberedValue(0, 10_000))
		kept := 0
		for i := range count {
			if r.Send(fmt.Sprintf("mg k%d\r\n", i)); r.Line() == "HD\r\n" {
				kept++
			} else if i >= count-newest {
				t.Fatalf("%v: item %d of %d is gone", args, i, count)
			}
		}
		r.stop()
		if want := fmt.Sprintf("items=%d expired_or_no_room=%d ", kept, count-kept); !strings.Contains(r.log.String(), want) {
			t.Errorf("%v: the log lacks %q:\n%s", args, want, &r.log)
		}
	}
}
