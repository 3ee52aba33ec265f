package server_test

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/internal/certs/certstest"
	"github.com/warmshelf/warmshelf/internal/server"
	"github.com/warmshelf/warmshelf/internal/servertest"
)

// The files in testdata/released list what monitors may rely on: the names, order and formats of
// the reports, the names, types and labels of the metrics, and the fields of the dashboard's API.
// A server may show more, so a new statistic needs no line there until it is released.

func TestReleasedStatisticsOfAPlainServer(t *testing.T) {
	s := servertest.Start(t, httpArg)
	expectReleased(t, "plain.txt", describeStatistics(t, s, s.Dial()))
}

func TestReleasedStatisticsOfAllFeatures(t *testing.T) {
	files := certstest.New(t)
	dir := t.TempDir()
	host := limitedHost{MachineMemory: 8 << 30, Memory: 1 << 30, CPU: 2, Tasks: 512, AddressSpace: 64 << 30, OpenFiles: 4096}
	args := append(files.Args(), httpArg, "-e", filepath.Join(dir, "saved"),
		"-o", "ssl_verify_mode=2,ext_path="+filepath.Join(dir, "flash")+":64m")
	s := servertest.StartWith(t, server.Options{Host: host}, args...)
	settings := files.MutualClientConfig()
	settings.ServerName = "localhost"
	conn := servertest.Wrap(t, tls.Client(s.Dial().Conn, settings))
	expectReleased(t, "features.txt", describeStatistics(t, s, conn))
}

func TestFeaturesThatAreOffShowNoStatistics(t *testing.T) {
	s := servertest.Start(t, httpArg)
	ofFeature := regexp.MustCompile(`^(stats: |metric: (warmshelf|memcached)_)(ssl|tls|flash|extstore|restart|reload|host)_`)
	for _, line := range describeStatistics(t, s, s.Dial()) {
		if ofFeature.MatchString(line) {
			t.Errorf("a plain server shows %q", line)
		}
	}
}

// expectReleased checks that got has all lines of the file, in the same order.
func expectReleased(t *testing.T, file string, got []string) {
	t.Helper()
	released, err := os.ReadFile(filepath.Join("testdata", "released", file))
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(released)) {
		line = strings.TrimSpace(line)
		at := slices.Index(got, line)
		if at < 0 {
			t.Errorf("missing, changed or out of order: %s", line)
			continue
		}
		got = got[at+1:]
	}
}

// describeStatistics stores an item, so that a size class is in use, and lists all that the server
// shows, without the values.
func describeStatistics(t *testing.T, s *servertest.Server, conn *servertest.Conn) (lines []string) {
	t.Helper()
	conn.Do("set a 0 0 1\r\n1\r\n", "STORED\r\n")
	for _, command := range []string{"stats", "stats items", "stats slabs", "stats settings", "stats extstore"} {
		conn.Send(command + "\r\n")
		for line := conn.Line(); line != "END\r\n"; line = conn.Line() {
			fields := strings.Fields(line)
			if len(fields) != 3 {
				t.Fatalf("%s: got %q", command, line)
			}
			isLaterRegion := command == "stats extstore" && !strings.HasPrefix(fields[1], "0:")
			if !isLaterRegion {
				lines = append(lines, fmt.Sprintf("%s: %s %s", command, fields[1], formatOf(fields[2])))
			}
		}
	}
	lines = append(lines, describeMetrics(httpBody(t, s.Server, "/metrics"))...)
	var status any
	if err := json.Unmarshal([]byte(httpBody(t, s.Server, "/api/status")), &status); err != nil {
		t.Fatal(err)
	}
	return append(lines, describeJSON("api: status", status)...)
}

var (
	numberPattern = regexp.MustCompile(`^-?\d+(?:\.(\d+))?$`)
	versionLabel  = regexp.MustCompile(`version="[^"]*"`)
)

func formatOf(value string) string {
	match := numberPattern.FindStringSubmatch(value)
	switch {
	case match == nil:
		return "text"
	case match[1] == "":
		return "integer"
	}
	return fmt.Sprintf("%d decimals", len(match[1]))
}

func describeMetrics(page string) (lines []string) {
	for line := range strings.Lines(page) {
		fields := strings.Fields(line)
		switch {
		case fields[0] != "#":
			lines = append(lines, "metric: "+versionLabel.ReplaceAllString(fields[0], "version"))
		case fields[1] == "TYPE":
			lines = append(lines, "type: "+fields[2]+" "+fields[3])
		}
	}
	// Only Linux tells the resident size.
	return slices.DeleteFunc(lines, func(line string) bool { return strings.Contains(line, "resident") })
}

func describeJSON(path string, value any) (lines []string) {
	object, isObject := value.(map[string]any)
	if !isObject {
		return []string{fmt.Sprintf("%s %T", path, value)}
	}
	for _, key := range slices.Sorted(maps.Keys(object)) {
		if key != "resident" {
			lines = append(lines, describeJSON(path+"."+key, object[key])...)
		}
	}
	return lines
}
