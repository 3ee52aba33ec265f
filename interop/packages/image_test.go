package packages

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

// TestImage builds the Dockerfile and runs the result. Two things differ from a user's container:
// the base images are stand-ins, and it runs in a chroot, with this machine's network and process ids.
func TestImage(t *testing.T) {
	img := buildImage(t)

	t.Run("it has what the official image's users expect", func(t *testing.T) {
		for script, want := range map[string]string{
			"echo $(id -u):$(id -g) $(id -un)":             "11211:11211 memcache",
			"touch /home/memcache/sasl-db && echo written": "written",
			"/entrypoint.sh echo started":                  "started",
		} {
			if got := img.output(t, "sh", "-c", script); got != want {
				t.Errorf("%s: got %q, want %q", script, got, want)
			}
		}
		if want := []string{"memcached"}; !slices.Equal(img.config.Cmd, want) {
			t.Errorf("the default command is %q, want %q", img.config.Cmd, want)
		}
	})

	t.Run("it has its version and the notices", func(t *testing.T) {
		for _, program := range []string{"warmshelf", "warmshelfctl"} {
			expectIn(t, img.output(t, program, "-V"), program+" "+version)
		}
		expectNotices(t, img.files+"/usr/share/licenses/warmshelf/NOTICES", img.files+"/usr/local/bin")
	})

	// These are the chunks cache's arguments in Loki's Helm chart, where an option and its value are one word.
	for name, extended := range map[string]string{
		"Loki's cache":                  "modern,track_sizes",
		"Loki's cache with persistence": "modern,track_sizes,ext_path=/data/file:9G,ext_wbuf_size=16",
	} {
		t.Run(name+" restarts warm", func(t *testing.T) {
			testWarmRestart(t, img, "-m 8192", "--extended="+extended, "-I 5m", "-c 16384", "-v", "-u 11211")
		})
	}
}

// testWarmRestart stores values in one container, and reads them from the next one on the same volume.
func testWarmRestart(t *testing.T, img *image, chartArgs ...string) {
	args := slices.Concat(chartArgs, []string{"-e", "/data/cache"})
	volume := img.newVolume(t)
	values := map[string]string{
		"index": "warm",
		"chunk": randomText(4 << 20), // over the default limit, so it needs the chart's -I
	}
	expectValues := func(conn *harness.Conn) {
		for key, value := range values {
			conn.Expect("mg "+key+" v\r\n", fmt.Sprintf("VA %d\r\n", len(value)))
			conn.Expect("", value+"\r\n")
		}
	}

	first := img.start(t, volume, args...)
	conn := harness.Dial(t, first.addr)
	if got, want := conn.Stats("stats")["limit_maxbytes"], strconv.Itoa(8192<<20); got != want {
		t.Errorf("limit_maxbytes is %s, want %s", got, want)
	}
	for key, value := range values {
		conn.Expect(fmt.Sprintf("set %s 0 0 %d\r\n%s\r\n", key, len(value), value), "STORED\r\n")
	}
	expectValues(conn)
	first.stop(t)

	second := img.start(t, volume, args...)
	expectValues(harness.Dial(t, second.addr))
}

func randomText(size int) string {
	var text strings.Builder
	for text.Len() < size {
		text.WriteString(rand.Text())
	}
	return text.String()[:size]
}

// An image is the built Dockerfile.
type image struct {
	builder
	files  string // a directory with the image's files
	config struct{ Entrypoint, Cmd []string }
}

const imageTag = "warmshelf"

func buildImage(t *testing.T) *image {
	t.Helper()
	img := &image{builder: newBuilder(t)}
	img.build(t, imageTag, "--build-arg", "VERSION="+version)
	img.files = img.buildah(t, "mount", img.newContainer(t))
	config := img.buildah(t, "inspect", "--type", "image", imageTag)
	var inspected struct {
		OCIv1 struct{ Config json.RawMessage }
	}
	if err := json.Unmarshal([]byte(config), &inspected); err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(inspected.OCIv1.Config, &img.config); err != nil {
		t.Fatal(err)
	}
	return img
}

// newContainer returns the name of a fresh copy of the image. It may open as many files as
// this test may: buildah's fallback of 1024 is too few for the chart's -c.
func (img *image) newContainer(t *testing.T) string {
	t.Helper()
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		t.Fatal(err)
	}
	return img.buildah(t, "from", "--pull-never", "--ulimit", fmt.Sprintf("nofile=%d:%[1]d", limit.Max), imageTag)
}

// newVolume returns a directory with the owner and mode of the image's /data, as Docker makes a named volume.
func (img *image) newVolume(t *testing.T) string {
	t.Helper()
	dir := harness.Dir(t)
	run(t, dir, nil, "cp", "--archive", img.files+"/data", ".")
	return dir + "/data"
}

// runOptions start a program as the image's user, without capabilities and under buildah's seccomp profile.
// `buildah run` ignores the entry point, so callers put it before their arguments.
var runOptions = []string{"run", "--isolation", "chroot", "--pid", "host", "--cap-drop", "all"}

// output runs a new container to its end, as `docker run IMAGE ARGS` does.
func (img *image) output(t *testing.T, args ...string) string {
	t.Helper()
	return img.buildah(t, slices.Concat(runOptions, []string{img.newContainer(t), "--"}, img.config.Entrypoint, args)...)
}

// A container is a server that runs from the image.
type container struct {
	addr    string
	buildah *harness.Server // exits after the server, and fails if the server does
	server  *os.Process
}

// start runs a server in a new container, on a free loopback port and with the volume at /data.
func (img *image) start(t *testing.T, volume string, args ...string) *container {
	t.Helper()
	port := harness.FreePort(t)
	command := img.command(slices.Concat(
		runOptions,
		[]string{"--volume", volume + ":/data", img.newContainer(t), "--"},
		[]string{"sh", "-c", `echo "first process: $$."; exec "$@"`, "sh"},
		img.config.Entrypoint,
		args,
		[]string{"-l", "127.0.0.1", "-p", port},
	)...)
	c := &container{addr: harness.Loopback(port)}
	c.buildah = harness.Launch(t, command, c.addr)

	pid, err := strconv.Atoi(harness.Dial(t, c.addr).Stats("stats")["pid"])
	if err != nil {
		t.Fatal(err)
	}
	if c.server, err = os.FindProcess(pid); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.stop(t) })

	// A runtime sends its stop signal to the first process alone, so a server that is a child of it would never save.
	harness.Eventually(t, func() error {
		if !strings.Contains(c.buildah.Output(), fmt.Sprintf("first process: %d.", pid)) {
			return fmt.Errorf("the server, process %d, is not the container's first process", pid)
		}
		return nil
	})
	return c
}

// stop sends SIGTERM and expects a clean exit. The signal goes past buildah, which would turn it into SIGKILL.
func (c *container) stop(t *testing.T) {
	t.Helper()
	if c.buildah.Exited() {
		return
	}
	if err := c.server.Signal(syscall.SIGTERM); err != nil {
		t.Error(err)
	}
	if code := c.buildah.Wait(t); code != 0 {
		t.Errorf("the container exited with %d", code)
	}
}
