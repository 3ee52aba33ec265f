package auth

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/warmshelf/warmshelf/internal/auth/sasldb"
	"github.com/warmshelf/warmshelf/internal/identity"
	"github.com/warmshelf/warmshelf/internal/textfile"
)

// Debian's Cyrus SASL is built with the first, and that of RHEL and Alpine with the second.
var defaultDatabases = []string{"/etc/sasldb2", "/etc/sasl2/sasldb2"}

const howToConvert = "list its users with `sasldblistusers2 -f FILE`, write a line user@realm:password for each " +
	"to a new file, and set MEMCACHED_SASL_PWDB to that file"

// LoadSASL reads the users of -S. The arguments are the values of MEMCACHED_SASL_PWDB and SASL_CONF_PATH.
func LoadSASL(passwordFile, confPath string) (*Users, error) {
	realm, err := os.Hostname()
	if err != nil {
		return nil, fmt.Errorf("-S: finding the host name: %w", err)
	}
	return load(func(previous *table) (*table, error) {
		t := &table{realm: realm}
		conf, err := readSASLConf(confPath)
		if passwordFile != "" {
			return t, t.addPasswordFile(passwordFile, conf.database, previous)
		}
		if err == nil {
			err = t.addConfigured(conf)
		}
		if err != nil {
			return nil, fmt.Errorf("-S: %w", err)
		}
		return t, nil
	})
}

// addPasswordFile adds a database only if memcached.conf names it. Whoever has a password file
// does not expect the default database, which mail servers share, to let others in.
func (t *table) addPasswordFile(path, database string, previous *table) error {
	if err := t.addSASLFile(path); err != nil {
		return fmt.Errorf("-S: MEMCACHED_SASL_PWDB %q: %w", path, err)
	}
	if database == "" || database == path {
		return nil
	}
	err := t.addSASLFile(database)
	if err != nil && slices.Contains(previous.files, database) {
		return fmt.Errorf("-S: sasldb_path %q: %w", database, err)
	} else if err != nil {
		t.warnings = append(t.warnings, fmt.Sprintf("-S: sasldb_path %q is left out: %v", database, err))
	}
	return nil
}

func (t *table) addConfigured(conf saslConf) error {
	if !conf.usesDatabase {
		return fmt.Errorf("%s: pwcheck_method must include auxprop, since saslauthd is not supported; "+
			"or set MEMCACHED_SASL_PWDB to a file of user:password lines", conf.path)
	}
	if !conf.allowsPlain {
		t.warnings = append(t.warnings, fmt.Sprintf("-S: %s: mech_list lacks PLAIN, which is offered anyway as the only mechanism", conf.path))
	}
	path := cmp.Or(conf.database, firstPresent(defaultDatabases), defaultDatabases[0])
	err := t.addSASLFile(path)
	if errors.Is(err, os.ErrNotExist) || errors.Is(err, errNoUsers) {
		err = fmt.Errorf("%w; add a user with saslpasswd2, or set MEMCACHED_SASL_PWDB to a file of user:password lines", err)
	}
	if err != nil {
		return fmt.Errorf("SASL database %q: %w", path, err)
	}
	return nil
}

var errNoUsers = errors.New("holds no user")

// addSASLFile takes a database or lines of text, since guides point either setting at either kind.
// After an error the table is as it was.
func (t *table) addSASLFile(path string) error {
	content, err := textfile.ReadBytes(path)
	if err != nil {
		return err
	}
	var found table
	logins, err := sasldb.Read(content)
	if errors.Is(err, sasldb.ErrUnknown) {
		if err = found.addLines(content); errors.Is(err, textfile.ErrNUL) {
			err = fmt.Errorf("is not UTF-8 text, and %w; if it is a SASL database, %s", sasldb.ErrUnknown, howToConvert)
		}
	} else if err == nil {
		err = found.addDatabase(logins, t.realm)
	}
	if err == nil {
		t.logins, t.warnings, t.files = append(t.logins, found.logins...), append(t.warnings, found.warnings...), append(t.files, path)
	}
	return err
}

func (t *table) addDatabase(logins []sasldb.Login, realm string) error {
	if len(logins) == 0 {
		return errNoUsers
	}
	for _, l := range logins {
		t.logins = append(t.logins, digestOf(fmt.Appendf(nil, "%s@%s", l.User, l.Realm), l.Password))
	}
	// It happens to a database that was made on another host, or while an image was built.
	if !slices.ContainsFunc(logins, func(l sasldb.Login) bool { return string(l.Realm) == realm }) {
		t.warnings = append(t.warnings, fmt.Sprintf(
			"-S: no user of the SASL database has this host's realm %q, so clients must log in as user@realm, as in user@%s", realm, logins[0].Realm))
	}
	return nil
}

func firstPresent(paths []string) string {
	for _, path := range paths {
		if _, err := identity.Either(func() (os.FileInfo, error) { return os.Stat(path) }); err == nil {
			return path
		}
	}
	return ""
}
