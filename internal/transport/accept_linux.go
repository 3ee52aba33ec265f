package transport

import (
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/transport/kernel"
)

// The first loop accepts, and adds each connection to the epoll set of the loop whose turn it is.
// That loop learns of it with its first request, so a new connection wakes nobody by itself.

const maxAcceptsPerTurn = 64

// A listenSocket is a duplicate of a listener's socket. Epoll reports it for as long as clients wait.
type listenSocket struct {
	fd       int
	listener *Listener
	resumeAt time.Duration // the end of its pause, in real time; zero while it accepts
}

// An acceptor takes new clients and deals them out to the loops. Only the first loop's has sockets.
type acceptor struct {
	loop    *loop
	sockets []*listenSocket
	paused  int // how many of the sockets are
	// One accept a turn spares the call that finds nobody. It grows while clients keep waiting.
	acceptsPerTurn int
	accepted       bool // in this turn
	nextLoop       int
}

// serve has the first loop accept a listener's clients.
func (ls *loops) serve(_ *Server, listener *Listener) error {
	socket, first := &listenSocket{listener: listener}, ls.all[0]
	err := control(listener.streams.(syscall.Conn), func(fd int) (err error) {
		socket.fd, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		return err
	})
	if err == nil {
		first.signal(func() { first.newSockets = append(first.newSockets, socket) })
	}
	return err
}

func (a *acceptor) add(socket *listenSocket) {
	a.sockets = append(a.sockets, socket)
	a.watch(socket)
}

func (a *acceptor) close() {
	for _, socket := range a.sockets {
		_ = unix.Close(socket.fd)
	}
}

// watch adds a socket to the epoll set. If that fails it pauses the socket, and returns false.
func (a *acceptor) watch(socket *listenSocket) bool {
	err := kernel.EpollControl(a.loop.epoll, unix.EPOLL_CTL_ADD, socket.fd, unix.EPOLLIN)
	if err != nil {
		a.pause(socket, err)
	}
	return err == nil
}

// pause takes a socket out of the epoll set for acceptPause, since the loop would spin on it
// otherwise. A cause that is not nil is reported to the operator.
func (a *acceptor) pause(socket *listenSocket, cause error) {
	_ = kernel.EpollControl(a.loop.epoll, unix.EPOLL_CTL_DEL, socket.fd, 0)
	socket.resumeAt = a.loop.now + acceptPause
	a.paused++
	if cause != nil {
		a.loop.server.pauseAccepting(cause)
	}
}

// resume accepts again on the sockets whose pause is over.
func (a *acceptor) resume() {
	if a.paused == 0 {
		return
	}
	for _, socket := range a.sockets {
		if socket.resumeAt == 0 || a.loop.now < socket.resumeAt {
			continue
		}
		socket.resumeAt = 0
		a.paused--
		if a.watch(socket) && a.accept(socket) {
			a.loop.server.stats.ListenPaused.Store(false)
		}
	}
}

// acceptOn accepts clients if fd is one of the sockets, and reports whether it is.
func (a *acceptor) acceptOn(fd int) bool {
	for _, socket := range a.sockets {
		if socket.fd == fd {
			a.accept(socket)
			return true
		}
	}
	return false
}

// accept takes one turn's share of the waiting clients. It returns false if it paused the socket.
func (a *acceptor) accept(socket *listenSocket) bool {
	server := a.loop.server
	for range max(1, a.acceptsPerTurn) {
		if server.isFull() {
			a.pause(socket, errFull)
			return false
		}
		if server.headroom.MustWait() {
			a.pause(socket, nil)
			return false
		}
		switch fd, peer, errno := kernel.Accept(socket.fd); errno {
		case 0:
			a.accepted = true
			a.dispatch(socket.listener, fd, peer)
		case unix.EINTR, unix.ECONNABORTED, unix.EPROTO, unix.ENOPROTOOPT, unix.ENETDOWN,
			unix.ENETUNREACH, unix.EHOSTDOWN, unix.EHOSTUNREACH, unix.ENONET:
			// These concern one new connection, and not the listener.
			a.accepted = true
		case unix.EAGAIN:
			a.acceptsPerTurn = 0
			return true
		default:
			a.pause(socket, errno)
			return false
		}
	}
	a.acceptsPerTurn = min(a.acceptsPerTurn+1+a.acceptsPerTurn/2, maxAcceptsPerTurn)
	return true
}

// dispatch gives a new client to the next loop, or turns it away if -c connections are open.
func (a *acceptor) dispatch(listener *Listener, fd int, peer netip.AddrPort) {
	server, c := a.loop.server, new(conn)
	c.info.ID, c.info.Peer = fd, peer
	if !server.admit(&c.baseConn, listener) {
		kernel.Send(fd, []byte(tooManyConnections))
		kernel.Receive(fd, a.loop.in) // unread input would turn the close into a reset
		_ = unix.Close(fd)
		return
	}
	a.nextLoop = (a.nextLoop + 1) % len(server.loops.all)
	to := server.loops.all[a.nextLoop]
	if listener.TLS != nil {
		c.startTLS(to, listener.TLS)
		c.watchesOutput = true // the first event then comes at once, and starts the handshake's clock
	}
	if !to.adopt(c) {
		server.release(&c.baseConn, closedByError)
		_ = unix.Close(fd)
	}
}

// adopt adds a new connection to the loop, and reports whether epoll took it. It may be called from any
// goroutine.
func (l *loop) adopt(c *conn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if kernel.EpollControl(l.epoll, unix.EPOLL_CTL_ADD, c.fd(), c.events()) != nil {
		return false
	}
	l.arrivals = append(l.arrivals, c)
	return true
}
