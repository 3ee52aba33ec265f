package stress

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/warmshelf/warmshelf/internal/certs/certstest"
	"github.com/warmshelf/warmshelf/internal/servertest"
)

const flashBuffers = 4 * mib // of one file

func flashArg(t *testing.T, size string) string {
	return "-oext_path=" + filepath.Join(t.TempDir(), "flash") + ":" + size
}

// displace stores values that cannot be compressed, so that all else is pushed out to flash.
func displace(c *client, round int) error {
	const count, size = 40, 10_000
	var batch []byte
	for i := round * count; i < (round+1)*count; i++ {
		batch = fmt.Appendf(batch, "set displace%d 0 0 %d noreply\r\n%s\r\n", i*7%1000+i%3*1000, size, noise[i:][:size])
	}
	return errors.Join(c.send(batch), c.sync())
}

func TestLinearizabilityWithFlash(t *testing.T) {
	servertest.EachBackend(t, func(t *testing.T, backend string) {
		for run, threads := range quickOrLong([]int{4}, []int{1, 2, 4, 16}) {
			p := startSmall(t, threads, backend, flashArg(t, "24m"), "-oext_item_size=0")
			p.admin().Do("cache_memlimit 8\r\n", "OK\r\n")
			checkLinearizability(p, evictingModel, run, displace)
			if p.stat("get_extstore") == 0 || p.stat("extstore_page_allocs") <= 24 || p.stat("miss_from_extstore") != 0 {
				t.Errorf("flash was not read, not used again, or wrong: %v", p.admin().Stats(""))
			}
		}
	})
}

// An acknowledged write is never undone: whatever comes back after a kill or a stop is the last version.
func TestKillsAtRandomMomentsLeaveNothingStaleOnFlash(t *testing.T) {
	const keys, size = 1500, 10_000
	args, choices := []string{"-m", "8", "-e", restartFile(t), flashArg(t, "32m")}, random(0)
	var acknowledged [keys]int
	wasClean, version := false, 0
	for round := range quickOrLong(8, 200) {
		p := start(t, args...)
		c, hits := p.dial(), 0
		for i, last := range acknowledged {
			value, _, err := c.get(numberedKey(i))
			if must(t, err); value == nil {
				continue
			}
			got, err := versionOf(numberedKey(i), value)
			if hits++; err != nil || got != last && got != version { // the last one may have lacked only its reply
				t.Fatalf("round %d: key %d has version %d after %d (%v)", round, i, got, last, err)
			}
			acknowledged[i] = got
		}
		if wasClean && p.stat("get_extstore") == 0 {
			t.Fatalf("round %d: %d items came back, %d from flash", round, hits, p.stat("get_extstore"))
		}
		version++
		must(t, c.fill(keys, version, size))
		for i := range acknowledged {
			acknowledged[i] = version
		}
		var writing sync.WaitGroup
		writing.Go(func() {
			for order := random(round + 1); ; {
				i := order.IntN(keys)
				if version++; c.set(numberedKey(i), 0, makeValue(numberedKey(i), version, size)) != nil {
					return
				}
				acknowledged[i] = version
			}
		})
		time.Sleep(time.Duration(choices.IntN(100)) * time.Millisecond)
		switch wasClean = round%2 == 0; {
		case wasClean:
			p.stopCleanly(syscall.SIGTERM)
		case choices.IntN(2) == 0:
			p.signal(syscall.SIGTERM)
			time.Sleep(time.Duration(choices.IntN(20_000)) * time.Microsecond)
		}
		p.stop(syscall.SIGKILL)
		writing.Wait()
	}
}

// The limit on file size fails writes as a full disk does.
func TestAFullDiskLeavesMemoryAndWhatWasWritten(t *testing.T) {
	p := start(t, "-m", "8", flashArg(t, "64m"))
	p.limit(syscall.RLIMIT_FSIZE, 10*mib)
	c := p.dial()
	must(t, c.fill(4000, 1, 10_000))
	round := 0
	eventually(t, "the server has tried to make room", func() bool {
		round++
		must(t, displace(c, round%1000))
		return p.stat("evictions_flash_full") > 0
	})
	for i := range 4000 {
		value, _, err := c.get(numberedKey(i))
		if must(t, err); value != nil {
			_, err = versionOf(numberedKey(i), value)
			must(t, err)
		}
	}
	if p.stat("get_extstore") == 0 || p.stat("miss_from_extstore") != 0 {
		t.Errorf("what was written is lost: %v", p.admin().Stats(""))
	}
	if p.stat("flash_write_errors") == 0 || p.stat("evictions_flash_failing") == 0 || strings.Count(p.log(), "cannot write to flash") != 1 {
		t.Errorf("the fault was not reported, or more than once: %v", p.admin().Stats(""))
	}
}

func TestBatchesOfLargeValuesStreamFromFlashWithinTheMemoryBound(t *testing.T) {
	const memory, size = 32, 1_500_000
	count, files := quickOrLong(60, 400), certstest.New(t)
	test := func(t *testing.T, secured bool, args ...string) {
		p := start(t, append(args, "-m", fmt.Sprint(memory), "-I", "2m", flashArg(t, "1g"))...)
		dial := func() *servertest.Conn {
			if secured {
				return servertest.Wrap(t, tls.Client(p.dial().TCPConn, files.ClientConfig()))
			}
			return servertest.Wrap(t, p.dial().TCPConn)
		}
		c, request := dial(), "get"
		for i := range count + memory*mib/size { // so that all that are read are on flash
			c.Do(fmt.Sprintf("ms k%d %d\r\n%s\r\n", i, size, noise[i:][:size]), "HD\r\n")
			servertest.Eventually(t, "the disk keeps up", func() bool { return c.Stat("bytes") < memory*mib*7/8 })
			if i < count {
				request += fmt.Sprint(" k", i)
			}
		}
		for range 4 {
			dial().Send(request + "\r\n") // and never reads
		}
		var readers errgroup.Group
		for range 3 {
			reader := dial()
			reader.Send(request + "\r\n")
			readers.Go(func() error {
				got := make([]byte, size+100)
				for i := range count {
					head := fmt.Sprintf("VALUE k%d 0 %d\r\n", i, size)
					_ = reader.SetDeadline(deadline())
					if _, err := io.ReadFull(reader.Reader, got[:len(head)+size+2]); err != nil {
						return err
					} else if !bytes.HasPrefix(got, []byte(head)) || !bytes.HasPrefix(got[len(head):], noise[i:][:size]) {
						return fmt.Errorf("got %.40q for value %d", got, i)
					}
				}
				return nil
			})
		}
		must(t, readers.Wait())
		p.expectPeakWithin((memory+16)*mib + flashBuffers)
	}
	servertest.EachBackend(t, func(t *testing.T, backend string) { test(t, false, backend) })
	t.Run("TLS", func(t *testing.T) { test(t, true, files.Args()...) })
}

func TestWithoutEvictionStalledReadersDoNotHoldUpReadsFromFlash(t *testing.T) {
	const size = 900_000
	p := start(t, "-M", "-m", "16", flashArg(t, "16m"))
	c := p.dial()
	for i, refusals := 0, 0; refusals < 20; {
		if reply, err := c.ask(fmt.Sprintf("ms key%d %d\r\n%s\r\n", i, size, noise[i:][:size])); reply == "HD" {
			i++
		} else {
			must(t, err)
			refusals++
		}
	}
	for i := range 4 {
		stalled := p.dial()
		_ = stalled.SetReadBuffer(4 << 10)
		must(t, stalled.send(bytes.Repeat([]byte("get "+numberedKey(i)+"\r\n"), 20)))
	}
	eventually(t, "a read waits for memory", func() bool { return p.stat("flash_delayed_reads") > 0 })
	must(t, c.expectValue("key5", noise[5:][:size]))
}
