package interop_test

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

func saslpasswd2(t *testing.T, database, password string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), harness.Tool(t, "saslpasswd2"), append([]string{"-p", "-a", "memcached", "-f", database}, args...)...)
	cmd.Stdin = strings.NewReader(password)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("saslpasswd2 %q: %v\n%s", args, err, out)
	}
}

// logsIn sends a PLAIN message, in which | stands for NUL.
func logsIn(t *testing.T, server *harness.Server, message string) bool {
	body := "PLAIN" + strings.ReplaceAll(message, "|", "\x00")
	header := make([]byte, 24)
	header[0], header[1], header[3] = 0x80, 0x21, byte(len("PLAIN"))
	binary.BigEndian.PutUint32(header[8:], uint32(len(body)))
	conn := harness.Dial(t, server.Addr)
	conn.Send(string(header) + body)
	return binary.BigEndian.Uint16(conn.Read(24)[6:]) == 0
}

func TestASASLDatabaseAdmitsWhomMemcachedAdmits(t *testing.T) {
	t.Parallel()
	host, err := os.Hostname()
	must(t, err)
	database := filepath.Join(harness.Dir(t), "sasldb2")
	saslpasswd2(t, database, "old", "-u", host, "ann")
	saslpasswd2(t, database, "one", "-u", host, "ann")
	saslpasswd2(t, database, "two", "bob@far.example")
	saslpasswd2(t, database, "three", "-u", host, "gone")
	saslpasswd2(t, database, "", "-d", "-u", host, "gone")
	saslpasswd2(t, database, "four", "dflt")
	conf := harness.File(t, "memcached.conf", "mech_list: plain\nsasldb_path: "+database+"\n")
	start := func(path string) *harness.Server {
		return harness.StartCommand(t, harness.Command{Path: path, Args: []string{"-S"}, Env: []string{"SASL_CONF_PATH=/no/such:" + filepath.Dir(conf)}})
	}
	ours, theirs := start(harness.Binary(t)), start("memcached")
	equal(t, "ann logs in", logsIn(t, ours, "|ann|one"), true)
	for _, message := range []string{
		"|ann|one", "|ann|old", "|ann|", "|ANN|one", "| ann |one", "|ann@|one", "|ann@HOST|one", "|ann@far.example|one",
		"ann|ann@HOST|one", "ann@HOST|ann|one", "bob|ann|one", "|bob|two", "|bob@far.example|two", "|bob@FAR.example|two",
		"|gone|three", "|dflt|four",
	} {
		message = strings.ReplaceAll(message, "HOST", host)
		equal(t, message, logsIn(t, ours, message), logsIn(t, theirs, message))
	}

	saslpasswd2(t, database, "five", "-u", host, "new")
	ours.Signal(syscall.SIGHUP)
	harness.Eventually(t, func() error {
		if !logsIn(t, ours, "|new|five") {
			return fmt.Errorf("the new user cannot log in: %s", ours.Output())
		}
		return nil
	})
}
