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

// An acceptor is a duplicate of a listener's socket. Epoll reports it for as long as clients wait.
type acceptor struct {
	fd       int
	listener *Listener
	resumeAt time.Duration // while it rests
}

// accepting is the first loop's state.
type accepting struct {
	acceptors []*acceptor
	resting   int
	// One accept a turn spares the call that finds nobody. It grows while clients keep waiting.
	acceptsPerTurn int
	accepted       bool // in this turn
	nextLoop       int
}

func (ls *loops) serve(_ *Server, listener *Listener) error {
	a, first := &acceptor{listener: listener}, ls.all[0]
	err := control(listener.streams.(syscall.Conn), func(fd int) (err error) {
		a.fd, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		return err
	})
	if err == nil {
		first.signal(func() { first.newAcceptors = append(first.newAcceptors, a) })
	}
	return err
}

// startAccepting rests instead if epoll fails.
func (l *loop) startAccepting(a *acceptor) {
	if err := kernel.EpollControl(l.epoll, unix.EPOLL_CTL_ADD, a.fd, unix.EPOLLIN); err != nil {
		l.rest(a, err)
	}
}

// rest takes the failure that is the cause, or nil for a pause that is not worth a report.
func (l *loop) rest(a *acceptor, cause error) {
	_ = kernel.EpollControl(l.epoll, unix.EPOLL_CTL_DEL, a.fd, 0)
	a.resumeAt = l.now + acceptPause
	l.resting++
	if cause != nil {
		l.server.pauseAccepting(cause)
	}
}

func (l *loop) resumeAccepting() {
	for i := 0; l.resting > 0 && i < len(l.acceptors); i++ {
		if a := l.acceptors[i]; a.resumeAt != 0 && l.now >= a.resumeAt {
			a.resumeAt = 0
			l.resting--
			if l.startAccepting(a); a.resumeAt == 0 && l.accept(a) {
				l.server.stats.ListenPaused.Store(false)
			}
		}
	}
}

// acceptOn reports whether fd is a listener.
func (l *loop) acceptOn(fd int) bool {
	for _, a := range l.acceptors {
		if a.fd == fd {
			l.accept(a)
			return true
		}
	}
	return false
}

// accept returns false if the acceptor has to rest.
func (l *loop) accept(a *acceptor) bool {
	for range max(1, l.acceptsPerTurn) {
		if l.server.isFull() {
			l.rest(a, errFull)
			return false
		}
		if l.server.headroom.MustWait() {
			l.rest(a, nil)
			return false
		}
		switch fd, peer, errno := kernel.Accept(a.fd); errno {
		case 0:
			l.accepted = true
			l.hand(a.listener, fd, peer)
		case unix.EINTR, unix.ECONNABORTED, unix.EPROTO, unix.ENOPROTOOPT, unix.ENETDOWN,
			unix.ENETUNREACH, unix.EHOSTDOWN, unix.EHOSTUNREACH, unix.ENONET:
			// These concern one new connection, and not the listener.
			l.accepted = true
		case unix.EAGAIN:
			l.acceptsPerTurn = 0
			return true
		default:
			l.rest(a, errno)
			return false
		}
	}
	l.acceptsPerTurn = min(l.acceptsPerTurn+1+l.acceptsPerTurn/2, maxAcceptsPerTurn)
	return true
}

func (l *loop) hand(listener *Listener, fd int, peer netip.AddrPort) {
	c, all := new(conn), l.server.loops.all
	c.info.ID, c.info.Peer = fd, peer
	if !l.server.admit(&c.link, listener) {
		kernel.Send(fd, []byte(tooManyConnections))
		kernel.Receive(fd, l.in) // unread input would turn the close into a reset
		_ = unix.Close(fd)
		return
	}
	l.nextLoop = (l.nextLoop + 1) % len(all)
	to := all[l.nextLoop]
	if listener.TLS != nil {
		c.secure(to, listener.TLS)
		c.watchesOutput = true // the first event then comes at once, and starts the handshake's clock
	}
	if !to.adopt(c) {
		l.server.dismiss(&c.link, closedByError)
		_ = unix.Close(fd)
	}
}

// adopt may be called from any goroutine.
func (l *loop) adopt(c *conn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if kernel.EpollControl(l.epoll, unix.EPOLL_CTL_ADD, c.fd(), c.events()) != nil {
		return false
	}
	l.arrivals = append(l.arrivals, c)
	return true
}
