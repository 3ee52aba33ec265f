package transport

import (
	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/transport/kernel"
)

// A thread that chases an upload packet by packet pays for a wake-up, a read and a window update
// each time. So while a quick client's value arrives, the socket's low-water mark keeps epoll
// quiet until the rest is there. The loop's timers read such a socket anyway, so no mark
// can hold it up for long.
const (
	minLowWater = 64 << 10
	maxLowWater = 1 << 20
)

// wantedLowWater returns the mark for c's socket, or zero for none. A thread without another
// transfer sets none, because it has time to read bytes as they come, which answers sooner.
func (l *loop) wantedLowWater(c *conn) int {
	left := c.session.UploadLeft()
	if left < minLowWater {
		return 0
	}
	readsSocketDirectly := c.next.Action == protocol.Read && c.lane == inEpoll && c.tls == nil
	hasOtherTransfers := len(l.timers.conns) >= 2
	if !readsSocketDirectly || !hasOtherTransfers || !c.session.UploadsQuickly(l.now) {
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
