package kernel

import (
	"encoding/binary"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Receive reads from a non-blocking socket.
func Receive(fd int, b []byte) (int, unix.Errno) { return transfer(unix.SYS_RECVFROM, fd, b, 0) }

// Send writes to a non-blocking socket, and raises no SIGPIPE.
func Send(fd int, b []byte) (int, unix.Errno) {
	return transfer(unix.SYS_SENDTO, fd, b, unix.MSG_NOSIGNAL)
}

// A Vector is the kernel's form of a list of pieces, for reading or writing them in one call.
type Vector struct {
	pieces  [MaxPieces]unix.Iovec
	message unix.Msghdr
}

// MaxPieces is the most that a Vector takes.
const MaxPieces = 72

// Receive is the function Receive for pieces, of which none may be empty.
func (v *Vector) Receive(fd int, pieces [][]byte) (int, unix.Errno) {
	return v.transfer(unix.SYS_RECVMSG, fd, pieces, 0)
}

// Send is the function Send for pieces, of which none may be empty.
func (v *Vector) Send(fd int, pieces [][]byte) (int, unix.Errno) {
	return v.transfer(unix.SYS_SENDMSG, fd, pieces, unix.MSG_NOSIGNAL)
}

func (v *Vector) transfer(call uintptr, fd int, pieces [][]byte, flags uintptr) (int, unix.Errno) {
	for i, piece := range pieces {
		v.pieces[i].Base = &piece[0]
		v.pieces[i].SetLen(len(piece))
	}
	v.message = unix.Msghdr{Iov: &v.pieces[0]}
	v.message.SetIovlen(len(pieces))
	for {
		n, _, errno := unix.RawSyscall(call, uintptr(fd), uintptr(unsafe.Pointer(&v.message)), flags)
		if errno == 0 {
			return int(n), 0
		}
		if errno != unix.EINTR {
			return 0, errno
		}
	}
}

func transfer(call uintptr, fd int, b []byte, flags uintptr) (int, unix.Errno) {
	for {
		n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(b))), uintptr(len(b)), flags, 0, 0)
		if errno == 0 {
			return int(n), 0
		}
		if errno != unix.EINTR {
			return 0, errno
		}
	}
}

// Accept returns a non-blocking connection, and its peer unless that is a Unix socket.
func Accept(listening int) (fd int, peer netip.AddrPort, errno unix.Errno) {
	var address [unix.SizeofSockaddrAny]byte
	size := uint32(len(address))
	r, _, errno := unix.RawSyscall6(unix.SYS_ACCEPT4, uintptr(listening), uintptr(unsafe.Pointer(&address)),
		uintptr(unsafe.Pointer(&size)), unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
	port := binary.BigEndian.Uint16(address[2:])
	switch binary.NativeEndian.Uint16(address[:]) {
	case unix.AF_INET:
		peer = netip.AddrPortFrom(netip.AddrFrom4([4]byte(address[4:])), port)
	case unix.AF_INET6:
		peer = netip.AddrPortFrom(netip.AddrFrom16([16]byte(address[8:])).Unmap(), port)
	}
	return int(r), peer, errno
}

// EpollControl adds fd to an epoll set, changes its events or removes it.
func EpollControl(epoll, operation, fd int, events uint32) error {
	event := unix.EpollEvent{Events: events, Fd: int32(fd)}
	_, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_CTL, uintptr(epoll), uintptr(operation), uintptr(fd), uintptr(unsafe.Pointer(&event)), 0, 0)
	if errno != 0 {
		return errno
	}
	return nil
}

// Close closes a descriptor that does not linger.
func Close(fd int) { _, _, _ = unix.RawSyscall(unix.SYS_CLOSE, uintptr(fd), 0, 0) }

// PostEvent makes a non-blocking eventfd readable. That fails only if it has long been so.
func PostEvent(fd int) {
	count := uint64(1)
	_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(fd), uintptr(unsafe.Pointer(&count)), unsafe.Sizeof(count))
}

// ReadEvents undoes PostEvent.
func ReadEvents(fd int) {
	var count uint64
	_, _, _ = unix.RawSyscall(unix.SYS_READ, uintptr(fd), uintptr(unsafe.Pointer(&count)), unsafe.Sizeof(count))
}

// EpollWait waits for ever if timeout is negative. events must be on the heap.
func EpollWait(epoll int, events []unix.EpollEvent, timeout time.Duration, wait Wait) (int, unix.Errno) {
	millis := -1
	if timeout >= 0 {
		millis = int((timeout + time.Millisecond - 1) / time.Millisecond)
	}
	n, errno := wait.call(unix.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(addressOf(&events[0])), uintptr(len(events)), uintptr(millis), 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

// SetOption sets a socket option that is a number.
func SetOption(fd, level, option, value int) error {
	number := int32(value)
	_, _, errno := unix.RawSyscall6(unix.SYS_SETSOCKOPT, uintptr(fd), uintptr(level), uintptr(option),
		uintptr(unsafe.Pointer(&number)), unsafe.Sizeof(number), 0)
	if errno != 0 {
		return errno
	}
	return nil
}
