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
		exit(exitUsage, err)
	}
	if cfg.Action != config.ActionServe {
		fmt.Print(about(cfg.Action, os.Args[0]))
		return
	}
	if err := process.LimitHugePages(); err != nil {
		cfg.Warnings = append(cfg.Warnings, err.Error())
	}
	runtime.UnlockOSThread()
	daemon := process.AsDaemon()
	if cfg.Daemon && daemon == nil {
		err = process.StartDaemon()
	} else {
		err = serve(cfg, daemon)
	}
	if err != nil && !errors.Is(err, context.Canceled) {
		if daemon.Fail(err) {
			os.Exit(exitOSErr)
		}
		exit(exitOSErr, err)
	}
}

func exit(code int, err error) {
	fmt.Fprintln(os.Stderr, "warmshelf:", strings.ReplaceAll(err.Error(), "\n", "; "))
	os.Exit(code)
}
