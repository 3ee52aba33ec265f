//go:build !linux

package transport

import "golang.org/x/sys/unix"

func setSocketOption(fd, level, option, value int) { _ = unix.SetsockoptInt(fd, level, option, value) }

func setReceiveBuffer(fd, bytes int) {
	if bytes == 0 {
		bytes = usualReceiveBuffer
	}
	setSocketOption(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, bytes)
}
