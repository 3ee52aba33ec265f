package auth

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/warmshelf/warmshelf/internal/textfile"
)

// defaultConfDirs are memcached's, which include directories with the file's name, and then Cyrus SASL's.
var defaultConfDirs = []string{
	"/etc/sasl/memcached.conf", "/etc/sasl2/memcached.conf", "/etc/sasl2", "/etc/sasl",
	"/usr/lib/x86_64-linux-gnu/sasl2", "/usr/lib/aarch64-linux-gnu/sasl2", "/usr/lib64/sasl2", "/usr/lib/sasl2",
}

// saslConf is what matters here of Cyrus SASL's memcached.conf.
type saslConf struct {
	path                      string
	database                  string
	usesDatabase, allowsPlain bool
}

// readSASLConf takes the first memcached.conf in a colon-separated list of directories. There need be none.
func readSASLConf(searchPath string) (saslConf, error) {
	dirs := defaultConfDirs
	if searchPath != "" {
		dirs = filepath.SplitList(searchPath)
	}
	var candidates []string
	for _, dir := range dirs {
		candidates = append(candidates, filepath.Join(dir, "memcached.conf"))
	}
	conf := saslConf{path: firstPresent(candidates), usesDatabase: true, allowsPlain: true}
	if conf.path == "" {
		return conf, nil
	}
	lines, err := textfile.ReadLines(conf.path)
	if err != nil {
		return conf, fmt.Errorf("%s: %w", conf.path, err)
	}
	for _, line := range slices.Backward(lines) { // the first of two settings holds
		name, value, _ := strings.Cut(line, ":")
		switch words := strings.Fields(strings.ToLower(value)); strings.ToLower(strings.TrimSpace(name)) {
		case "sasldb_path":
			conf.database = strings.TrimSpace(value)
		case "pwcheck_method":
			conf.usesDatabase = slices.Contains(words, "auxprop")
		case "mech_list":
			conf.allowsPlain = slices.Contains(words, "plain")
		}
	}
	return conf, nil
}
