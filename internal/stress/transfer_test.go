package stress

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/warmshelf/warmshelf/internal/servertest"
)

// A trickle reads a little at a time.
type trickle struct{ net.Conn }

func (c trickle) Read(b []byte) (int, error) {
	time.Sleep(20 * time.Millisecond)
	return c.Conn.Read(b[:min(len(b), 16<<10)])
}

// Each reader has a version of its own, and together they pin most of the cache.
func TestSlowReadersKeepTheirVersionsThroughOverwritesAndAFlush(t *testing.T) {
	besiege(t, func(t *testing.T, s *siege) {
		const readers, repeats = 40, 8 // more than the sockets' buffers take
		var group errgroup.Group
		for id := range readers {
			key, c := fmt.Sprint("slow", id), s.dial()
			value := makeValue(key, 1, megabyte)
			must(t, s.good.set(key, 0, value))
			must(t, c.send(bytes.Repeat([]byte("gets "+key+"\r\n"), repeats)))
			_, err := c.in.Peek(1)
			must(t, err)
			group.Go(func() error {
				defer c.Close()
				first, _ := c.in.Peek(c.in.Buffered())
				c.in.Reset(io.MultiReader(bytes.NewReader(bytes.Clone(first)), io.LimitReader(trickle{c.TCPConn}, megabyte/2), c.TCPConn))
				for i := range repeats {
					got, _, err := c.receive(key)
					if got != nil && err == nil {
						_, err = versionOf(key, got)
					}
					if err != nil || i == 0 && !bytes.Equal(got, value) {
						return fmt.Errorf("reply %d for %s, of %d bytes: %v", i, key, len(got), err) //nolint:errorlint // err may be nil
					}
				}
				return nil
			})
			must(t, s.good.set(key, 0, makeValue(key, 2, megabyte)))
		}
		s.admin().Do("flush_all\r\n", "OK\r\n")
		must(t, s.good.fill(4500, 2, 16_000)) // reuses all memory that is free
		s.expectLastingService()
		must(t, group.Wait())
		if kicks := s.stat("stall_kicks"); kicks != 0 {
			t.Errorf("%d stall kicks", kicks)
		}
	})
}

func TestBusyLargeClientsStayWithinTheMemoryBound(t *testing.T) {
	besiege(t, func(t *testing.T, s *siege) {
		var group errgroup.Group
		for id := range 100 {
			c, choices := s.dial(), random(id)
			group.Go(func() (err error) {
				defer c.Close()
				for version := 1; version <= quickOrLong(4, 100) && err == nil; version++ {
					key := fmt.Sprint("busy", choices.IntN(200))
					if err = c.set(key, 0, makeValue(key, version, choices.IntN(megabyte))); err != nil {
						break
					}
					var got []byte
					if got, _, err = c.get(key); got != nil {
						_, err = versionOf(key, got)
					}
				}
				return err
			})
		}
		must(t, group.Wait())
	})
}

func TestManyLongRetrievalsAreAllAnswered(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		p := start(t, backend, "-m", "8")
		const hits = 40
		value := makeValue("k", 1, 10_000)
		must(t, p.dial().set("k", 0, value))
		line := []byte("get" + strings.Repeat(" k", hits) + strings.Repeat(" absent", 8000) + "\r\n")
		want := strings.Repeat(fmt.Sprintf("VALUE k 0 %d\r\n%s\r\n", len(value), value), hits) + "END\r\n"
		var clients []*client
		for range 200 {
			c := p.dial()
			must(t, c.send(line))
			clients = append(clients, c)
		}
		var group errgroup.Group
		for _, c := range clients {
			group.Go(func() error {
				got := make([]byte, len(want))
				if _, err := io.ReadFull(c.in, got); err != nil || string(got) == want {
					return err
				}
				return fmt.Errorf("got %.60q", got)
			})
		}
		must(t, group.Wait())
	})
}

func TestAnUploadBehindUnreadRepliesHoldsNoOtherUp(t *testing.T) {
	besiege(t, func(t *testing.T, s *siege) {
		must(t, s.good.set("medium", 0, noise[:40_000]))
		s.allowFor(60)
		s.connect(60, func(id int, c *client) {
			_ = c.SetReadBuffer(64 << 10) // or the kernel may take hundreds of replies for it
			for c.send([]byte("get medium medium medium\r\n"), fmt.Appendf(nil, "set unread%d 0 0 %d\r\n", id, megabyte), noise[:megabyte], []byte("\r\n")) == nil {
			}
		})
		s.awaitStandstill()
		s.expectLastingService()
	})
}

func TestWithoutEvictionStalledReadersCostOthersNothing(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		p := start(t, backend, "-m", "64", "-M", "-o", "read_buf_mem_limit=16")
		good, value := p.dial(), makeValue("k", 1, 10_000)
		must(t, good.set("k", 0, value))
		must(t, good.fill(4500, 1, 16_000))
		for range 200 {
			must(t, p.dial().send(bytes.Repeat([]byte("get k\r\n"), 1000)))
		}
		for range 20 {
			must(t, good.expectValue("k", value))
			time.Sleep(10 * time.Millisecond)
		}
		p.expectPeakWithin(valueBound + 8*mib)
	})
}
