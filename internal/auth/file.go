package auth

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/warmshelf/warmshelf/internal/textfile"
)

// addLines names a bad line by number only, since it may hold a password.
func (t *table) addLines(content []byte) error {
	lines, err := textfile.Lines(content)
	if err != nil {
		return err
	}
	for i, line := range lines {
		line = strings.TrimLeft(line, " \t")
		if len(line) == 0 || line[0] == '#' {
			continue
		}
		// Spaces around a password are part of it, as in memcached.
		user, password, found := strings.Cut(line, ":")
		if !found || len(user) == 0 {
			return fmt.Errorf("line %d is not user:password", i+1)
		}
		t.logins = append(t.logins, digestOf([]byte(user), []byte(password)))
		if len(strings.TrimSpace(password)) != len(password) {
			t.warnf("line %d: the spaces around the password count as part of it", i+1)
		}
		if !utf8.ValidString(line) {
			t.warnf("line %d is not UTF-8, so clients must send the same bytes", i+1)
		}
	}
	if len(t.logins) == 0 {
		return errors.New("holds no user:password line")
	}
	return nil
}

func (t *table) warnf(format string, args ...any) {
	t.warnings = append(t.warnings, "password file: "+fmt.Sprintf(format, args...))
}
