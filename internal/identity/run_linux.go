package identity

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// run changes the IDs that decide about files, which Linux keeps for each thread.
func (u *user) run(work func()) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	// These calls report no failure. After one, work is refused as it was before.
	gid, _ := unix.SetfsgidRetGid(u.gid)
	uid, _ := unix.SetfsuidRetUid(u.uid)
	defer func() {
		_ = unix.Setfsuid(uid)
		_ = unix.Setfsgid(gid)
	}()
	work()
}
