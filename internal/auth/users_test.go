package auth

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
	"golang.org/x/text/encoding/unicode"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func passwordFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "passwords")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const windows = "ann:pä55\r\nbob:two\r\n"
	for name, content := range map[string]string{
		"plain":            "ann:pä55\nbob:two\n",
		"CRLF":             windows,
		"CR":               "ann:pä55\rbob:two\r",
		"no final newline": "ann:pä55\nbob:two",
		"blank lines":      "\n \t\nann:pä55\n\r\n# staff\n  bob:two\n\n",
		"UTF-8 marks":      "\uFEFFann:pä55\n\uFEFFbob:two\n",
		"UTF-16LE":         must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)),
		"UTF-16BE":         must(unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(windows)),
	} {
		users, err := Load(passwordFile(t, content))
		if err != nil || !users.Verify([]byte("ann"), []byte("pä55")) || !users.Verify([]byte("bob"), []byte("two")) {
			t.Errorf("%s: a login is missing (%v)", name, err)
		}
	}
}

func TestVerify(t *testing.T) {
	users := must(Load(passwordFile(t, "ab:c\ncolon:d:e\nspace: f \ntwice:1\ntwice:2\nempty:\n#gone:x\nlatin:\xe4\n")))
	for login, want := range map[string]bool{
		"ab|c": true, "a|bc": false, "AB|c": false, "ab|": false, "ab|cc": false, "ab|1": false, "|": false,
		"colon|d:e": true, "colon|d": false, "space| f ": true, "space|f": false,
		"twice|1": true, "twice|2": true, "empty|": true, "#gone|x": false, "latin|\xe4": true,
	} {
		user, password, _ := strings.Cut(login, "|")
		if users.Verify([]byte(user), []byte(password)) != want {
			t.Errorf("%q: want %v", login, want)
		}
	}
}

func TestLikelyMistakesGetAWarning(t *testing.T) {
	got := strings.Join(must(Load(passwordFile(t, "a:in side\nb:after \nc:\xe4\n"))).Warnings(), "\n")
	const want = "password file: line 2: the spaces around the password count as part of it\n" +
		"password file: line 3 is not UTF-8, so clients must send the same bytes"
	if got != want {
		t.Errorf("got %q", got)
	}
}

func TestVerifyPlain(t *testing.T) {
	withHost := strings.NewReplacer("HOST", must(os.Hostname()), "|", "\x00")
	users := must(LoadSASL(passwordFile(t, withHost.Replace("z@HOST:1\nfar@far.example:2\nbare:3\n")), t.TempDir()))
	for message, want := range map[string]bool{
		"|z|1": true, "| z |1": true, "|z@HOST|1": true, "z|z|1": true, "z@HOST|z|1": true, "|far@far.example|2": true, "|bare|3": true,
		"|z|2": false, "|far|2": false, "|z@far.example|1": false, "bare|z|1": false,
		"|z|1|": false, "z|1": false, "||": false, "": false,
	} {
		if users.VerifyPlain([]byte(withHost.Replace(message))) != want {
			t.Errorf("%q: want %v", message, want)
		}
	}
}

func TestBadFilesNameTheCauseButNoPassword(t *testing.T) {
	for content, cause := range map[string]string{
		"a:b\r\n\r\nann secret\r\n":   "line 3 is not user:password",
		":secret":                     "line 1 is not user:password",
		"\n# nobody\n":                "holds no user:password line",
		"a\x00:\x00b\x00":             "holds NUL bytes; save it as UTF-8 text",
		strings.Repeat("a", 16<<20+1): "larger than 16 MiB",
	} {
		path := passwordFile(t, content)
		if _, err := Load(path); fmt.Sprint(err) != fmt.Sprintf("-Y %q: %s", path, cause) {
			t.Errorf("got %v, want %s", err, cause)
		}
	}
}

func TestSASLWithoutPasswordsSaysWhatToSet(t *testing.T) {
	for _, path := range []string{filepath.Join(t.TempDir(), "missing"), passwordFile(t, "")} {
		if _, err := LoadSASL(path, t.TempDir()); err == nil || !strings.Contains(err.Error(), "MEMCACHED_SASL_PWDB") {
			t.Errorf("%q: got %v", path, err)
		}
	}
}

func TestReloadDoesNotWaitAtAPipe(t *testing.T) {
	path := passwordFile(t, "a:b\n")
	users := must(Load(path))
	if err := errors.Join(os.Remove(path), unix.Mkfifo(path, 0o600)); err != nil {
		t.Fatal(err)
	}
	if err := users.Reload(); err == nil || !users.Verify([]byte("a"), []byte("b")) {
		t.Errorf("the user is gone, or the reload did not fail: %v", err)
	}
}
