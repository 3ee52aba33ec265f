package main

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/warmshelf/warmshelf/internal/config"
	"github.com/warmshelf/warmshelf/internal/version"
)

// about is what -h, -V or -i prints. Scripts find memcached and its version by the first line of
// any of them, so under memcached's name that line is memcached's.
func about(action config.Action, startedAs string) string {
	asMemcached := strings.HasPrefix(filepath.Base(startedAs), "memcached")
	var text string
	if asMemcached {
		text = "memcached " + version.Memcached + "\n"
	}
	switch {
	case action == config.ActionHelp && asMemcached:
		return text + fmt.Sprintf("This is warmshelf %s under memcached's name.\n", version.String()) + config.Usage()
	case action == config.ActionHelp:
		return config.Usage()
	case action == config.ActionLicense:
		return text + licenseNotice()
	case asMemcached:
		return text // alone, because scripts take the last word of the whole output
	}
	return fmt.Sprintf("warmshelf %s (memcached %s)\n", version.String(), version.Memcached)
}
