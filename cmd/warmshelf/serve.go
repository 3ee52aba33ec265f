package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/warmshelf/warmshelf/internal/config"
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
	tuneRuntime(server.Threads(&cfg), server.FlashThreads(&cfg))
	srv, err := server.Bind(cfg, server.Options{Log: log, SetVerbosity: setVerbosity, OwnsProcess: true})
	if err != nil {
		return err
	}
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
	announce(log, srv, &cfg)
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

// tuneRuntime leaves alone what the environment sets.
func tuneRuntime(threads, diskThreads int) {
	if os.Getenv("GOMAXPROCS") == "" {
		// A busy event loop keeps its processor, so other goroutines need their own. So does one
		// that waits for the disk, since the runtime is slow to take its processor away.
		runtime.GOMAXPROCS(threads + min(threads, runtime.GOMAXPROCS(0)) + diskThreads)
	}
	if os.Getenv("GOGC") == "" {
		// The heap is small and seldom collected, and its slack counts against the memory bound.
		debug.SetGCPercent(40)
	}
}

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

func announce(log *slog.Logger, srv *server.Server, cfg *config.Config) {
	var addresses []string
	for _, addr := range srv.Addrs() {
		addresses = append(addresses, addr.Network()+":"+addr.String())
	}
	backend, reason := srv.Backend()
	facts := []any{
		"on", strings.Join(addresses, ","), "version", version.String(),
		"memory_mb", cfg.MemoryLimit >> 20, "threads", server.Threads(cfg), "backend", backend,
	}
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
