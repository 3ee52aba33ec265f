package auth

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/warmshelf/warmshelf/internal/textfile"
)

// readFile names a bad line by number only, since it may hold a password.
func readFile(path string) (*Users, error) {
	lines, err := textfile.ReadLines(path)
	if err != nil {
		return nil, err
	}
	users := &Users{}
	for i, line := range lines {
		line = strings.TrimLeft(line, " \t")
		if len(line) == 0 || line[0] == '#' {
			continue
		}
		// Spaces around a password are part of it, as in memcached.
		user, password, found := strings.Cut(line, ":")
		if !found || len(user) == 0 {
			return nil, fmt.Errorf("line %d is not user:password", i+1)
		}
		users.logins = append(users.logins, digestOf([]byte(user), []byte(password)))
		if len(strings.TrimSpace(password)) != len(password) {
			users.warnf("line %d: the spaces around the password count as part of it", i+1)
		}
		if !utf8.ValidString(line) {
			users.warnf("line %d is not UTF-8, so clients must send the same bytes", i+1)
		}
	}
	if len(users.logins) == 0 {
		return nil, errors.New("holds no user:password line")
	}
	return users, nil
}

func (u *Users) warnf(format string, args ...any) {
	u.warnings = append(u.warnings, "password file: "+fmt.Sprintf(format, args...))
}
