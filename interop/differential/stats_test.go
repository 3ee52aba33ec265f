package differential

import (
	"crypto/tls"
	"regexp"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

var (
	// Classes, descriptors and sizes are each server's own.
	ownNumber = regexp.MustCompile(`\b\d+\b`)
	digits    = regexp.MustCompile(`\d+`)
	numeric   = regexp.MustCompile(`^#(\.#)?$`)
)

// statFields returns the fields of all reports. A value is kept with # for each run of digits.
func statFields(t *testing.T, path string, args []string, secured *tls.Config) map[string]string {
	var own []string
	for _, arg := range args {
		own = append(own, strings.Replace(arg, "=DIR/", "="+harness.Dir(t)+"/", 1))
	}
	server := harness.StartCommand(t, harness.Command{Path: path, Args: own})
	var conn *harness.Conn
	if secured == nil {
		conn = harness.Dial(t, server.Addr)
	} else if socket, err := tls.Dial("tcp", server.Addr, secured); err != nil {
		t.Fatal(err)
	} else {
		conn = harness.Wrap(t, socket)
	}
	conn.Expect("set a 0 0 1\r\nx\r\n", "STORED\r\n")
	fields := map[string]string{}
	for _, command := range []string{"stats", "stats settings", "stats items", "stats slabs", "stats sizes", "stats conns", "stats extstore"} {
		for name, value := range conn.Stats(command) {
			fields[command+": "+ownNumber.ReplaceAllString(name, "#")] = digits.ReplaceAllString(value, "#")
		}
	}
	return fields
}

func TestStatsHaveEveryFieldOfThePeer(t *testing.T) {
	certificate := harness.NewCertificate(t)
	for _, c := range []struct {
		name    string
		args    []string
		secured *tls.Config
	}{
		{"defaults", nil, nil},
		{"options that add fields", []string{"-o", "track_sizes,idle_timeout=100,temporary_ttl=10"}, nil},
		{"flash", []string{"-m", "64", "-o", "ext_path=DIR/flash:256m"}, nil},
		{"TLS", append(certificate.ServerArgs(), "-o", "ssl_session_cache"), certificate.ClientConfig()},
	} {
		t.Run(c.name, func(t *testing.T) {
			ours, theirs := statFields(t, harness.Binary(t), c.args, c.secured), statFields(t, *peerPath, c.args, c.secured)
			if theirs["stats items: items:#:age"] != "#" {
				t.Fatalf("the peer's reports were not understood: %v", theirs)
			}
			for field, want := range theirs {
				if got, present := ours[field]; !present {
					t.Errorf("%s is missing", field)
				} else if numeric.MatchString(want) && got != want {
					t.Errorf("%s looks like %q, and the peer's like %q", field, got, want)
				}
			}
		})
	}
}
