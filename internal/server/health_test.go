package server_test

import (
	"bytes"
	"crypto/tls"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/certs/certstest"
	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/server"
	"github.com/warmshelf/warmshelf/internal/servertest"
	"github.com/warmshelf/warmshelf/internal/snapshot"
)

func TestStatsTellHowTheLoadWent(t *testing.T) {
	r := newRestarter(t).start()
	expect := func(outcome, items string) {
		t.Helper()
		got := r.Stats("")
		if seconds, _ := strconv.ParseFloat(got["restart_load_seconds"], 64); got["restart_load_outcome"] != outcome || got["restart_load_items"] != items || seconds <= 0 {
			t.Errorf("got %s with %s items in %v s, want %s with %s", got["restart_load_outcome"], got["restart_load_items"], seconds, outcome, items)
		}
	}
	expect("no_file", "0")
	r.fill(30, 10)
	r.restart(23*time.Hour, "--restart-max-age", "1d")
	expect("loaded", "30")
	r.restart(25*time.Hour, "--restart-max-age", "1d")
	expect("too_old", "0")
	r.stop()
	r.must(os.Truncate(r.file, 70))
	r.start()
	expect("rejected", "0")
}

func TestTheForecastIsCloseToTheSave(t *testing.T) {
	for _, size := range []int{10, 300, 100_000} {
		r := newRestarter(t).start()
		r.fill(200, size)
		r.running.CheckHealth()
		forecast, fits := r.Stat("restart_save_bytes"), r.Stat("restart_save_fits")
		r.stop()
		info, err := os.Stat(r.file)
		r.must(err)
		if fits != 1 || forecast < info.Size() || forecast > info.Size()*5/4 {
			t.Errorf("values of %d bytes: %d bytes were forecast (fits: %d), and %d saved", size, forecast, fits, info.Size())
		}
	}
}

func TestASaveThatWouldFailIsAnnouncedHourly(t *testing.T) {
	r := newRestarter(t).start()
	dir, away := filepath.Dir(r.file), filepath.Join(t.TempDir(), "away")
	r.must(os.Rename(dir, away))
	for _, want := range []int{1, 1, 2} {
		r.running.CheckHealth()
		if got := strings.Count(r.log.String(), "the next save will fail"); got != want || r.Stat("restart_save_fits") != 0 {
			t.Errorf("%d warnings, want %d; restart_save_fits is %d", got, want, r.Stat("restart_save_fits"))
		}
		r.running.Clock.Advance(30 * time.Minute)
	}
	r.must(os.Rename(away, dir))
	if r.running.CheckHealth(); r.Stat("restart_save_fits") != 1 {
		t.Error("the save still would not fit")
	}
}

func TestASaveThatGoesFromPartialToFailingIsAnnouncedAtOnce(t *testing.T) {
	r := newRestarter(t).start()
	r.running.WarnOfSave(snapshot.Forecast{Needed: 100, Free: 90, Trims: true})
	r.running.WarnOfSave(snapshot.Forecast{Needed: 100, Free: 10})
	if log := r.log.String(); !strings.Contains(log, "will leave out") || !strings.Contains(log, "will fail") {
		t.Errorf("the log is:\n%s", log)
	}
}

// slowSave moves the clock when the log says that a save has begun.
type slowSave struct{ clock *clock.Manual }

func (s slowSave) Write(line []byte) (int, error) {
	if bytes.Contains(line, []byte("saving the cache")) {
		s.clock.Advance(25 * time.Minute)
	}
	return len(line), nil
}

func TestTheAgeCountsFromTheEndOfTheSave(t *testing.T) {
	for downFor, want := range map[time.Duration]string{10 * time.Minute: "loaded", 11 * time.Minute: "too_old"} {
		r := newRestarter(t)
		clk := clock.NewManual(r.wall)
		r.running = servertest.StartWith(t, server.Options{Clock: clk, Log: slog.New(slog.NewTextHandler(slowSave{clk}, nil))}, "-e", r.file)
		r.restart(downFor, "--restart-max-age=10m")
		if got := r.Stats("")["restart_load_outcome"]; got != want {
			t.Errorf("after %v: %s", downFor, got)
		}
	}
}

func TestAnOldFileDoesNotBorrowTheAgeOfALaterSave(t *testing.T) {
	r := newRestarter(t).start()
	r.stop()
	old, err := os.ReadFile(r.file)
	r.must(err)
	r.start().running.Clock.Advance(time.Hour)
	r.stop()
	r.must(os.WriteFile(r.file, old, 0o600))
	if got := r.start("--restart-max-age=10m").Stats("")["restart_load_outcome"]; got != "too_old" {
		t.Errorf("got %s", got)
	}
}

func TestExpiryIsAnnouncedDaily(t *testing.T) {
	var log bytes.Buffer
	files := certstest.New(t) // valid for a day
	s := servertest.StartWith(t, server.Options{Clock: clock.NewManual(time.Now()), Log: slog.New(slog.NewTextHandler(&log, nil))}, files.Args()...)
	conn, err := tls.Dial("tcp", s.Addr(), files.ClientConfig())
	if err != nil {
		t.Fatal(err)
	}
	if got, want := servertest.Wrap(t, conn).Stat("ssl_server_expires_at"), conn.ConnectionState().PeerCertificates[0].NotAfter.Unix(); got != want {
		t.Errorf("ssl_server_expires_at is %d, want %d", got, want)
	}
	for i, step := range []struct{ hours, soon, expired int }{{12, 0, 0}, {7, 1, 0}, {4, 1, 0}, {2, 1, 1}, {23, 1, 1}, {1, 1, 2}} {
		s.Clock.Advance(time.Duration(step.hours) * time.Hour)
		s.CheckHealth()
		count := func(text string) int {
			return strings.Count(log.String(), text+`; replace it and send SIGHUP" certificate=server`)
		}
		if count("expires soon") != step.soon || count("has expired") != step.expired {
			t.Fatalf("step %d: %s", i, &log)
		}
	}
}

func TestABadCertificateDoesNotHoldUpNewPasswords(t *testing.T) {
	files, passwords := certstest.New(t), filepath.Join(t.TempDir(), "passwords")
	write := func(path, content string) {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write(passwords, "a:1\n")
	s := servertest.Start(t, append(files.Args(), "-Y", passwords)...)
	write(passwords, "b:2\n")
	key, err := os.ReadFile(files.ServerKey)
	if err != nil {
		t.Fatal(err)
	}
	write(files.ServerKey, "")
	if err := s.Reload(); err == nil || !strings.HasPrefix(err.Error(), "keeping the old certificates") {
		t.Errorf("got %v", err)
	}
	socket, err := net.Dial("tcp", s.Addr())
	if err != nil {
		t.Fatal(err)
	}
	conn := servertest.Wrap(t, tls.Client(socket, files.ClientConfig()))
	if conn.Do("set x 0 0 3\r\nb 2\r\n", "STORED\r\n"); conn.Stat("reload_failed") != 1 {
		t.Error("reload_failed is not set")
	}
	write(files.ServerKey, string(key))
	if conn.Do("refresh_certs\r\n", "OK\r\n"); conn.Stat("reload_failed") != 0 {
		t.Error("reload_failed outlasts a good refresh_certs")
	}
}

func TestUnusableFlashFilesAreCounted(t *testing.T) {
	dir := t.TempDir()
	for options, want := range map[string]int64{
		"ext_path=" + dir + "/d": 1, "ext_path=" + dir + "/e:0G,ext_path=" + dir + "/f:1.5Mi": 1,
		"ext_path=" + dir + "/no/a:64m": 1, "ext_path=" + dir + "/b:64m": 0, "ext_path=" + dir + "/c:64m,ext_path=" + dir + ":64m": 1,
	} {
		if got := servertest.Start(t, "-o", options).Dial().Stat("flash_unusable_files"); got != want {
			t.Errorf("%s: got %d", options, got)
		}
	}
}
