package kernel

import (
	"encoding/binary"
	"syscall"

	"golang.org/x/sys/unix"
)

// See sock_diag(7).
type unixDiagRequest struct {
	header unix.NlMsghdr
	family uint8
	_      [3]byte // protocol and padding
	states uint32
	_      uint32 // inode
	show   uint32
	_      [2]uint32 // cookie
}

const (
	unixDiagShowName, unixDiagShowFile           = 1, 2
	unixDiagNameAttribute, unixDiagFileAttribute = 0, 1
	unixDiagMessageBytes                         = 16
)

// A SocketFile is the file to which a Unix socket is bound.
type SocketFile struct {
	Name   string // as it was given to bind
	Inode  uint32
	Device uint64
}

// SocketFiles lists the files of all Unix sockets in this network namespace.
func SocketFiles() (files []SocketFile, err error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return nil, err
	}
	defer unix.Close(fd)
	request := unixDiagRequest{family: unix.AF_UNIX, states: ^uint32(0), show: unixDiagShowName | unixDiagShowFile}
	request.header = unix.NlMsghdr{Len: uint32(binary.Size(request)), Type: unix.SOCK_DIAG_BY_FAMILY, Flags: unix.NLM_F_REQUEST | unix.NLM_F_DUMP}
	buffer, err := binary.Append(make([]byte, 0, 32<<10), binary.NativeEndian, request)
	if err != nil {
		return nil, err
	}
	if err := unix.Sendto(fd, buffer, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}); err != nil {
		return nil, err
	}
	for {
		n, err := unix.Read(fd, buffer[:cap(buffer)])
		if err != nil {
			return nil, err
		}
		messages, err := syscall.ParseNetlinkMessage(buffer[:n])
		if err != nil {
			return nil, err
		}
		for _, m := range messages {
			if m.Header.Type == unix.NLMSG_DONE || m.Header.Type == unix.NLMSG_ERROR {
				if len(m.Data) >= 4 && binary.NativeEndian.Uint32(m.Data) != 0 {
					return nil, unix.Errno(-binary.NativeEndian.Uint32(m.Data))
				}
				return files, nil
			}
			if file, ok := parseSocketFile(m.Data); ok {
				files = append(files, file)
			}
		}
	}
}

// parseSocketFile reads a message's attributes, each of which starts with its length and type
// in 16 bits and is padded to 4 bytes.
func parseSocketFile(message []byte) (file SocketFile, ok bool) {
	for at := unixDiagMessageBytes; at+4 <= len(message); {
		length := int(binary.NativeEndian.Uint16(message[at:]))
		if length < 4 || at+length > len(message) {
			break
		}
		switch kind, value := binary.NativeEndian.Uint16(message[at+2:]), message[at+4:at+length]; {
		case kind == unixDiagNameAttribute:
			file.Name = unix.ByteSliceToString(value)
		case kind == unixDiagFileAttribute && len(value) >= 8:
			const minorBits = 20 // the kernel's own encoding, which is not stat's
			device := binary.NativeEndian.Uint32(value[4:])
			file.Inode, file.Device, ok = binary.NativeEndian.Uint32(value), unix.Mkdev(device>>minorBits, device&(1<<minorBits-1)), true
		}
		at += (length + 3) &^ 3
	}
	return file, ok
}
