package transport

import (
	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/transport/kernel"
)

// A thread that chases an upload packet by packet pays for a wake-up, a read and a window update
// each time. So while a quick client's value arrives, the socket's low-water mark keeps epoll
// quiet until the rest is there. Tending reads such a socket anyway, so no mark can hold it up for long.
const (
	minLowWater = 64 << 10
	maxLowWater = 1 << 20
)

// wantedLowWater is zero for none. A thread that tends no other connection has no other transfer,
// and so has time to read as bytes come, which answers sooner.
func (l *loop) wantedLowWater(c *conn) int {
	left := c.session.UploadLeft()
	if left < minLowWater || c.next.Action != protocol.Read || c.lane != inEpoll || c.tls != nil ||
		len(l.tended) < 2 || !c.session.UploadsQuickly(l.now) {
		return 0
	}
	return min(left, maxLowWater)
}

// setLowWater is called before c waits for input.
func (l *loop) setLowWater(c *conn) {
	mark := l.wantedLowWater(c)
	if mark == int(c.lowWater) {
		return
	}
	if kernel.SetOption(c.fd(), unix.SOL_SOCKET, unix.SO_RCVLOWAT, max(mark, 1)) == nil {
		c.lowWater = int32(mark)
	}
}
