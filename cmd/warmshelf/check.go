package main

import (
	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/host"
	"github.com/warmshelf/warmshelf/internal/process"
	"github.com/warmshelf/warmshelf/internal/server"
)

// check logs and returns what serve would, and changes nothing outside this process.
func check(cfg config.Config) error {
	log, _ := newLog(cfg.Verbosity, cfg.JSONLog)
	cfg.LockMemory = false // the running server may need that memory
	options := server.Options{Log: log, Host: host.System(), UID: process.FutureUID(cfg.User)}
	return server.Check(cfg, options, func() error {
		if err := becomeUser(&cfg, log); err != nil {
			return err
		}
		if cfg.PortFile != "" {
			warnIf(log, process.CheckPortFile(cfg.PortFile))
		}
		if cfg.PIDFile != "" {
			warnIf(log, process.CheckPIDFile(cfg.PIDFile))
		}
		return nil
	})
}
