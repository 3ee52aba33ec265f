package ctl

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func openTerminal(t *testing.T) (screen *bufio.Reader, tty *os.File) {
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	check(err)
	t.Cleanup(func() { master.Close() })
	check(unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(int(master.Fd()), unix.TIOCGPTN)
	check(err)
	tty, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	check(err)
	return bufio.NewReader(master), tty
}

func TestLongKeysHaveAHeaderOnlyOnATerminal(t *testing.T) {
	one, two := startServer(t), startServer(t)
	say(t, one, "set k 0 0 1\r\nv\r\n", "STORED\r\n")
	for servers, want := range map[string]string{one: "SIZE EXPIRES LAST ACCESS KEY", one + "," + two: "NODE SIZE EXPIRES LAST ACCESS KEY"} {
		screen, tty := openTerminal(t)
		code := Run(t.Context(), []string{"-s", servers, "keys", "--long"}, Environment{nil, tty, io.Discard, func(string) string { return "" }})
		tty.Close()
		header, _ := screen.ReadString('\n')
		row, _ := screen.ReadString('\n')
		if code != 0 || strings.Join(strings.Fields(header), " ") != want || strings.Index(header, "KEY") != strings.Index(row, "k") {
			t.Errorf("exit %d:\n%s%s", code, header, row)
		}
		if piped := run(t, "-s", servers, "keys", "--long").out; strings.Count(piped, "\n") != 1 {
			t.Errorf("into a pipe: %q", piped)
		}
	}
}
