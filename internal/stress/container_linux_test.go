//go:build host

// The tests of the tag host need root, and make cgroups and loop devices of their own:
//
//	make host CGROUP=/sys/fs/cgroup
//
// Only version 2 charges socket buffers to a cgroup.

package stress

import (
	"crypto/tls"
	"flag"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/warmshelf/warmshelf/internal/certs/certstest"
	"github.com/warmshelf/warmshelf/internal/servertest"
)

var (
	parentCgroup = flag.String("cgroup", "", "a cgroup whose children have the memory controller")
	emulated     = flag.Bool("emulated", false, "the machine is so slow that clients stall, and their uploads may be refused")
)

type cgroup struct {
	t         *testing.T
	dir       string
	isUnified bool
}

func newCgroup(t *testing.T, limitMiB int) *cgroup {
	if *parentCgroup == "" {
		t.Fatal("name a cgroup with -cgroup")
	}
	dir, err := os.MkdirTemp(*parentCgroup, "warmshelf-test")
	must(t, err)
	t.Cleanup(func() { must(t, os.Remove(dir)) })
	_, err = os.Stat(filepath.Join(dir, "memory.max"))
	g := &cgroup{t, dir, err == nil}
	must(t, os.WriteFile(g.file("memory.max", "memory.limit_in_bytes"), fmt.Append(nil, limitMiB*mib), 0))
	return g
}

func (g *cgroup) file(inVersion2, inVersion1 string) string {
	if g.isUnified {
		return filepath.Join(g.dir, inVersion2)
	}
	return filepath.Join(g.dir, inVersion1)
}

func (g *cgroup) wrapper() []string {
	return []string{"sh", "-c", `echo $$ >"$0" && exec "$@"`, filepath.Join(g.dir, "cgroup.procs")}
}

func (g *cgroup) peak() (bytes int64) {
	content, err := os.ReadFile(g.file("memory.peak", "memory.max_usage_in_bytes"))
	must(g.t, err)
	_, err = fmt.Sscan(string(content), &bytes)
	must(g.t, err)
	return bytes
}

// The limit is a fifth above -m, as in Grafana's charts.
func TestHostAFullCacheSurvivesPausedReadersAndUploadsInItsContainer(t *testing.T) {
	for _, name := range []string{"plain", "tls", "flash", "tls+flash"} {
		t.Run(name, func(t *testing.T) {
			args := []string{"-m", "256"}
			secure := func(c net.Conn) net.Conn { return c }
			if strings.Contains(name, "tls") {
				files := certstest.New(t)
				settings := files.ClientConfig()
				settings.CurvePreferences = []tls.CurveID{tls.X25519} // the quickest
				args = append(args, files.Args()...)
				secure = func(c net.Conn) net.Conn { return tls.Client(c, settings) }
			}
			if strings.Contains(name, "flash") {
				args = append(args, "-o", "ext_path="+filepath.Join(t.TempDir(), "flash")+":2g")
			}
			group := newCgroup(t, 307)
			p := startThrough(t, group.wrapper(), args...)
			dial := func() *servertest.Conn { return servertest.Wrap(t, secure(p.dial().TCPConn)) }
			admin := dial()
			refused := flood(t, admin, dial)
			if p.hasExited() {
				t.Fatalf("the server has died, at a peak of %d MiB", group.peak()>>20)
			}
			must(t, admin.SetDeadline(time.Now().Add(10*patience)))
			t.Logf("peak %d of 307 MiB; %d MiB borrowed, %d stall kicks, %d uploads refused",
				group.peak()>>20, admin.Stat("connection_borrowed_bytes")>>20, admin.Stat("stall_kicks"), refused)
			if refused > 0 && !*emulated {
				t.Error("an upload was refused")
			}
		})
	}
}

// flood fills the cache and connects all clients, and then lets them go at once.
func flood(t *testing.T, admin *servertest.Conn, dial func() *servertest.Conn) (refused int64) {
	const clients, values, valueLen = 500, 600, 500_000
	for i := range values {
		admin.Do(fmt.Sprintf("set %s 0 0 %d\r\n%s\r\n", numberedKey(i), valueLen, noise[:valueLen]), "STORED\r\n")
	}
	conns := make([]*servertest.Conn, 2*clients)
	for i := range conns {
		conns[i] = dial()
		conns[i].Do("mn\r\n", "MN\r\n")
		must(t, conns[i].SetDeadline(time.Now().Add(60*patience)))
	}
	var uploads sync.WaitGroup
	var refusals atomic.Int64
	for i := range clients {
		reader, uploader := conns[2*i], conns[2*i+1]
		for n := range 16 {
			_, err := fmt.Fprintf(reader, "get %s\r\n", numberedKey(values-1-(i+n)%64))
			must(t, err)
		}
		uploads.Go(func() {
			for range 2 {
				parts := net.Buffers{fmt.Appendf(nil, "set up%d 0 0 %d\r\n", i, megabyte), noise[:megabyte], []byte("\r\n")}
				_, err := parts.WriteTo(uploader.Conn)
				reply, _ := uploader.Reader.ReadString('\n')
				if strings.HasPrefix(reply, "SERVER_ERROR out of memory") {
					refusals.Add(1)
				} else if reply != "STORED\r\n" {
					t.Errorf("upload %d: %q (%v)", i, reply, err)
					return
				}
			}
		})
	}
	uploads.Wait()
	return refusals.Load()
}
