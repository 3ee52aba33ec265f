// Package auth reads password files and checks logins against them.
// No error or value of this package holds a password.
package auth

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"os"
	"sync"
	"sync/atomic"

	"github.com/warmshelf/warmshelf/internal/textfile"
)

// A digest stands for one user and password. Its fixed size hides their lengths from the comparison.
type digest [sha256.Size]byte

// Users are those who may log in. It is safe for concurrent use.
// Its methods keep none of the bytes they are given.
type Users struct {
	read func(previous *table) (*table, error)

	reloading sync.Mutex // keeps a slow Reload from undoing a later one
	current   atomic.Pointer[table]
}

// A table is one reading of the files.
type table struct {
	logins   []digest
	realm    string // this host's name; set for SASL only
	files    []string
	warnings []string
}

// Load reads the password file of -Y.
func Load(path string) (*Users, error) {
	return load(func(*table) (*table, error) {
		t := &table{files: []string{path}}
		content, err := textfile.ReadBytes(path)
		if err == nil {
			err = t.addLines(content)
		}
		if err != nil {
			return nil, fmt.Errorf("-Y %q: %w", path, err)
		}
		return t, nil
	})
}

func load(read func(previous *table) (*table, error)) (*Users, error) {
	first, err := read(&table{})
	if err != nil {
		return nil, err
	}
	u := &Users{read: read}
	u.current.Store(first)
	return u, nil
}

// Reload reads the files again for new logins. If any is bad, the old users stay.
func (u *Users) Reload() error {
	u.reloading.Lock()
	defer u.reloading.Unlock()
	for _, path := range u.Files() {
		// Opening it would wait for a writer that may never come.
		if info, err := os.Stat(path); err == nil && info.Mode()&os.ModeNamedPipe != 0 {
			return fmt.Errorf("%q is a pipe, which can be read only once", path)
		}
	}
	next, err := u.read(u.current.Load())
	if err == nil {
		u.current.Store(next)
	}
	return err
}

// Files are those that the users came from.
func (u *Users) Files() []string { return u.current.Load().files }

// Count is the number of logins.
func (u *Users) Count() int { return len(u.current.Load().logins) }

// Warnings name what may not mean what its writer meant. Log them after each reading.
func (u *Users) Warnings() []string { return u.current.Load().warnings }

// Verify reports whether the file has this user with this password. The time it takes
// does not depend on whether the user exists or how much of the password is right.
func (u *Users) Verify(user, password []byte) bool { return u.current.Load().has(user, password) }

func (t *table) has(user, password []byte) bool {
	offered := digestOf(user, password)
	matches := 0
	for i := range t.logins {
		matches |= subtle.ConstantTimeCompare(t.logins[i][:], offered[:])
	}
	return matches == 1
}

// VerifyPlain checks a SASL PLAIN message (RFC 4616): identity NUL user NUL password.
// As in Cyrus SASL, a user without "@" also stands for user@hostname, spaces around it do not
// count, and nobody may ask for an identity other than their own.
func (u *Users) VerifyPlain(message []byte) bool {
	fields := bytes.SplitN(message, []byte{0}, 4)
	if len(fields) != 3 {
		return false
	}
	identity, user, password := fields[0], fields[1], fields[2]
	t := u.current.Load()
	qualified := qualify(user, t.realm)
	if len(identity) > 0 && !bytes.Equal(qualify(identity, t.realm), qualified) {
		return false
	}
	asGiven, withRealm := t.has(user, password), t.has(qualified, password)
	return asGiven || withRealm
}

func qualify(user []byte, realm string) []byte {
	if user = bytes.Trim(user, " \t\r\n\v\f"); bytes.ContainsRune(user, '@') {
		return user
	}
	return fmt.Appendf(nil, "%s@%s", user, realm)
}

func digestOf(user, password []byte) (d digest) {
	h := sha256.New()
	h.Write(binary.BigEndian.AppendUint64(nil, uint64(len(user)))) // keeps "ab","c" apart from "a","bc"
	h.Write(user)
	h.Write(password)
	h.Sum(d[:0])
	return d
}
