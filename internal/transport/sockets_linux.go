package transport

import (
	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/transport/kernel"
)

func setSocketOption(fd, level, option, value int) { _ = kernel.SetOption(fd, level, option, value) }

func setReceiveBuffer(fd, bytes int) {
	isFree := bytes == 0
	if isFree {
		bytes = usualReceiveBuffer // for kernels before 5.14, which cannot take a size back
	}
	setSocketOption(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, bytes/2) // the kernel doubles it
	// The window no longer follows a buffer that has been set, and would stay as small as it was.
	setSocketOption(fd, unix.IPPROTO_TCP, unix.TCP_WINDOW_CLAMP, bytes)
	if isFree {
		setSocketOption(fd, unix.SOL_SOCKET, unix.SO_BUF_LOCK, 0)
	}
}
