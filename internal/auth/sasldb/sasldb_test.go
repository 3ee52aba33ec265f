package sasldb

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"strings"
	"testing"
)

func fixture(t testing.TB, name string) []byte {
	content, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

func TestEachFormatGivesItsCurrentUsers(t *testing.T) {
	zeros := func(n int) string { return strings.Repeat("0", n) }
	for name, extra := range map[string]map[string]string{
		"berkeley": {zeros(200) + "@" + zeros(900): "x"},
		"gdbm":     {},
		"lmdb":     {"long@example.com": zeros(5000), "user2@example.com": "password2"}, // its tools cannot delete
	} {
		want := map[string]string{"user1@example.com": "changed"}
		for i := 3; i <= 200; i++ {
			want[fmt.Sprintf("user%d@example.com", i)] = fmt.Sprint("password", i)
		}
		maps.Copy(want, extra)
		logins, err := Read(fixture(t, name))
		got := map[string]string{}
		for _, l := range logins {
			got[string(l.User)+"@"+string(l.Realm)] = string(l.Password)
		}
		if err != nil || len(logins) != len(want) || !maps.Equal(got, want) {
			t.Errorf("%s: %v, and %d logins where %d are wanted: %.300s", name, err, len(logins), len(want), fmt.Sprint(got))
		}
	}
}

func TestAFileCutShortGivesAllUsersOrNone(t *testing.T) {
	for _, name := range []string{"berkeley", "gdbm", "lmdb"} {
		content := fixture(t, name)
		all, _ := Read(content)
		for size := 200; size < len(content); size += 97 {
			if logins, err := Read(content[:size]); !errors.Is(err, ErrDamaged) && len(logins) != len(all) {
				t.Fatalf("%s cut at %d: %d logins, %v", name, size, len(logins), err)
			}
		}
	}
}

func TestTextIsNoDatabase(t *testing.T) {
	for _, content := range []string{"", "a:b\n", strings.Repeat("ann:secret\n", 100)} {
		if _, err := Read([]byte(content)); !errors.Is(err, ErrUnknown) {
			t.Errorf("%.20q: %v", content, err)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, name := range []string{"berkeley", "gdbm", "lmdb"} {
		f.Add(fixture(f, name))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		if logins, err := Read(content); err != nil && logins != nil {
			t.Errorf("%d logins beside %v", len(logins), err)
		}
	})
}
