// Command warmshelf is a memcached server. It takes memcached's command line.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/offheap"
	"github.com/warmshelf/warmshelf/internal/process"
	"github.com/warmshelf/warmshelf/internal/version"
)

// As in sysexits.h, which memcached follows.
const (
	exitUsage = 64
	exitOSErr = 71
)

func main() {
	offheap.SpareAddressSpace()
	cfg, err := config.Parse(os.Args[1:], os.Getenv)
	if err != nil {
		exit(exitUsage, err)
	}
	switch cfg.Action {
	case config.ActionHelp:
		fmt.Print(config.Usage())
	case config.ActionVersion:
		fmt.Printf("warmshelf %s (memcached %s)\n", version.String(), version.Memcached)
	case config.ActionLicense:
		fmt.Print(licenseNotice())
	case config.ActionServe:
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
}

func exit(code int, err error) {
	fmt.Fprintln(os.Stderr, "warmshelf:", strings.ReplaceAll(err.Error(), "\n", "; "))
	os.Exit(code)
}
