package transport

import (
	"encoding/binary"
	"net/netip"

	"github.com/warmshelf/warmshelf/internal/protocol"
	"github.com/warmshelf/warmshelf/internal/stats"
)

// Each datagram starts with four big-endian 16-bit numbers: the request's ID, its own
// position in the message, the message's number of datagrams, and zero.
const (
	frameHeader     = 8
	maxDatagram     = 1400
	datagramPayload = maxDatagram - frameHeader

	// A reply is built whole, because its first datagram gives their number.
	maxDatagramReply   = 16 << 20
	maxDatagramThreads = stats.MaxThreadsPerUDP
)

// A datagramServer answers each datagram as if it were a connection that sent just that.
type datagramServer struct {
	*thread
	listener *Listener
	info     stats.Conn
	frame    []byte
	write    func(frame []byte, peer netip.AddrPort) (int, error)
}

func (s *Server) serveDatagrams(l *Listener) {
	for range min(s.config.Threads, maxDatagramThreads) {
		s.serving.Go(s.newDatagramServer(l).serve)
	}
}

func (s *Server) newDatagramServer(l *Listener) *datagramServer {
	d := &datagramServer{thread: s.newThread(), listener: l, frame: make([]byte, 0, maxDatagram), write: l.packets.WriteToUDPAddrPort}
	d.info.ID, d.info.Endpoint = l.fd, &l.endpoint
	return d
}

func (d *datagramServer) serve() {
	for {
		n, peer, err := d.listener.packets.ReadFromUDPAddrPort(d.in)
		if err == nil {
			d.handle(d.in[:n], peer)
		} else if !d.server.pause(acceptPause) {
			return
		}
	}
}

func (d *datagramServer) handle(datagram []byte, peer netip.AddrPort) {
	if len(datagram) < frameHeader {
		return
	}
	d.counters.Add(stats.BytesRead, len(datagram))
	d.info.Peer = peer
	id := binary.BigEndian.Uint16(datagram)
	if binary.BigEndian.Uint16(datagram[4:]) != 1 {
		d.send(peer, id, []byte("SERVER_ERROR multi-packet request not supported\r\n"))
		return
	}
	var whole inputBuffer
	if d.answer(datagram[frameHeader:], &whole) {
		d.send(peer, id, whole.bytes())
	} else {
		d.send(peer, id, []byte("SERVER_ERROR out of memory writing get response\r\n"))
	}
	whole.free(d.budget)
}

// answer runs the requests of one datagram and collects their replies in whole. It returns false if they
// do not fit the limit or the budget.
func (d *datagramServer) answer(request []byte, whole *inputBuffer) bool {
	var session protocol.Session
	d.server.service.Open(&session, &d.info, d.listener.protocol)
	defer session.Close()
	for need := protocol.ReplyRoom; ; {
		if !d.reserve(whole, need) {
			return false
		}
		consumed, reply, next := d.handler.Feed(&session, request, whole.tail()[:0])
		whole.grow(len(reply.Bytes))
		if !d.insertBodies(whole, reply) {
			return false
		}
		request, need = request[consumed:], max(next.Need, protocol.ReplyRoom)
		switch {
		case session.Watching(), d.server.stopped():
			return true
		case next.Action == protocol.ReadFlash:
			d.server.awaitFlashRead(&session)
		case next.Action == protocol.Wait && !session.Uploading() && !session.AwaitsAdmission():
			d.server.pause(retryInterval)
		case next.Action != protocol.Write && next.Action != protocol.Yield:
			return true
		}
	}
}

func (d *datagramServer) reserve(whole *inputBuffer, more int) bool {
	total := whole.len() + more
	if total <= cap(whole.buf) {
		return true
	}
	return total <= maxDatagramReply && whole.reserve(d.budget, total+whole.len()/2, false)
}

// insertBodies copies a reply's bodies to their places among its bytes, which lie at the end of whole. It
// closes all bodies, and reports whether they fit.
func (d *datagramServer) insertBodies(whole *inputBuffer, reply protocol.Reply) bool {
	fits := true
	for i := range reply.Bodies {
		in := &reply.Bodies[i]
		fits = fits && d.insert(whole, &in.Body, len(reply.Bytes)-in.At)
		in.Body.Close()
	}
	return fits
}

// insert copies a body in front of the reply's last bytes.
func (d *datagramServer) insert(whole *inputBuffer, body *protocol.Body, last int) bool {
	n := body.Len()
	if !d.reserve(whole, n) {
		return false
	}
	at := whole.len() - last
	whole.grow(n)
	copy(whole.bytes()[at+n:], whole.bytes()[at:])
	body.Copy(whole.bytes()[at:][:n])
	return true
}

func (d *datagramServer) send(peer netip.AddrPort, id uint16, reply []byte) {
	total := (len(reply) + datagramPayload - 1) / datagramPayload
	for i := range total {
		payload := reply[i*datagramPayload:]
		frame := binary.BigEndian.AppendUint64(d.frame, uint64(id)<<48|uint64(i)<<32|uint64(total)<<16)
		n, err := d.write(append(frame, payload[:min(len(payload), datagramPayload)]...), peer)
		if err != nil {
			return // as if the network had lost the rest
		}
		d.counters.Add(stats.BytesWritten, n)
	}
}
