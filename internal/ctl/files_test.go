package ctl

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/warmshelf/warmshelf/internal/certs/certstest"
	"github.com/warmshelf/warmshelf/internal/client/clienttest"
)

func writeFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func inUTF16(order binary.AppendByteOrder, text string) string {
	var encoded []byte
	for _, unit := range utf16.Encode([]rune("\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n"))) {
		encoded = order.AppendUint16(encoded, unit)
	}
	return string(encoded)
}

// savedForms gives a text as different editors save it.
func savedForms(text string) []string {
	return []string{
		text, "\uFEFF" + text, "\n" + text, strings.TrimSuffix(text, "\n"), strings.ReplaceAll(text, "\n", "\r"),
		inUTF16(binary.LittleEndian, text), inUTF16(binary.BigEndian, text),
	}
}

func TestPasswordFiles(t *testing.T) {
	expectLogin := func(content, credentials, message string) {
		t.Helper()
		s := clienttest.Script(t, "get warmshelfctl:ping\r\n", "CLIENT_ERROR unauthenticated\r\n",
			fmt.Sprintf("set login 0 0 %d\r\n%s\r\n", len(credentials), credentials), "STORED\r\n", "delete k\r\n", "DELETED\r\n")
		run(t, "-s", s, "--user", "ann", "--password-file", writeFile(t, content), "delete", "k").expect(t, 0, "", message)
	}
	for _, content := range savedForms("#pé\n") {
		expectLogin(content, "ann #pé", "")
	}
	expectLogin("pwd \r\n", "ann pwd ", "the spaces around the password count")
	expectLogin("p\xe9\n", "ann p\xe9", "is not UTF-8")
	expectLogin("\n", "ann ", "is empty")
	run(t, "--user", "ann", "--password-file", writeFile(t, "p\x00w\x00"), "stats").expect(t, exitFile, "", "save it as UTF-8")
}

func TestPEMFiles(t *testing.T) {
	files := certstest.New(t)
	authority, pair := readFile(t, files.CACert), readFile(t, files.ClientCert)+readFile(t, files.ClientKey)
	for i, content := range savedForms(authority) {
		flags := access{caFile: writeFile(t, content), certFile: writeFile(t, savedForms(pair)[i])}
		if got, err := flags.tlsConfig(); err != nil || !got.RootCAs.Equal(files.ClientConfig().RootCAs) || got.Certificates[0].Leaf.Subject.CommonName != "test client" {
			t.Errorf("%.40q was misread (%v)", content, err)
		}
	}
	run(t, "--tls-ca", writeFile(t, authority+authority[:100]), "stats").expect(t, exitFile, "", "damaged or cut short")
}

func TestDumpReplacesOnlyADump(t *testing.T) {
	s := startServer(t)
	say(t, s, "set k 0 0 1\r\nv\r\n", "STORED\r\n")
	const dumped = "dumped 1, skipped 0, vanished 0, stale 0, failed 0\n"
	notes := writeFile(t, "notes")
	link := filepath.Join(t.TempDir(), "link")
	if err := os.Symlink(notes, link); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{notes, link} {
		run(t, "-s", s, "dump", path).expect(t, exitFile, "", "is not a dump; --force replaces it")
	}
	if got := readFile(t, notes); got != "notes" {
		t.Fatalf("the file now holds %q", got)
	}
	run(t, "-s", s, "dump", notes, "--force").expect(t, 0, dumped, "")
	for _, path := range []string{notes, writeFile(t, ""), writeFile(t, readFile(t, notes)[:20])} {
		run(t, "-s", s, "dump", path).expect(t, 0, dumped, "")
		if r := run(t, "restore", "--check", path); !strings.Contains(r.out, "is sound: 1 item,") {
			t.Errorf("got %+v", r)
		}
	}
}
