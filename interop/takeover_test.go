package interop_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/warmshelf/warmshelf/interop/internal/harness"
)

// These tests start the server on what another server has left behind.

func TestAnotherUsersSocketIsReplacedOnlyIfDead(t *testing.T) {
	t.Parallel()
	account := nobody(t)
	uid, err := strconv.Atoi(account.Uid)
	must(t, err)
	for name, c := range map[string]harness.Command{
		"with -u":   {Args: []string{"-u", account.Username}},
		"as a user": {User: &syscall.Credential{Uid: uint32(uid), Gid: uint32(uid)}},
	} {
		t.Run(name, func(t *testing.T) {
			dir := harness.Dir(t)
			must(t, os.Chown(dir, uid, uid))
			path := filepath.Join(dir, filepath.Base(dir))
			c.Path, c.Args = harness.Binary(t), append(c.Args, "-s", path)
			expectRefusal := func() {
				t.Helper()
				before, err := os.Stat(path)
				must(t, err)
				p := harness.Spawn(t, c)
				equal(t, "exit code", p.Wait(t), 71)
				equal(t, "says why", strings.Contains(p.Output(), "address already in use"), true)
				after, err := os.Stat(path)
				must(t, err)
				equal(t, "the file is the same", os.SameFile(before, after), true)
			}

			syscall.ForkLock.RLock() // a child that inherited the socket would keep it alive
			fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
			syscall.CloseOnExec(fd)
			syscall.ForkLock.RUnlock()
			must(t, err)
			owner := os.NewFile(uintptr(fd), path)
			defer owner.Close()
			must(t, syscall.Bind(fd, &syscall.SockaddrUnix{Name: path}))
			must(t, os.Chmod(path, 0o700))
			expectRefusal() // its owner is still loading
			must(t, syscall.Listen(fd, 1))
			expectRefusal()

			must(t, owner.Close())
			harness.Eventually(t, func() error {
				if conn, err := net.Dial("unix", path); err == nil {
					return errors.Join(errors.New("the socket is still open"), conn.Close())
				}
				return nil
			})
			storeAndFetch(harness.Dial(t, harness.Launch(t, c, path).Addr))
		})
	}
}

func TestMemcachedsMemoryFileMakesWayForTheSave(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGUSR1, syscall.SIGKILL} {
		t.Run(signal.String(), func(t *testing.T) {
			dir := harness.Dir(t)
			args := []string{"-m", "40", "-e", filepath.Join(dir, "cache")}
			memcached := harness.StartCommand(t, harness.Command{Path: "memcached", Args: args})
			conn := harness.Dial(t, memcached.Addr)
			for _, size := range []int{3000, 20_000, 700_000} { // the last is stored in chunks
				for n := range 3_000_000 / size {
					conn.Expect(setRequest(fmt.Sprint(size, ":", n), 0, strings.Repeat("v", size)), "STORED\r\n")
				}
			}
			memcached.Signal(signal)
			memcached.Wait(t)

			server := harness.Start(t, args...)
			harness.Dial(t, server.Addr).Expect(setRequest("k", 0, "v"), "STORED\r\n")
			left, err := filepath.Glob(filepath.Join(dir, "*"))
			must(t, err)
			equal(t, "files", strings.Join(left, " "), filepath.Join(dir, "cache.lock"))
			server.Stop(t)
			harness.Dial(t, harness.Start(t, args...).Addr).Expect("mg k v\r\n", "VA 1\r\nv\r\n")
		})
	}
}
