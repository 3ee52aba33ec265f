package server_test

import (
	"bytes"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/internal/certs/certstest"
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/server"
)

func TestCheckNamesAFileThatAReloadCouldNotRead(t *testing.T) {
	files := certstest.New(t)
	cfg, err := config.Parse(files.Args(), nil)
	if err != nil {
		t.Fatal(err)
	}
	var log bytes.Buffer
	loseAccess := func() error { return os.Remove(files.ServerKey) }
	err = server.Check(cfg, server.Options{Log: slog.New(slog.NewTextHandler(&log, nil))}, loseAccess)
	if got := log.String(); err != nil || strings.Count(got, "SIGHUP could not read") != 1 || !strings.Contains(got, files.ServerKey) {
		t.Errorf("got %v and %q", err, got)
	}
}
