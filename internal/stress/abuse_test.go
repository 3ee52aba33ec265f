package stress

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/warmshelf/warmshelf/internal/servertest"
)

func TestHalfSentValues(t *testing.T) {
	besiege(t, func(t *testing.T, s *siege) {
		var sent atomic.Int64
		s.allowFor(1000)
		items := s.stat("curr_items")
		s.connect(1000, func(id int, c *client) {
			_ = c.send(fmt.Appendf(nil, "set half%d 0 0 %d\r\n", id, megabyte), noise[:megabyte/2])
			sent.Add(1)
		})
		eventually(t, "most have stalled", func() bool { return sent.Load() > 500 || s.stat("stall_kicks") > 0 })
		s.expectLastingService()
		eventually(t, "uploads are refused", func() bool { return s.stat("stall_kicks") > 0 })
		s.admin().Do("get half0 half1 half999\r\n", "END\r\n")
		if left := s.stat("curr_items"); left < items*2/3 {
			t.Errorf("%d of %d items are left", left, items)
		}
	})
}

func TestClientsThatNeverRead(t *testing.T) {
	for name, request := range map[string][]byte{
		"gigabytes":             bytes.Repeat([]byte("get big\r\n"), 5000),
		"one key 100,000 times": []byte("get" + strings.Repeat(" big", 100_000) + "\r\n"),
	} {
		t.Run(name, func(t *testing.T) {
			besiege(t, func(t *testing.T, s *siege) {
				if bytes.IndexByte(request, '\n') > 4096 {
					s.bound += lineBudget
				}
				s.connect(80, func(_ int, c *client) { _ = c.send(request) })
				s.awaitStandstill()
				s.expectLastingService()
			})
		})
	}
}

func TestLinesWithNoEnd(t *testing.T) {
	besiege(t, func(t *testing.T, s *siege) {
		s.bound += lineBudget
		filler := bytes.Repeat([]byte("endless "), 8<<10)
		var refused atomic.Int64
		const clients = 12
		s.connect(clients, func(id int, c *client) {
			defer refused.Add(1)
			s.abusers.Go(func() {
				for _, err := c.Write([]byte([]string{"get ", "set ", "x"}[id%3])); err == nil; {
					_, err = c.Write(filler)
				}
			})
			line, err := c.line()
			if line != "CLIENT_ERROR line too long" && line != "SERVER_ERROR out of memory reading request" {
				t.Errorf("got %q (%v)", line, err)
			}
			_ = c.Close()
		})
		s.expectLastingService()
		eventually(t, "all are refused", func() bool { return refused.Load() == clients })
	})
}

// Each client also resets its connection while the server is behind with its input.
func TestBinaryHeadersThatClaim4GiB(t *testing.T) {
	besiege(t, func(t *testing.T, s *siege) {
		const opSet, keyLen, extrasLen = 1, 3, 8
		header := [24 + extrasLen + keyLen]byte{0x80, opSet, 0, keyLen, extrasLen, 0, 0, 0, 0xff, 0xff, 0xff, 0xff}
		s.repeat(4, 40, func(_ *rand.Rand, c *client) {
			_ = c.send(header[:], noise)
			var reply [24]byte
			_, err := io.ReadFull(c.in, reply[:])
			if s.over.Err() == nil && (err != nil || reply[0] != 0x81 || reply[7] == 0) {
				t.Errorf("got % x (%v), want an error reply", reply, err)
			}
		})
	})
}

func TestRandomBytes(t *testing.T) {
	besiege(t, func(t *testing.T, s *siege) {
		s.repeat(8, 200, func(choices *rand.Rand, c *client) {
			first := []string{"", "\x80", "get ", "ms k 100 ", "set k 0 0 5000\r\n"}[choices.IntN(5)]
			s.abusers.Go(func() { _, _ = io.Copy(io.Discard, c.TCPConn) })
			if choices.IntN(2) == 0 {
				_ = c.SetLinger(-1)
			}
			_ = c.send([]byte(first), noise[choices.IntN(mib):][:choices.IntN(100_000)])
			time.Sleep(time.Millisecond) // lets the server get into it
		})
	})
}

func TestConnectionFlood(t *testing.T) {
	besiege(t, func(t *testing.T, s *siege) {
		const clients, limit = 1500, 1024
		s.allowFor(limit)
		room := limit - s.stat("curr_connections")
		var admitted []*client
		for range clients {
			c := s.dial()
			if reply, err := c.ask("mn\r\n"); reply == "MN" {
				admitted = append(admitted, c)
			} else if reply != "ERROR Too many open connections" {
				t.Fatalf("got %q (%v)", reply, err)
			}
		}
		if rejected := s.stat("rejected_connections"); int64(len(admitted)) != room || rejected != clients-room {
			t.Errorf("%d were admitted and %d rejected, with room for %d", len(admitted), rejected, room)
		}
		s.expectService()
		for _, c := range admitted {
			must(t, c.Close())
		}
		eventually(t, "there is room again", func() bool { return s.stat("curr_connections") == limit-room })
		s.repeat(8, 1000, func(_ *rand.Rand, c *client) { _, _ = c.ask("mn\r\n") })
	})
}

// Descriptors are reused all the time here, so each client also checks that its reply is its own.
func TestResetsInMidReply(t *testing.T) {
	besiege(t, func(t *testing.T, s *siege) {
		s.repeat(8, 200, func(choices *rand.Rand, c *client) {
			key := fmt.Sprint("reset", choices.Uint64())
			err := c.roundTrip(key, 1, 5000)
			if err == nil && choices.IntN(2) == 0 {
				err = warmUp(c)
			}
			if err != nil && s.over.Err() == nil {
				t.Error(err)
			}
			_ = c.send(bytes.Repeat([]byte([]string{"get big\r\n", "get " + key + "\r\n"}[choices.IntN(2)]), 500))
			_, _ = c.in.Discard(choices.IntN(100_000))
		})
	})
}

func TestRunningOutOfDescriptors(t *testing.T) {
	besiege(t, func(t *testing.T, s *siege) {
		const spare = 20
		s.limit(syscall.RLIMIT_NOFILE, uint64(s.openFiles()+spare))
		var clients []*client
		for range 3 * spare {
			clients = append(clients, s.dial())
		}
		eventually(t, "accepting pauses", func() bool { return s.stat("accepting_conns") == 0 })
		s.awaitLog(syscall.EMFILE.Error())
		s.expectService()

		const rest = 300 * time.Millisecond
		eventually(t, "the server rests", func() bool {
			before := s.cpuTime()
			time.Sleep(rest)
			return s.cpuTime()-before < rest/10
		})
		if n := strings.Count(s.log(), "cannot accept"); n > 5 {
			t.Errorf("the log complains %d times", n)
		}
		for _, c := range clients { // each makes room for one that has waited
			must(t, c.sync())
			must(t, c.Close())
		}
		eventually(t, "accepting resumes", func() bool { return s.stat("accepting_conns") == 1 })
	})
}

func TestPipeliningWithoutPause(t *testing.T) {
	besiege(t, func(t *testing.T, s *siege) {
		const threads = 4 // so that one of them shares the good client's
		batch := bytes.Repeat([]byte("get absent\r\n"), 50_000)
		s.connect(threads, func(_ int, c *client) {
			s.abusers.Go(func() { _, _ = io.Copy(io.Discard, c.TCPConn) })
			for c.send(batch) == nil {
			}
		})
		eventually(t, "the flood is on", func() bool { return s.stat("get_misses") > 100_000 })
		for version := range 20 {
			must(t, s.good.roundTrip("single", version, 100))
		}
		s.expectLastingService()
	})
}

func TestGoodClientsWhoseValuesTogetherExceedTheCache(t *testing.T) {
	besiege(t, func(t *testing.T, s *siege) {
		clients, rounds := quickOrLong(150, 500), quickOrLong(1, 10)
		value := makeValue("shared", 1, megabyte)
		set := fmt.Appendf(nil, "set shared 0 0 %d\r\n", megabyte)
		// Some follow their value with enough requests to need a large buffer of their own.
		tails := [][]byte{[]byte("\r\ngets shared\r\n"), []byte("\r\ngets shared\r\n" + strings.Repeat("delete absent noreply\r\n", 1000))}
		var group errgroup.Group
		gate := make(chan struct{})
		for id := range clients {
			c := s.dial()
			if id%2 == 0 {
				must(t, warmUp(c))
			}
			group.Go(func() (err error) {
				defer c.Close()
				<-gate
				for i := 0; i < rounds && err == nil; i++ {
					err = c.send(set, value[:megabyte/2])
					time.Sleep(30 * time.Millisecond) // as a network would, so that the uploads overlap
					err = errors.Join(err, c.send(value[megabyte/2:], tails[id/2%2]), c.expect("STORED"))
					if got, _, getErr := c.receive("shared"); err == nil && !bytes.Equal(got, value) {
						err = errors.Join(fmt.Errorf("got %d other bytes", len(got)), getErr)
					}
				}
				return err
			})
		}
		close(gate)
		must(t, group.Wait())
		if kicks := s.stat("stall_kicks"); kicks != 0 {
			t.Errorf("%d stall kicks", kicks)
		}
	})
}

// The server is stopped so that input and reset reach it together. No reply is due, whose
// failure would give the reset away.
func TestAResetRightBehindInputIsNoticed(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		p := start(t, backend)
		for _, size := range []int{1, 10_000, 60_000, 150_000, 300_000} {
			c := p.dial()
			for range 3 { // lets the socket's buffer grow
				must(t, c.set("k", 0, noise[:megabyte]))
			}
			must(t, errors.Join(warmUp(c), c.SetLinger(0)))
			p.signal(syscall.SIGSTOP)
			time.Sleep(5 * time.Millisecond)
			must(t, errors.Join(c.send([]byte("set k 0 0 2000000 noreply\r\n"), noise[:size]), c.Close()))
			p.signal(syscall.SIGCONT)
			eventually(t, fmt.Sprint("the reset after ", size, " bytes is noticed"), func() bool { return p.stat("curr_connections") == 1 })
		}
	})
}
