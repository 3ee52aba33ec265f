// Package sasldb reads the databases that Cyrus SASL's saslpasswd2 writes.
//
// The readers are our own because Go's others need cgo or, as those for RPM's database do, give
// no keys. Each follows its format's own links. Searching the file for keys would be shorter, but
// would bring back deleted users and old passwords, which stay in freed space.
package sasldb

import (
	"bytes"
	"encoding/binary"
	"errors"
)

var (
	// ErrUnknown means that the content has the signature of no format that is read here.
	ErrUnknown = errors.New("is not a Berkeley DB hash, 64-bit GDBM or 64-bit LMDB file")
	// ErrDamaged is also what a file gives that was caught half-written.
	ErrDamaged = errors.New("is damaged or cut short")
)

// A Login is one user of a database. Its bytes may be part of the content that was read.
type Login struct{ User, Realm, Password []byte }

// Read returns the users that have a password.
func Read(content []byte) ([]Login, error) {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		for _, read := range []func(*file) (recognised bool){readBerkeley, readGDBM, readLMDB} {
			f := &file{content: content, order: order, visited: map[uint64]bool{}}
			if !read(f) {
				continue
			} else if f.damaged {
				return nil, ErrDamaged
			}
			return f.logins, nil
		}
	}
	return nil, ErrUnknown
}

// A file checks every access. One that is out of bounds gives zero and marks it damaged.
type file struct {
	content []byte
	order   binary.ByteOrder
	visited map[uint64]bool
	damaged bool
	logins  []Login
}

// require reports whether the file is still sound.
func (f *file) require(holds bool) bool {
	f.damaged = f.damaged || !holds
	return !f.damaged
}

// visit reports whether offset is new, which keeps a reader out of loops.
func (f *file) visit(offset uint64) bool {
	seen := f.visited[offset]
	f.visited[offset] = true
	return !seen
}

func (f *file) bytes(at, length uint64) []byte {
	if size := uint64(len(f.content)); !f.require(at <= size && length <= size-at) {
		return nil
	}
	return f.content[at : at+length]
}

// number reads an unsigned integer of 1, 2, 4 or 8 bytes.
func (f *file) number(at, size uint64) uint64 {
	switch b := f.bytes(at, size); len(b) {
	case 1:
		return uint64(b[0])
	case 2:
		return uint64(f.order.Uint16(b))
	case 4:
		return uint64(f.order.Uint32(b))
	case 8:
		return f.order.Uint64(b)
	}
	return 0
}

// add takes a record, whose key is: user NUL realm NUL property.
func (f *file) add(key, value []byte) {
	if parts := bytes.SplitN(key, []byte{0}, 3); len(parts) == 3 && string(parts[2]) == "userPassword" && len(value) > 0 {
		f.logins = append(f.logins, Login{parts[0], parts[1], value})
	}
}
