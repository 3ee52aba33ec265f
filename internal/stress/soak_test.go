package stress

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	soakClients = 16
	soakKeys    = 20_000 // for each client
	soakMemory  = 64
	latest      = 100 * time.Millisecond // how long an item may outlive its expiry
)

// A soak is what its clients share.
type soak struct {
	flushesBegun, flushesDone atomic.Int64
	hits, misses, sets        atomic.Int64
}

// A written is the last thing that a key's only writer did to it.
type written struct {
	version int       // 0 if absent
	goneBy  time.Time // zero if never
	flushes int64     // those begun by the time of the reply; any later one removes the item
}

type soakClient struct {
	*client
	*soak
	id      int
	random  *rand.Rand
	version int
	keys    [soakKeys]written
}

func soakKey(owner, n int) string { return numberedKey(n*soakClients + owner) }

// size is mostly small, and now and then as large as a value can be.
func (c *soakClient) size() int {
	limit := 300
	if n := c.random.IntN(1000); n < 10 {
		limit = 1_000_000
	} else if n < 250 {
		limit = 30_000
	}
	return c.random.IntN(limit)
}

func (c *soakClient) step() error {
	n := c.random.IntN(1 + c.random.IntN(1<<c.random.IntN(15))) // low numbers are hot
	if c.random.IntN(2) == 0 {
		n = c.random.IntN(soakKeys)
	}
	switch key, choice := soakKey(c.id, n), c.random.IntN(20); {
	case choice < 8:
		return c.write(key, &c.keys[n])
	case choice < 9:
		c.keys[n] = written{}
		reply, err := c.ask("delete " + key + "\r\n")
		if err == nil && reply != "DELETED" && reply != "NOT_FOUND" {
			return fmt.Errorf("delete %s: %q", key, reply)
		}
		return err
	case choice < 12:
		_, err := c.read(soakKey(c.random.IntN(soakClients), n))
		return err
	default:
		return c.readOwn(key, c.keys[n])
	}
}

func (c *soakClient) write(key string, last *written) error {
	c.version++
	ttl := []int{0, 0, 3600, 1}[c.random.IntN(4)]
	c.sets.Add(1)
	err := c.set(key, ttl, makeValue(key, c.version, c.size()))
	*last = written{version: c.version, flushes: c.flushesBegun.Load()}
	if ttl != 0 {
		last.goneBy = time.Now().Add(time.Duration(ttl)*time.Second + latest)
	}
	return err
}

// read returns version 0 for a miss.
func (c *soakClient) read(key string) (version int, err error) {
	value, _, err := c.get(key)
	if value == nil || err != nil {
		c.misses.Add(1)
		return 0, err
	}
	c.hits.Add(1)
	return versionOf(key, value)
}

func (c *soakClient) readOwn(key string, last written) error {
	asked, flushes := time.Now(), c.flushesDone.Load()
	switch version, err := c.read(key); {
	case version == 0:
		return err
	case version != last.version:
		return fmt.Errorf("%s has version %d, want %d", key, version, last.version)
	case !last.goneBy.IsZero() && asked.After(last.goneBy):
		return fmt.Errorf("%s was served %v too late", key, asked.Sub(last.goneBy))
	case flushes > last.flushes:
		return fmt.Errorf("%s survived a flush", key)
	}
	return nil
}

func TestSoak(t *testing.T) { eachThreadCount(t, runSoak) }

func runSoak(t *testing.T, threads int) {
	length := cmp.Or(*soakTime, quickOrLong(4*time.Second, 10*time.Minute)) / 4
	p, shared := start(t, "-t", strconv.Itoa(threads), "-m", strconv.Itoa(memoryForThreads)), new(soak)
	p.admin().Do(fmt.Sprintf("cache_memlimit %d\r\n", soakMemory), "OK\r\n")
	running, stop := context.WithCancel(t.Context())
	defer stop()
	group, running := errgroup.WithContext(running)
	for id := range soakClients {
		c := &soakClient{client: p.dial(), soak: shared, id: id, random: random(id), version: firstTextVersion}
		group.Go(func() (err error) {
			for err == nil && running.Err() == nil {
				err = c.step()
			}
			return err
		})
	}
	var rss []int64 // of the full cache, once a cycle
	for begun, choices := time.Now(), random(-1); running.Err() == nil && (time.Since(begun) < length || p.stat("reclaimed") == 0); {
		if time.Since(begun) > length+patience {
			t.Fatal("nothing expired")
		}
		shared.disturb(running, p, choices)
		if size, known := p.memory("VmRSS"); known {
			rss = append(rss, size)
		}
	}
	stop()
	must(t, group.Wait())

	t.Logf("%d sets, %d hits, %d misses, %d flushes", shared.sets.Load(), shared.hits.Load(), shared.misses.Load(), shared.flushesDone.Load())
	if shared.hits.Load() == 0 || p.stat("compressions") == 0 {
		t.Error("no value was checked, or none compressed")
	}
	p.expectPeakWithin((soakMemory + 16) * mib)
	if third := len(rss) / 3; third >= 10 {
		if early, late := slices.Max(rss[:third]), slices.Max(rss[2*third:]); late > early+4*mib {
			t.Errorf("RSS grew from %d to %d bytes", early, late)
		}
	}
	shared.checkAccounts(t, p)
}

// disturb flushes, lets the cache overflow, lowers its limit, and lets it overflow again.
func (s *soak) disturb(running context.Context, p *process, choices *rand.Rand) {
	await := func(what string, holds func() bool) {
		eventually(p.t, what, func() bool {
			time.Sleep(20 * time.Millisecond) // leaves the cores to the clients
			return running.Err() != nil || holds()
		})
	}
	overflow := func() {
		before := p.stat("evictions")
		await("items are evicted", func() bool { return p.stat("evictions") > before })
	}
	s.flushesBegun.Add(1)
	p.admin().Do("flush_all\r\n", "OK\r\n")
	s.flushesDone.Add(1)
	overflow()
	lower := int64(8 + choices.IntN(48))
	p.admin().Do(fmt.Sprintf("cache_memlimit %d\r\n", lower), "OK\r\n")
	await("the lower limit holds", func() bool { return memoryInUse(p) <= lower*mib })
	p.admin().Do(fmt.Sprintf("cache_memlimit %d\r\n", soakMemory), "OK\r\n")
	await("the cache grows again", func() bool { return memoryInUse(p) > soakMemory*mib*2/3 })
	overflow()
	until := time.Now().Add(time.Second + time.Duration(choices.IntN(quickOrLong(500, 5000)))*time.Millisecond)
	await("items have had time to expire", func() bool { return time.Now().After(until) })
}

func memoryInUse(p *process) int64 {
	log, err := strconv.ParseInt(p.admin().Stats("slabs")["total_malloced"], 10, 64)
	must(p.t, err)
	return log + p.stat("hash_bytes")
}

func (s *soak) checkAccounts(t *testing.T, p *process) {
	for name, want := range map[string]int64{
		"get_hits": s.hits.Load(), "get_misses": s.misses.Load(), "cmd_set": s.sets.Load(),
		"total_items": s.sets.Load(), "cmd_flush": s.flushesDone.Load(), "stall_kicks": 0,
	} {
		if got := p.stat(name); got != want {
			t.Errorf("%s is %d, want %d", name, got, want)
		}
	}
	if used := memoryInUse(p); used > soakMemory*mib || p.stat("bytes") > used {
		t.Errorf("%d bytes of items take %d bytes of memory", p.stat("bytes"), used)
	}
	// They differ for as long as items are still expiring.
	eventually(t, "curr_items and bytes match a listing", func() bool {
		var items, size int64
		p.admin().Do("lru_crawler metadump all\r\n", "OK\r\n")
		for line := p.admin().Line(); line != "END\r\n"; line = p.admin().Line() {
			_, rest, _ := strings.Cut(line, " size=")
			n, err := strconv.ParseInt(strings.Fields(rest)[0], 10, 64)
			must(t, err)
			items, size = items+1, size+n
		}
		return items == p.stat("curr_items") && size == p.stat("bytes")+p.stat("compression_saved_bytes")
	})
	p.admin().Do("flush_all\r\n", "OK\r\n")
	eventually(t, "all memory is back", func() bool {
		return p.stat("bytes") == 0 && p.stat("read_buf_bytes") == 0 && memoryInUse(p) < 4*mib
	})
}
