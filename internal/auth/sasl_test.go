package auth

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const (
	database      = "sasldb/testdata/berkeley"
	databaseLogin = "\x00user3@example.com\x00password3"
)

func confDir(t *testing.T, content string) string {
	t.Helper()
	path := passwordFile(t, content)
	if err := os.Rename(path, filepath.Join(filepath.Dir(path), "memcached.conf")); err != nil {
		t.Fatal(err)
	}
	return filepath.Dir(path)
}

func useDefaultDatabases(t *testing.T, paths ...string) {
	old := defaultDatabases
	defaultDatabases = paths
	t.Cleanup(func() { defaultDatabases = old })
}

func TestWhereTheDatabaseIsFound(t *testing.T) {
	named, text := confDir(t, "# x\n SASLDB_path:  "+database+" \r\nsasldb_path: /none\n"), passwordFile(t, "a:b\n")
	for _, c := range []struct {
		name, passwordFile, confPath, byDefault string
		want                                    bool
	}{
		{"sasldb_path", "", t.TempDir() + ":" + named, "/none", true},
		{"the default", "", t.TempDir(), database, true},
		{"as the password file", database, t.TempDir(), "/none", true},
		{"named beside a password file", text, named, "/none", true},
		{"the default beside a password file", text, t.TempDir(), database, false},
		{"missing beside a password file", text, confDir(t, "sasldb_path: /none\n"), database, false},
	} {
		useDefaultDatabases(t, "/none", c.byDefault)
		users, err := LoadSASL(c.passwordFile, c.confPath)
		if err != nil || users.VerifyPlain([]byte(databaseLogin)) != c.want || users.VerifyPlain([]byte("\x00a\x00b")) != (c.passwordFile == text) {
			t.Errorf("%s: the wrong users can log in (%v)", c.name, err)
		}
	}
}

func TestAnUnusableSetupSaysWhatToDo(t *testing.T) {
	for conf, want := range map[string]string{
		"sasldb_path: /none":        "add a user with saslpasswd2, or set MEMCACHED_SASL_PWDB",
		"pwcheck_method: saslauthd": "saslauthd is not supported",
		"sasldb_path: " + passwordFile(t, "\xcd\x9a\x57\x13\x00\x10\x00\x00"):         "list its users with `sasldblistusers2 -f FILE`",
		"sasldb_path: " + passwordFile(t, string(must(os.ReadFile(database))[:5000])): "is damaged or cut short",
	} {
		if _, err := LoadSASL("", confDir(t, conf)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v", conf, err)
		}
	}
}

func TestSettingsThatSurpriseGetAWarning(t *testing.T) {
	got := must(LoadSASL("", confDir(t, "mech_list: cram-md5\nsasldb_path: sasldb/testdata/gdbm\n"))).Warnings()
	if len(got) != 2 || !strings.Contains(got[0], "lacks PLAIN") || !strings.HasSuffix(got[1], "as in user@example.com") {
		t.Errorf("got %q", got)
	}
}

func TestADatabaseThatGoesBadKeepsItsUsers(t *testing.T) {
	path := passwordFile(t, string(must(os.ReadFile(database))))
	users := must(LoadSASL(passwordFile(t, "a:b\n"), confDir(t, "sasldb_path: "+path)))
	if err := os.Truncate(path, 5000); err != nil {
		t.Fatal(err)
	}
	if err := users.Reload(); err == nil || !users.VerifyPlain([]byte(databaseLogin)) {
		t.Errorf("the user is gone, or the reload did not fail: %v", err)
	}
}
