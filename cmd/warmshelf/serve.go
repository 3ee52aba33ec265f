package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/host"
	"github.com/warmshelf/warmshelf/internal/process"
	"github.com/warmshelf/warmshelf/internal/server"
	"github.com/warmshelf/warmshelf/internal/version"
	"github.com/warmshelf/warmshelf/internal/web"
)

// serve runs the server until a signal or a client stops it.
func serve(cfg config.Config, daemon *process.Daemon) (err error) {
	// Signals stay caught to the end, so that a second one cannot cut the save short.
	stopped, _ := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGUSR1)
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // a log reader that goes away must not end the server

	log, setVerbosity := newLog(cfg.Verbosity, cfg.JSONLog)
	srv, err := server.Bind(cfg, server.Options{
		Log: log, SetVerbosity: setVerbosity, OwnsProcess: true, Host: host.System(), UID: process.FutureUID(cfg.User),
	})
	if err != nil {
		return err
	}
	tuneRuntime(srv.Threads())
	wrotePID := false
	defer func() {
		notifySystemd(log, systemd.SdNotifyStopping)
		err = errors.Join(err, srv.Close())
		if wrotePID { // last, since its absence tells scripts that the cache is saved
			warnIf(log, process.RemovePIDFile(cfg.PIDFile))
		}
	}()
	if err := becomeUser(&cfg, log); err != nil {
		return err
	}
	if err := srv.Start(stopped); err != nil {
		return err
	}
	if cfg.PortFile != "" {
		warnIf(log, process.WritePortFile(cfg.PortFile, srv.Addrs()))
	}
	if cfg.PIDFile != "" {
		// memcached, too, serves on without it.
		wrotePID = !warnIf(log, process.WritePIDFile(cfg.PIDFile))
	}
	announce(log, srv)
	err = daemon.Ready(process.Detach{KeepStdio: cfg.Verbosity > 0, KeepDirectory: cfg.CoreDumps || cfg.HasRelativePaths()})
	if err != nil {
		return err
	}
	notifySystemd(log, systemd.SdNotifyReady)
	debug.FreeOSMemory() // the load's buffers

	for {
		select {
		case <-hangUps:
			warnIf(log, srv.Reload())
		case <-stopped.Done():
			return nil
		case <-srv.ShutdownRequested():
			return nil
		}
	}
}

// tuneRuntime leaves alone what the environment sets, as far as the task limit allows.
func tuneRuntime(threads server.Threads) {
	procs := threads.Procs()
	if os.Getenv("GOMAXPROCS") != "" {
		procs = threads.FitProcs(runtime.GOMAXPROCS(0))
	}
	runtime.GOMAXPROCS(procs)
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(garbagePercent)
	}
}

// garbagePercent is low because the heap is small and seldom collected, and its slack counts against the memory bound.
const garbagePercent = 25

// becomeUser takes what needs root, and then gives root up.
func becomeUser(cfg *config.Config, log *slog.Logger) error {
	const filesPerThread, otherFiles = 3, 32 + web.MaxConns
	warnIf(log, process.RaiseFileLimit(cfg.MaxConns, filesPerThread*cfg.Threads+2*len(cfg.Listeners)+len(cfg.Flash.Files)+otherFiles))
	if cfg.LockMemory {
		warnIf(log, process.LockMemory(cfg.User))
	}
	if cfg.CoreDumps {
		_ = process.EnableCoreDumps() // lifts the hard limit; the call below reports any failure
	}
	if os.Geteuid() == 0 && cfg.User == "" {
		log.Warn("running as root; use -u USER to drop privileges")
	}
	if err := process.DropPrivileges(cfg.User); err != nil {
		return err
	}
	if cfg.CoreDumps {
		return process.EnableCoreDumps()
	}
	return nil
}

func announce(log *slog.Logger, srv *server.Server) {
	var addresses []string
	for _, addr := range srv.Addrs() {
		addresses = append(addresses, addr.Network()+":"+addr.String())
	}
	backend, reason := srv.Backend()
	facts := slices.Concat([]any{"on", strings.Join(addresses, ","), "version", version.String()}, srv.Facts(), []any{"backend", backend})
	if reason != "" {
		facts = append(facts, "backend_reason", reason)
	}
	log.Log(context.Background(), server.Notice, "listening", facts...)
}

func notifySystemd(log *slog.Logger, state string) {
	_, err := systemd.SdNotify(false, state)
	warnIf(log, err)
}

func warnIf(log *slog.Logger, err error) bool {
	if err != nil {
		log.Warn(err.Error())
	}
	return err != nil
}
