// Package identity lets root reach the files of the user that it is about to become.
//
// memcached's service unit leaves root no capability to override permissions. A file or directory
// that is private to the user of -u is then closed to root, while root's own are closed to that user.
package identity

import (
	"errors"
	"io/fs"
	"os"
	"sync/atomic"
)

type user struct{ uid, gid int }

// future belongs to the whole process, as its user does.
var future atomic.Pointer[user]

// Expect names the user that the process is going to become.
func Expect(uid, gid int) { future.Store(&user{uid, gid}) }

// Either calls access. If root is refused, it calls it again with the file permissions of the
// expected user. access must not pass its work to another goroutine.
func Either[T any](access func() (T, error)) (T, error) {
	result, err := access()
	other := future.Load()
	if errors.Is(err, fs.ErrPermission) && other != nil && os.Geteuid() == 0 {
		other.run(func() { result, err = access() })
	}
	return result, err
}
