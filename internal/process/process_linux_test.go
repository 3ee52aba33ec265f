package process

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/textfile"
)

// statusField reads one line of a status file under /proc.
func statusField(path, name string) string {
	_, rest, _ := strings.Cut(string(must(os.ReadFile(path))), "\n"+name+":")
	line, _, _ := strings.Cut(rest, "\n")
	return strings.Join(strings.Fields(line), " ")
}

func credentials(path string) string {
	return statusField(path, "Uid") + "/" + statusField(path, "Gid") + "/" + statusField(path, "Groups")
}

func TestDropPrivilegesReachesEveryThread(t *testing.T) {
	if !inOwnProcess(t) {
		return
	}
	want := credentials("/proc/self/status")
	if os.Geteuid() == 0 {
		check(t, syscall.Setgroups([]int{0, 4}))
		nobody := must(user.Lookup("nobody"))
		want = fmt.Sprintf("%[1]s %[1]s %[1]s %[1]s/%[2]s %[2]s %[2]s %[2]s/", nobody.Uid, nobody.Gid)
	}
	check(t, DropPrivileges("nobody"))
	threads := must(filepath.Glob("/proc/self/task/*/status"))
	if len(threads) < 2 {
		t.Fatalf("found %d threads", len(threads))
	}
	for _, thread := range threads {
		if got := credentials(thread); got != want {
			t.Errorf("%s: got %s, want %s", thread, got, want)
		}
	}
}

func TestCoreDumpsAfterAChangeOfUser(t *testing.T) {
	if !inOwnProcess(t) {
		return
	}
	var limit unix.Rlimit
	check(t, unix.Getrlimit(unix.RLIMIT_CORE, &limit))
	check(t, unix.Setrlimit(unix.RLIMIT_CORE, &unix.Rlimit{Max: limit.Max}))
	check(t, DropPrivileges("nobody"))
	if limit.Max > 0 {
		check(t, EnableCoreDumps())
		if softLimit(t, unix.RLIMIT_CORE) != limit.Max || must(unix.PrctlRetInt(unix.PR_GET_DUMPABLE, 0, 0, 0, 0)) != 1 {
			t.Error("a crash would leave no core file")
		}
	}
	check(t, unix.Setrlimit(unix.RLIMIT_CORE, &unix.Rlimit{}))
	if EnableCoreDumps() == nil {
		t.Error("no error with a hard limit of 0")
	}
}

// Whether locking is allowed depends on the machine; that the server can go on must not.
func TestLockMemoryLeavesTheProcessAbleToGrow(t *testing.T) {
	if !inOwnProcess(t) {
		return
	}
	err := LockMemory("nobody")
	if locked := statusField("/proc/self/status", "VmLck") != "0 kB"; locked != (err == nil) {
		t.Errorf("locked is %v, but the error is %v", locked, err)
	}
	check(t, DropPrivileges("nobody"))
	mapping := must(unix.Mmap(-1, 0, 1<<30, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE))
	var resident int
	must(fmt.Sscan(statusField("/proc/self/status", "VmRSS"), &resident))
	if resident<<10 >= len(mapping) {
		t.Errorf("untouched memory is resident: %d kB", resident)
	}
}

// As under memcached's service unit, root lacks the capabilities that override permissions.
func TestRootReadsWhatIsPrivateToItselfOrToTheUserThatItWillBecome(t *testing.T) {
	if !inOwnProcess(t) {
		return
	}
	dir := must(os.MkdirTemp("", "private"))
	defer os.RemoveAll(dir)
	check(t, os.Chmod(dir, 0o755))
	check(t, os.WriteFile(dir+"/own", []byte("key"), 0o600))
	check(t, os.WriteFile(dir+"/users", []byte("ann:secret"), 0o600))
	check(t, os.WriteFile(dir+"/closed", nil, 0))
	if os.Geteuid() == 0 {
		check(t, os.Chown(dir+"/users", 54321, 54321))
		runtime.LockOSThread() // capabilities belong to a thread
		const kept = 1<<unix.CAP_SETUID | 1<<unix.CAP_SETGID
		capabilities := [2]unix.CapUserData{{Effective: kept, Permitted: kept}}
		check(t, unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &capabilities[0]))
	}
	ExpectUser("54321")
	for _, name := range []string{"users", "own"} {
		if _, err := textfile.ReadBytes(dir + "/" + name); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := textfile.ReadBytes(dir + "/closed"); !errors.Is(err, os.ErrPermission) {
		t.Errorf("a file that neither may read gives %v", err)
	}
}
