package warmshelftest_test

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	"go.uber.org/goleak"

	"github.com/warmshelf/warmshelf/warmshelftest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func connect(t *testing.T, s *warmshelftest.Server) *memcache.Client {
	client := memcache.New(s.Addr())
	client.Timeout = 30 * time.Second
	t.Cleanup(func() { client.Close() })
	return client
}

func TestItemsExpireExactlyOnTime(t *testing.T) {
	const year = 365 * 24 * time.Hour
	for name, c := range map[string]struct {
		before, life time.Duration
		unixTime     bool
	}{
		"a second":          {life: time.Second},
		"thirty days":       {life: 30 * 24 * time.Hour},
		"after a year":      {before: year, life: time.Minute},
		"Unix time":         {life: time.Minute, unixTime: true},
		"distant Unix time": {before: time.Hour, life: year, unixTime: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel() // with one key, so that a shared cache or clock would show
			s := warmshelftest.Start(t)
			client := connect(t, s)
			s.Advance(c.before)
			item := &memcache.Item{Key: "k", Expiration: int32(c.life / time.Second)}
			if c.unixTime {
				item.Expiration = int32(s.Now().Add(c.life).Unix())
			}
			if err := client.Add(item); err != nil {
				t.Fatal(err)
			}
			s.Advance(c.life - time.Nanosecond)
			if _, err := client.Get("k"); err != nil {
				t.Errorf("just before its time: %v", err)
			}
			s.Advance(time.Nanosecond)
			if _, err := client.Get("k"); !errors.Is(err, memcache.ErrCacheMiss) {
				t.Errorf("at its time: got %v, want a miss", err)
			}
		})
	}
}

func TestServerEndsWithItsTestOrAtClose(t *testing.T) {
	var ended *warmshelftest.Server
	t.Run("owner", func(t *testing.T) { ended = warmshelftest.Start(t) })
	closed := warmshelftest.Start(t)
	closed.Close()
	for _, s := range []*warmshelftest.Server{ended, closed} {
		if err := connect(t, s).Ping(); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("got %v, want a refused connection", err)
		}
	}
}

func TestArgumentsApply(t *testing.T) {
	err := connect(t, warmshelftest.Start(t, "-I", "1k")).Set(&memcache.Item{Key: "k", Value: make([]byte, 2000)})
	if err == nil || !strings.Contains(err.Error(), "too large") {
		t.Errorf("got %v, want a refusal of the large item", err)
	}
}

func TestMisuseIsLoud(t *testing.T) {
	for want, misuse := range map[string]func(){
		"warmshelftest: -d (--daemon)": func() { warmshelftest.Start(new(exampleT), "-d") },
		"the clock cannot go back":     func() { warmshelftest.Start(t).Advance(-time.Second) },
	} {
		func() {
			defer func() {
				if got := fmt.Sprint(recover()); !strings.Contains(got, want) {
					t.Errorf("got %s, want %s", got, want)
				}
			}()
			misuse()
		}()
	}
}

func TestNothingExpiresEarlyBetweenWholeSeconds(t *testing.T) {
	s := warmshelftest.Start(t)
	client := connect(t, s)
	s.Advance(10 * time.Millisecond)
	if err := client.Set(&memcache.Item{Key: "k", Expiration: 1}); err != nil {
		t.Fatal(err)
	}
	s.Advance(time.Second - time.Nanosecond)
	if _, err := client.Get("k"); err != nil {
		t.Errorf("just before its time: %v", err)
	}
	s.Advance(100 * time.Millisecond)
	if _, err := client.Get("k"); !errors.Is(err, memcache.ErrCacheMiss) {
		t.Errorf("0.1 s after its time: got %v, want a miss", err)
	}
}
