package process

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"strconv"
	"syscall"

	"github.com/warmshelf/warmshelf/internal/identity"
)

// DropPrivileges makes every thread run as the named user, with that user's primary group
// and no other. It does nothing for an empty name or when the process is not root.
func DropPrivileges(name string) error {
	uid, gid, err := targetIdentity(name)
	if err == nil && uid != 0 {
		err = become(uid, gid)
	}
	if err != nil {
		return fmt.Errorf("-u %q: %w", name, err)
	}
	return nil
}

// ExpectUser lets root read what only the named user may, until DropPrivileges. That reports any fault in the name.
func ExpectUser(name string) {
	if uid, gid, err := targetIdentity(name); err == nil && uid != 0 {
		identity.Expect(uid, gid)
	}
}

// FutureUID is the user that the process will be after DropPrivileges.
func FutureUID(name string) int {
	if uid, _, err := targetIdentity(name); err == nil && uid != 0 {
		return uid
	}
	return os.Getuid()
}

// targetIdentity gives uid 0 when there is nothing to drop.
func targetIdentity(name string) (uid, gid int, err error) {
	if name == "" || os.Geteuid() != 0 {
		return 0, 0, nil
	}
	account, err := user.Lookup(name)
	if id, notNumber := strconv.ParseUint(name, 10, 31); err != nil && notNumber == nil {
		if account, err = user.LookupId(name); account == nil {
			return int(id), int(id), nil // containers run as numbers that have no account
		}
	}
	if _, unknown := errors.AsType[user.UnknownUserError](err); unknown {
		return 0, 0, errors.New("no such user")
	} else if err != nil {
		return 0, 0, err
	}
	if uid, err = strconv.Atoi(account.Uid); err == nil {
		gid, err = strconv.Atoi(account.Gid)
	}
	return uid, gid, err
}

// become uses package syscall, whose calls reach all threads on Linux.
func become(uid, gid int) error {
	// A user namespace may forbid setgroups even when there is no group to drop.
	if groups, err := syscall.Getgroups(); err != nil || len(groups) > 0 {
		if err := syscall.Setgroups(nil); err != nil {
			return fmt.Errorf("dropping supplementary groups: %w", err)
		}
	}
	if err := syscall.Setgid(gid); err != nil {
		return fmt.Errorf("changing to group %d: %w", gid, err)
	}
	if err := syscall.Setuid(uid); err != nil {
		return fmt.Errorf("changing to user %d: %w", uid, err)
	}
	return nil
}
