// Command warmshelf is a memcached server. It takes memcached's command line.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/process"
)

// As in sysexits.h, which memcached follows.
const (
	exitUsage = 64
	exitOSErr = 71
)

// LimitHugePages needs the main thread, and only init is sure to run on it.
func init() { runtime.LockOSThread() }

func main() {
	offheap.SpareAddressSpace()
	cfg, err := config.Parse(os.Args[1:], os.Getenv)
	if err != nil {
		json := config.WantsJSONLog(os.Args[1:])
		log, _ := newLog(0, json)
		for _, warning := range cfg.Warnings { // first, since the error may follow from one
			log.Warn(warning)
		}
		exit(exitUsage, err, json)
	}
	if cfg.Action != config.ActionServe {
		fmt.Print(about(cfg.Action, os.Args[0]))
		return
	}
	if err := process.LimitHugePages(); err != nil {
		cfg.Warnings = append(cfg.Warnings, err.Error())
	}
	runtime.UnlockOSThread()
	process.ExpectUser(cfg.User)
	daemon := process.AsDaemon()
	switch {
	case cfg.CheckOnly:
		err = check(cfg)
	case cfg.Daemon && daemon == nil:
		err = process.StartDaemon()
	default:
		err = serve(cfg, daemon)
	}
	if err != nil && !errors.Is(err, context.Canceled) {
		if daemon.Fail(err) {
			os.Exit(exitOSErr)
		}
		exit(exitOSErr, err, cfg.JSONLog)
	}
}

func exit(code int, err error, json bool) {
	message := strings.ReplaceAll(err.Error(), "\n", "; ")
	if json {
		log, _ := newLog(0, true)
		log.Error(message, "exit_code", code)
	} else {
		fmt.Fprintln(os.Stderr, "warmshelf:", message)
	}
	os.Exit(code)
}
