package textfile

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
)

func TestLines(t *testing.T) {
	for content, want := range map[string][]string{
		"":                                  {""},
		" a \nb\r\nc\rd\n":                  {" a ", "b", "c", "d", ""},
		"\uFEFFa\n\uFEFFb":                  {"a", "b"},
		"caf\xe9":                           {"caf\xe9"},
		"\uFEFFcaf\xe9":                     {"caf\xe9"},
		"\xff\xfe\xe9\x00\r\x00\n\x00b\x00": {"é", "b"},
		"\xfe\xff\x00\xe9\xd8\x3d\xde\x00":  {"é😀"},
		"\xff\xfea\x00\n\x00\xff\xfeb\x00":  {"a", "b"},
		"\xff\xfe\x00\x00\xe9\x00\x00\x00":  {"é"},
		"\x00\x00\xfe\xff\x00\x00\x00\xe9":  {"é"},
	} {
		if got, err := Lines([]byte(content)); err != nil || !slices.Equal(got, want) {
			t.Errorf("%q: got %q (%v), want %q", content, got, err, want)
		}
	}
	if _, err := Lines([]byte("a\x00b\x00")); !errors.Is(err, ErrNUL) {
		t.Errorf("UTF-16 without a mark: got %v", err)
	}
}

func TestErrorsLeaveOutThePath(t *testing.T) {
	dir := t.TempDir()
	for path, want := range map[string]string{
		filepath.Join(dir, "absent"): "no such file or directory",
		dir:                          "is a directory",
		"/dev/zero":                  "larger than 16 MiB",
	} {
		if _, err := ReadLines(path); fmt.Sprint(err) != want {
			t.Errorf("%s: got %v, want %s", path, err, want)
		}
	}
}
