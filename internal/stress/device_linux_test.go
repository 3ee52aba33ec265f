//go:build host

package stress

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func runTool(t *testing.T, name string, args ...string) string {
	t.Helper()
	output, err := exec.Command(name, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v: %s", name, err, output)
	}
	return strings.TrimSpace(string(output))
}

func TestHostABlockDeviceIsUsedOnlyWhileItIsBlankOrOurs(t *testing.T) {
	dir := t.TempDir()
	image := filepath.Join(dir, "image")
	must(t, os.WriteFile(image, nil, 0o600))
	must(t, os.Truncate(image, 256*mib))
	device := runTool(t, "losetup", "--find", "--show", image)
	t.Cleanup(func() { runTool(t, "losetup", "--detach", device) })
	args := []string{"-m", "16", "-e", filepath.Join(dir, "cache"), "-o", "ext_path=" + device + ":1g"}
	expectRefusal := func(cause string) {
		p := start(t, args...)
		p.awaitLog(cause)
		if p.stat("flash_unusable_files") != 1 {
			t.Error("the alert would not fire")
		}
		p.stopCleanly(syscall.SIGTERM)
	}

	runTool(t, "mkfs.ext4", "-q", device)
	claim, err := os.OpenFile(device, os.O_RDONLY|os.O_EXCL, 0) // as a mount makes it
	must(t, err)
	expectRefusal("in use")
	must(t, claim.Close())
	expectRefusal("blkdiscard -f -z " + device)
	runTool(t, "e2fsck", "-fn", device)

	runTool(t, "blkdiscard", "-f", "-z", device)
	p := start(t, args...)
	must(t, p.dial().fill(200, 1, 200_000))
	if size := p.stat("extstore_limit_maxbytes"); size != 256*mib {
		t.Errorf("%d bytes of the device are used", size)
	}
	if exec.Command("mkfs.ext4", "-q", device).Run() == nil {
		t.Error("the server has not claimed the device")
	}
	p.stopCleanly(syscall.SIGTERM)
	if p = start(t, args...); p.stat("extstore_objects_used") == 0 {
		t.Error("the values on the device did not survive a restart")
	}
	p.stopCleanly(syscall.SIGTERM)
}
