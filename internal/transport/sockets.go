package transport

import (
	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/admission"
	"github.com/warmshelf/warmshelf/internal/protocol"
)

// What a connection costs outside the cache, as a container's memory limit counts it.
const (
	// A socket takes no more of a reply while it has this much that it cannot send yet. What is on
	// its way does not count.
	maxUnsent = 128 << 10
	// Replies of several MiB then take a twelfth more CPU. So where memory is ample, a client that has
	// taken more than any buffer could hold for it gets the second mark.
	provenReader, maxUnsentToReader = 16 << 20, 1 << 20
	// The kernel looks at that mark only when it begins a segment, which may be this long.
	maxSegment = 64 << 10
	// A receive buffer that the kernel sizes is taken for this large.
	usualReceiveBuffer = 2 << 20

	// The kernel's records of a socket and ours, with a small buffer.
	connState = 8 << 10
	// What TLS adds, and its further buffers for a handshake or for long records.
	tlsState, tlsBuffers = 24 << 10, 48 << 10
)

// unsentLimit goes with a receive buffer from admission.Headroom, of which zero is any.
func unsentLimit(receiveBuffer int) int {
	if receiveBuffer == 0 {
		return maxUnsent
	}
	return min(receiveBuffer/4, maxUnsent)
}

// sizeBuffers bounds what a socket holds, or with zero leaves its receive buffer to the kernel
// again. A failure leaves a bound as it was.
func (c *baseConn) sizeBuffers(receiveBuffer int) {
	fd := c.info.ID
	if isTCP := c.info.Peer.IsValid(); isTCP {
		setSocketOption(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, unsentLimit(receiveBuffer))
		setReceiveBuffer(fd, receiveBuffer)
	} else {
		// What a Unix socket holds is charged to its sender.
		setSocketOption(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, unsentLimit(receiveBuffer))
	}
}

// noteWrite is for a loop's write of n bytes, which the socket has cut short or not. It raises the mark
// of a proven reader, until the loop next sizes all buffers.
func (c *baseConn) noteWrite(n int, wasShort bool, headroom *admission.Headroom) {
	c.written = int32(min(int(c.written)+n, provenReader))
	if wasShort && !c.hasHighMark && c.written == provenReader && headroom.SocketBuffer() == 0 && c.info.Peer.IsValid() {
		c.hasHighMark = true
		setSocketOption(c.info.ID, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsentToReader)
	}
}

// expectedMemory is what c takes outside the cache, or may take before the server can react.
func (c *baseConn) expectedMemory(receiveBuffer int) int {
	bytes := connState + cap(c.in.buf)
	if c.usesTLS {
		bytes += tlsState
	}
	if c.usesTLS && (c.hasReadMuch || !c.hasHadTurn) {
		bytes += tlsBuffers
	}
	switch {
	case c.out.empty():
	case c.hasHighMark:
		bytes += maxUnsentToReader + maxSegment
	default:
		bytes += unsentLimit(receiveBuffer) + maxSegment
	}
	mayFallBehind := !c.out.empty() || c.next.Action == protocol.Wait || c.session.InUpload() || c.in.large()
	switch {
	case !mayFallBehind:
		return bytes + admission.MinSocketBuffer/2 // half of the idle ones may begin to upload at once
	case receiveBuffer == 0:
		return bytes + usualReceiveBuffer
	}
	return bytes + receiveBuffer
}

// recharge brings what c is charged for up to date.
func (c *baseConn) recharge(headroom *admission.Headroom) {
	if headroom.IsLimited() {
		c.setCharge(headroom, c.expectedMemory(int(headroom.SocketBuffer())))
	}
}

func (c *baseConn) setCharge(headroom *admission.Headroom, bytes int) {
	if change := bytes - int(c.charged); change != 0 {
		c.charged = int32(bytes)
		headroom.Charge(int64(change))
	}
}
