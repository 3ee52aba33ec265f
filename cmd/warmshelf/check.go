package main

import (
	"context"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/process"
	"github.com/warmshelf/warmshelf/internal/server"
)

// check logs and returns what serve would, and changes nothing outside this process.
func check(cfg config.Config) error {
	log, _ := newLog(cfg.Verbosity, cfg.JSONLog)
	cfg.LockMemory = false // the running server may need that memory
	if err := server.Check(cfg, server.Options{Log: log}, func() error { return becomeUser(&cfg, log) }); err != nil {
		return err
	}
	if cfg.PortFile != "" {
		warnIf(log, process.CheckPortFile(cfg.PortFile))
	}
	if cfg.PIDFile != "" {
		warnIf(log, process.CheckPIDFile(cfg.PIDFile))
	}
	log.Log(context.Background(), server.Notice, "the server would start", "memory_mb", cfg.MemoryLimit>>20, "threads", server.Threads(&cfg))
	return nil
}
