package packages

import (
	goversion "go/version"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

// A builder is buildah with a store of its own, which ends with the test. It pulls nothing and needs no daemon.
type builder struct {
	dir string
}

func newBuilder(t *testing.T) builder {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Fatal("building the image needs root")
	}
	return builder{dir: harness.Dir(t)}
}

// command returns a buildah command line. The vfs driver keeps layers as plain directories,
// so it works inside another container, and a test that is killed leaves nothing mounted.
func (b builder) command(args ...string) harness.Command {
	store := []string{"--root", b.dir + "/store", "--runroot", b.dir + "/run", "--storage-driver", "vfs"}
	return harness.Command{Path: "buildah", Args: slices.Concat(store, args), Env: []string{"TMPDIR=" + b.dir}}
}

// buildah runs a command to its end and returns its output, without the last newline.
func (b builder) buildah(t *testing.T, args ...string) string {
	t.Helper()
	c := b.command(args...)
	return strings.TrimSpace(run(t, b.dir, c.Env, c.Path, c.Args...))
}

// build builds the checkout's Dockerfile, unchanged, on stand-ins for its two base images.
func (b builder) build(t *testing.T, tag string, options ...string) {
	t.Helper()
	root := checkout(t)
	goEnv := func(name string) string { return strings.TrimSpace(run(t, root, nil, "go", "env", name)) }
	dockerfile := read(t, root+"/Dockerfile")
	golang := baseImageTag(t, dockerfile, "golang")
	expectGoSuffices(t, golang)

	base := b.buildah(t, "from", "scratch")
	b.buildah(t, "add", base, standInFiles(t), "/")
	b.buildah(t, "config", "--env", "PATH="+alpinePath, base)
	b.buildah(t, "commit", base, "alpine:"+baseImageTag(t, dockerfile, "alpine"))

	// The stand-in for golang borrows this machine's Go, modules and build cache. With the same
	// GOFLAGS it finds what `make dist` has compiled, which saves most of a minute.
	run(t, root, nil, "go", "mod", "download")
	b.buildah(t, "config",
		"--env", "PATH=/usr/local/go/bin:"+alpinePath,
		"--env", "GOTOOLCHAIN=local",
		"--env", "GOPROXY=off",
		"--env", "GOMODCACHE=/go/modules",
		"--env", "GOCACHE=/go/cache",
		"--env", "GOFLAGS="+goEnv("GOFLAGS"),
		base)
	b.buildah(t, "commit", "--rm", base, "golang:"+golang)

	build := []string{
		"build", "--isolation", "chroot", "--pull-never", "--tag", tag,
		"--volume", goEnv("GOROOT") + ":/usr/local/go:ro",
		"--volume", goEnv("GOMODCACHE") + ":/go/modules:ro",
		"--volume", goEnv("GOCACHE") + ":/go/cache",
	}
	b.buildah(t, slices.Concat(build, options, []string{root})...)
}

// baseImageTag returns the tag with which the Dockerfile names a base image.
func baseImageTag(t *testing.T, dockerfile, image string) string {
	t.Helper()
	from := regexp.MustCompile(`(?m)^FROM (?:--\S+ )*` + image + `:(\S+)`).FindStringSubmatch(dockerfile)
	if from == nil {
		t.Fatalf("no stage of the Dockerfile starts from %s", image)
	}
	return from[1]
}

// expectGoSuffices checks that the golang image of this tag is new enough for go.mod.
// The real image refuses to fetch a newer Go, and the stand-in would hide that.
func expectGoSuffices(t *testing.T, tag string) {
	t.Helper()
	offered, _, _ := strings.Cut(tag, "-")
	needed := strings.TrimSpace(run(t, checkout(t), nil, "go", "list", "-m", "-f", "{{.GoVersion}}"))
	if goversion.Compare("go"+offered, goversion.Lang("go"+needed)) < 0 {
		t.Errorf("the Dockerfile builds with Go %s, but go.mod needs %s", offered, needed)
	}
}

const alpinePath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// Debian's BusyBox lacks addgroup and adduser. These scripts take the options that the Dockerfile uses, and refuse others.
const (
	addgroup = `#!/bin/sh -eu
while getopts g: option; do
  case $option in
    g) gid=$OPTARG ;;
    *) exit 2 ;;
  esac
done
shift $((OPTIND - 1))
echo "$1:x:$gid:" >>/etc/group
`
	adduser = `#!/bin/sh -eu
while getopts Du:G: option; do
  case $option in
    D) ;;
    u) uid=$OPTARG ;;
    G) gid=$(grep "^$OPTARG:" /etc/group | cut -d : -f 3) ;;
    *) exit 2 ;;
  esac
done
shift $((OPTIND - 1))
echo "$1:x:$uid:${gid:?no such group}::/home/$1:/bin/sh" >>/etc/passwd
mkdir "/home/$1"
chown "$uid:$gid" "/home/$1"
`
)

// standInFiles returns a directory that stands in for Alpine: BusyBox, as there, but Debian's build of it.
// It has no C library, so a program that needs this machine's fails here as it would on Alpine.
func standInFiles(t *testing.T) string {
	t.Helper()
	root := t.TempDir()
	busybox := harness.Tool(t, "busybox")
	expectStatic(t, busybox)
	run(t, root, nil, "install", "-d", "-m", "755", ".", "bin", "etc", "home", "usr/local/bin")
	run(t, root, nil, "install", "-d", "-m", "1777", "tmp")
	run(t, root, nil, "install", busybox, "bin/busybox")
	for name, content := range map[string]string{
		"etc/passwd":   "root:x:0:0::/root:/bin/sh\n",
		"etc/group":    "root:x:0:\n",
		"bin/addgroup": addgroup,
		"bin/adduser":  adduser,
	} {
		write(t, filepath.Join(root, name), content)
	}
	for applet := range strings.FieldsSeq(run(t, root, nil, busybox, "--list")) {
		err := os.Symlink("busybox", filepath.Join(root, "bin", applet))
		if err != nil && !os.IsExist(err) {
			t.Fatal(err)
		}
	}
	return root
}
