// Package embedded starts a server inside another program, for the two public packages.
package embedded

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/warmshelf/warmshelf/internal/clock"
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/server"
)

// Start returns a server that is serving and has at least one address. After an error
// nothing is left to close.
func Start(ctx context.Context, args []string, log *slog.Logger, now clock.Clock, roundExpiryUp bool) (*server.Server, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	cfg, err := parse(args)
	if err != nil {
		return nil, err
	}
	s, err := server.Bind(cfg, server.Options{
		Clock: now, RoundExpiryUp: roundExpiryUp, Log: slog.New(standardLevels{log.Handler()}),
		ConnectionClock: clock.System(), // a test that skips hours to expire items must keep its connections
	})
	if err != nil {
		return nil, err
	}
	if err := s.Start(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func parse(args []string) (config.Config, error) {
	args = append([]string{"-p", "-1"}, args...)
	cfg, err := config.Parse(args, saslVariablesOnly)
	// Unlike -p, -l accumulates, so its default can be added only once it is known to be absent.
	if err == nil && len(cfg.Addresses) == 0 {
		cfg, err = config.Parse(append([]string{"-l", "127.0.0.1"}, args...), saslVariablesOnly)
	}
	if err != nil {
		return cfg, err
	}
	return cfg, checkEmbeddable(&cfg)
}

// saslVariablesOnly hides the environment, but for the variables that -S cannot work without.
func saslVariablesOnly(name string) string {
	if name != "MEMCACHED_SASL_PWDB" && name != "SASL_CONF_PATH" {
		return ""
	}
	return os.Getenv(name)
}

func checkEmbeddable(cfg *config.Config) error {
	const (
		wholeProcess = "it acts on the whole process"
		onlyPrints   = "it only prints and exits"
		logger       = "the program's logger decides what is logged and how"
	)
	for _, option := range []struct {
		given        bool
		name, reason string
	}{
		{cfg.Daemon, "-d (--daemon)", wholeProcess},
		{cfg.User != "", "-u (--user)", wholeProcess},
		{cfg.PIDFile != "", "-P (--pidfile)", wholeProcess},
		{cfg.LockMemory, "-k (--lock-memory)", wholeProcess},
		{cfg.CoreDumps, "-r (--enable-coredumps)", wholeProcess},
		{cfg.EnableShutdown, "-A (--enable-shutdown)", "only the program may stop the server"},
		{cfg.Verbosity > 0, "-v (--verbose)", logger},
		{cfg.JSONLog, "--log-format", logger},
		{cfg.Action == config.ActionHelp, "-h (--help)", onlyPrints},
		{cfg.Action == config.ActionVersion, "-V (--version)", onlyPrints},
		{cfg.Action == config.ActionLicense, "-i (--license)", onlyPrints},
		{cfg.CheckOnly, "--check", onlyPrints},
		{len(cfg.Listeners) == 0, "-p 0", "no client could connect; -p -1 takes any free port"},
	} {
		if option.given {
			return fmt.Errorf("%s cannot be used inside a program: %s", option.name, option.reason)
		}
	}
	return nil
}
