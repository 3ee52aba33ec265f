package server_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/server"
	"github.com/warmshelf/warmshelf/internal/servertest"
	"github.com/warmshelf/warmshelf/internal/snapshot"
)

// expirySlack is how long an item may outlive its expiry.
const expirySlack = 100 * time.Millisecond

// A restarter runs one server after another on the same file. The wall clock goes on between
// them, and the monotonic one starts anew.
type restarter struct {
	*servertest.Conn
	t       *testing.T
	file    string
	wall    time.Time
	running *servertest.Server
	log     bytes.Buffer
}

func newRestarter(t *testing.T) *restarter {
	return &restarter{t: t, file: filepath.Join(t.TempDir(), "cache"), wall: time.Unix(1_700_000_000, 0)}
}

func (r *restarter) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *restarter) start(args ...string) *restarter {
	r.t.Helper()
	options := server.Options{Clock: clock.NewManual(r.wall), Log: slog.New(slog.NewTextHandler(&r.log, nil))}
	r.running = servertest.StartWith(r.t, options, append(args, "-e", r.file)...)
	r.Conn = r.running.Dial()
	return r
}

func (r *restarter) stop() {
	r.t.Helper()
	r.must(r.running.Close())
	r.wall = r.running.Clock.Wall()
}

func (r *restarter) restart(downFor time.Duration, args ...string) {
	r.t.Helper()
	r.stop()
	r.wall = r.wall.Add(downFor)
	r.start(args...)
}

// tryStart starts a server that is expected to fail, and closes it.
func (r *restarter) tryStart(ctx context.Context) error {
	r.t.Helper()
	cfg, err := config.Parse([]string{"-l", "127.0.0.1", "-p", "-1", "-e", r.file}, os.Getenv)
	r.must(err)
	s, err := server.Bind(cfg, server.Options{})
	r.must(err)
	err = s.Start(ctx)
	r.must(s.Close())
	return err
}

func (r *restarter) set(key, value string) {
	r.t.Helper()
	r.Do(fmt.Sprintf("ms %s %d\r\n%s\r\n", key, len(value), value), "HD\r\n")
}

func (r *restarter) expectValue(key, value string) {
	r.t.Helper()
	r.Do("mg "+key+" v\r\n", fmt.Sprintf("VA %d\r\n%s\r\n", len(value), value))
}

func (r *restarter) token(key string) uint64 {
	r.t.Helper()
	r.Send("mg " + key + " c\r\n")
	token, err := strconv.ParseUint(strings.TrimSpace(strings.TrimPrefix(r.Line(), "HD c")), 10, 64)
	r.must(err)
	return token
}

// expectGoneAfter moves the clock to just before d, and then past it.
func (r *restarter) expectGoneAfter(d time.Duration, key string) {
	r.t.Helper()
	r.running.Clock.Advance(d - time.Millisecond)
	r.Do("mg "+key+"\r\n", "HD\r\n")
	r.running.Clock.Advance(time.Millisecond + expirySlack)
	r.Do("mg "+key+"\r\n", "EN\r\n")
}

func numberedValue(n, size int) string { return strings.Repeat(fmt.Sprintf("%09d,", n), size/10) }

func (r *restarter) fill(count, size int) {
	r.t.Helper()
	var requests strings.Builder
	for n := range count {
		fmt.Fprintf(&requests, "set key%d 0 0 %d noreply\r\n%s\r\n", n, size, numberedValue(n, size))
	}
	r.Do(requests.String()+"mn\r\n", "MN\r\n")
}

func TestRestartKeepsItemsUnderOtherSettings(t *testing.T) {
	r := newRestarter(t).start()
	r.fill(2000, 100)
	r.Do("set flagged 4294967295 0 4\r\n\r\n\x00\xff\r\nms AAEgDQo= 1 b\r\nb\r\n", "STORED\r\nHD\r\n")
	r.set("empty", "")
	r.set("large", numberedValue(7, 1_000_000))
	r.Do("delete key0\r\n", "DELETED\r\n")
	for _, args := range [][]string{nil, {"-m", "8", "-t", "1"}, {"-m", "4096", "-t", "9"}} {
		r.restart(time.Hour, args...)
		r.Do("get flagged key0\r\nmg AAEgDQo= b v\r\n", "VALUE flagged 4294967295 4\r\n\r\n\x00\xff\r\nEND\r\nVA 1\r\nb\r\n")
		r.expectValue("empty", "")
		r.expectValue("large", numberedValue(7, 1_000_000))
		for n := 1; n < 2000; n++ {
			r.expectValue(fmt.Sprint("key", n), numberedValue(n, 100))
		}
	}
	r.restart(0, "-I", "64k")
	r.Do("mg large\r\nmg key1\r\n", "EN\r\nHD\r\n")
}

func TestRestartCountsTimeSpentDown(t *testing.T) {
	r := newRestarter(t).start()
	r.Do(fmt.Sprintf("ms short 0 T30\r\n\r\nms long 0 T100\r\n\r\nms dated 0 T%d\r\n\r\nms lasting 0\r\n\r\n", r.wall.Unix()+200), strings.Repeat("HD\r\n", 4))
	r.running.Clock.Advance(10 * time.Second)
	r.restart(50 * time.Second)
	r.Do("mg short\r\nmg long t l\r\nmg lasting t\r\n", "EN\r\nHD t40 l60\r\nHD t-1\r\n")
	r.expectGoneAfter(40*time.Second, "long")
	r.expectGoneAfter(100*time.Second-expirySlack, "dated")
}

func TestWallClockStepsDoNotMoveRelativeExpiry(t *testing.T) {
	for _, step := range []time.Duration{-24 * time.Hour, 24 * time.Hour} {
		r := newRestarter(t).start()
		r.Do("ms k 0 T100\r\n\r\n", "HD\r\n")
		r.running.Clock.StepWall(step)
		r.restart(10 * time.Second)
		r.running.Clock.StepWall(step)
		r.expectGoneAfter(90*time.Second, "k")
	}
}

func TestAClockSetBackWhileDownGivesNoExtraTime(t *testing.T) {
	r := newRestarter(t).start()
	r.Do("ms k 0 T100\r\n\r\nms lasting 0\r\n\r\nflush_all 200\r\n", "HD\r\nHD\r\nOK\r\n")
	r.restart(-24 * time.Hour)
	r.expectGoneAfter(100*time.Second, "k")
	r.expectGoneAfter(100*time.Second-expirySlack, "lasting")
}

func TestRestartKeepsTokensAndNeverRepeatsOne(t *testing.T) {
	r := newRestarter(t).start()
	r.fill(500, 10)
	r.Do("ms chosen 0 E18446744073709551615\r\n\r\n", "HD\r\n")
	old := make(map[uint64]string)
	for n := range 500 {
		old[r.token(fmt.Sprint("key", n))] = fmt.Sprint("key", n)
	}
	r.restart(0, "-t", "7")
	for token, key := range old {
		r.Do(fmt.Sprintf("cas %s 0 0 0 %d\r\n\r\ncas %[1]s 0 0 0 %d\r\n\r\n", key, token), "STORED\r\nEXISTS\r\n")
		old[r.token(key)] = key
	}
	r.Do("mg chosen c\r\nflush_all\r\n", "HD c18446744073709551615\r\nOK\r\n")
	r.restart(0) // with no item left to tell which tokens were used
	r.fill(500, 10)
	for n := range 500 {
		if key, used := old[r.token(fmt.Sprint("key", n))]; used {
			t.Fatalf("key%d has an old token of %s", n, key)
		}
	}
}

func TestRestartKeepsHoldsAndMarks(t *testing.T) {
	r := newRestarter(t).start()
	for _, key := range []string{"held", "stale", "won", "fetched", "unread"} {
		r.set(key, "v")
	}
	r.Do("delete held 100\r\nmd stale I\r\nmd won I\r\nmg won\r\nmg fetched\r\nmg vivified N100\r\n",
		"DELETED\r\nHD\r\nHD\r\nHD X W\r\nHD\r\nHD W\r\n")
	r.restart(60 * time.Second)
	r.Do("mg stale\r\nmg won\r\nmg vivified N100\r\nmg fetched h\r\nmg unread h\r\n", "HD X W\r\nHD Z X\r\nHD Z\r\nHD h1\r\nHD h0\r\n")
	r.running.Clock.Advance(40*time.Second - time.Millisecond)
	r.Do("get held\r\nadd held 0 0 0\r\n\r\nreplace held 0 0 0\r\n\r\n", "END\r\nNOT_STORED\r\nNOT_STORED\r\n")
	r.running.Clock.Advance(expirySlack)
	r.Do("add held 0 0 0\r\n\r\n", "STORED\r\n")
}

func TestRestartKeepsAPendingFlush(t *testing.T) {
	r := newRestarter(t).start()
	r.set("k", "v")
	r.Do("flush_all 100\r\n", "OK\r\n")
	r.restart(30 * time.Second)
	r.restart(30 * time.Second)
	r.expectGoneAfter(40*time.Second, "k")

	r.set("after", "v") // a flush that is done is not done again
	r.restart(time.Second)
	r.expectValue("after", "v")

	r.Do("flush_all 100\r\n", "OK\r\n") // one that falls due while the server is down
	r.restart(101 * time.Second)
	r.set("new", "v")
	r.Do("mg after\r\nmg new\r\n", "EN\r\nHD\r\n")

	r.Do("flush_all 100\r\n", "OK\r\n") // and one that falls due with no request after it
	r.running.Clock.Advance(101 * time.Second)
	r.restart(0)
	r.Do("mg new\r\n", "EN\r\n")
}

func TestASmallerCacheKeepsTheHottest(t *testing.T) {
	const items, size, hotEvery = 20_000, 1000, 20
	r := newRestarter(t).start()
	r.fill(items, size)
	readHot := func() {
		for n := 0; n < items; n += hotEvery {
			r.expectValue(fmt.Sprint("key", n), numberedValue(n, size))
		}
	}
	readHot()
	readHot()
	r.restart(0, "-m", "8", "-o", "no_compression")
	readHot()
	if kept := r.Stat("curr_items"); kept < 6000 || kept > 8<<20/size {
		t.Errorf("%d items in 8 MiB", kept)
	}
}

func TestTheRestartFileIsPrivateAndUsedOnce(t *testing.T) {
	r := newRestarter(t).start()
	r.stop()
	if info, err := os.Stat(r.file); err != nil || info.Mode() != 0o600 {
		t.Fatalf("the file is %v (%v)", info, err)
	}
	r.start()
	if _, err := os.Stat(r.file); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the file is there while the server runs (%v)", err)
	}
}

func TestABadRestartFileIsSetAside(t *testing.T) {
	r := newRestarter(t).start()
	r.fill(2000, 500) // several blocks, so that items are in before the damage is met
	r.Do("flush_all 100\r\n", "OK\r\n")
	r.stop()
	good, err := os.ReadFile(r.file)
	r.must(err)
	damaged := bytes.Clone(good)
	damaged[len(good)-1000] ^= 1
	for cause, content := range map[string][]byte{
		"snapshot is truncated":    good[:len(good)-1],
		"snapshot is damaged":      damaged,
		"not a warmshelf snapshot": bytes.Repeat([]byte("foreign\n"), 100),
		"newer warmshelf":          append(preambleOfVersion(snapshot.Version+1), good[16:]...),
	} {
		r := newRestarter(t)
		r.must(os.WriteFile(r.file, content, 0o600))
		r.start().Do("get key0 key1999\r\n", "END\r\n")
		if items := r.Stat("curr_items"); items != 0 {
			t.Errorf("%s: %d items", cause, items)
		}
		r.set("k", "v")
		r.restart(time.Hour)
		r.expectValue("k", "v") // the bad file's pending flush went with it
		r.stop()
		if aside, err := os.ReadFile(r.file + ".rejected-1"); !bytes.Equal(aside, content) || !strings.Contains(r.log.String(), cause) {
			t.Errorf("%s: %d of %d bytes were kept (%v); log:\n%s", cause, len(aside), len(content), err, &r.log)
		}
	}
}

func preambleOfVersion(version uint32) []byte {
	frame := binary.LittleEndian.AppendUint32([]byte("\x89WSHELF\n"), version)
	return binary.LittleEndian.AppendUint32(frame, crc32.Checksum(frame, crc32.MakeTable(crc32.Castagnoli)))
}

func TestRestartMaxAge(t *testing.T) {
	r := newRestarter(t).start()
	r.set("k", "v")
	token := r.token("k")
	r.restart(time.Minute, "--restart-max-age=1m")
	r.expectValue("k", "v")
	r.restart(time.Minute+time.Second, "--restart-max-age=1m")
	r.Do("add k 0 0 0\r\n\r\n", "STORED\r\n")
	if fresh := r.token("k"); fresh <= token {
		t.Errorf("token %d follows %d", fresh, token)
	}
}

func TestAFailedStartLeavesTheSavedCache(t *testing.T) {
	r := newRestarter(t).start()
	r.fill(2000, 10)
	if err := r.tryStart(t.Context()); !errors.Is(err, snapshot.ErrInUse) {
		t.Errorf("a second server got %v", err)
	}
	r.stop()
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if err := r.tryStart(cancelled); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled start got %v", err)
	}
	if items := r.start().Stat("curr_items"); items != 2000 {
		t.Errorf("%d items are left", items)
	}
}

func TestTheVersion1FileLoadsIntoAServer(t *testing.T) {
	golden, err := os.ReadFile("../snapshot/testdata/v1.snapshot")
	r := newRestarter(t)
	r.must(err)
	r.must(os.WriteFile(r.file, golden, 0o600))
	r.wall = r.wall.Add(5 * time.Second)
	r.start().Do("gets plain\r\nadd held 0 0 0\r\n\r\nmg stale v c\r\n", "VALUE plain 0 5 1\r\nvalue\r\nEND\r\nNOT_STORED\r\nVA 3 c4 X W\r\nold\r\n")
	r.Do("mg ACANCv8= b v f c l h\r\n", "VA 7 f4294967295 c9223372036854775808 l15 h1\r\n\r\nEND\r\n\r\n")
	r.Do("mg "+strings.Repeat("k", 250)+" c\r\n", "HD c5 Z\r\n")
	r.Do("mg c3BhbnMgYmxvY2tz b v\r\n", "VA 270000\r\n"+strings.Repeat("0123456789", 27_000)+"\r\n")
	if r.set("new", "v"); r.token("new") <= 1<<63 {
		t.Errorf("the new token %d is not above the file's", r.token("new"))
	}
	r.expectGoneAfter(55*time.Second, "plain") // by the file's pending flush
}
