package transport

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"
)

func TestTheKernelsTablesTellLiveSocketsFromDead(t *testing.T) {
	for name, isListed := range map[string]func(os.FileInfo) (bool, error){
		"netlink": isBoundInOwnNamespace,
		"proc":    func(file os.FileInfo) (bool, error) { return tableMayList(ownSocketTable, file) },
		"all":     isListedByKernel,
	} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			base := fmt.Sprint("a socket of ", os.Getpid())
			listen := func(path string) *net.UnixListener {
				l, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
				if err != nil {
					t.Fatal(err)
				}
				t.Cleanup(func() { l.Close() })
				return l
			}
			expect := func(want bool) {
				t.Helper()
				if got, err := isListed(socketFileAt(base)); got != want || err != nil {
					t.Errorf("got %v (%v), want %v", got, err, want)
				}
			}
			l := listen(base)
			expect(true)
			l.SetUnlinkOnClose(false)
			l.Close()
			expect(false)

			elsewhere, err := os.MkdirTemp("", "socket")
			if err != nil {
				t.Fatal(err)
			}
			defer os.RemoveAll(elsewhere)
			listen(filepath.Join(elsewhere, base))
			expect(false)
		})
	}
}
