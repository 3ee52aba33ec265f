package transport

import (
	"errors"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/transport/kernel"
)

const (
	// A loop that had work a moment ago waits this long without telling Go's scheduler,
	// which would otherwise pass its processor to another thread and back for every pause.
	busyWait = 20 * time.Millisecond

	idleCheckInterval = 250 * time.Millisecond
)

// A loop serves its connections from one thread. Each turn it gives every connection that
// has work one read, one run of the protocol and one write.
type loop struct {
	*thread
	epoll, wake int
	ring        *ring // nil without io_uring
	events      [256]unix.EpollEvent
	keepsProc   bool // whether it may wait in a raw call

	conns         []*conn // by file descriptor
	ready, served []*conn // for the next turn, and a spare list
	tended        []*conn // those that wait for the budget, hold part of it, watch or linger
	tendedAt      time.Duration
	idleCheckedAt time.Duration
	done          chan struct{}

	mu       sync.Mutex
	arrivals []*conn
	stopping bool
}

func startLoop(s *Server, withRing bool) (*loop, error) {
	l := &loop{epoll: -1, wake: -1, done: make(chan struct{}), keepsProc: s.mayKeepProcs()}
	started := make(chan error)
	go func() {
		defer close(l.done)
		// A ring belongs to the thread that made it. The thread ends with the goroutine.
		runtime.LockOSThread()
		defer l.closeFiles()
		err := l.openFiles(withRing)
		if err == nil {
			l.thread = s.newThread()
		}
		if started <- err; err == nil {
			l.run()
		}
	}()
	return l, <-started
}

// mayKeepProcs reports whether other goroutines can do without the processors of all loops.
// In another program there is no telling: it has work of its own, and may run several servers.
func (s *Server) mayKeepProcs() bool {
	return s.ownsProcess && runtime.GOMAXPROCS(0) > s.config.Threads
}

func (l *loop) openFiles(withRing bool) (err error) {
	if l.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return err
	}
	if l.wake, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return err
	}
	if err = l.watchFile(unix.EPOLL_CTL_ADD, l.wake, unix.EPOLLIN); err == nil && withRing {
		l.ring, err = newRing(l)
	}
	return err
}

func (l *loop) closeFiles() {
	if l.ring != nil {
		l.ring.close()
	}
	for _, fd := range []int{l.epoll, l.wake} {
		if fd >= 0 {
			_ = unix.Close(fd)
		}
	}
}

// watchFile is edge-triggered, so a connection needs no further epoll_ctl however it stalls.
func (l *loop) watchFile(operation, fd int, events uint32) error {
	return unix.EpollCtl(l.epoll, operation, fd, &unix.EpollEvent{Events: events | unix.EPOLLET, Fd: int32(fd)})
}

// adopt may be called from any goroutine.
func (l *loop) adopt(c *conn) {
	l.signal(func() { l.arrivals = append(l.arrivals, c) })
}

func (l *loop) stop() {
	l.signal(func() { l.stopping = true })
	<-l.done
}

// signal writes under the lock, so that the loop cannot close the descriptor first.
func (l *loop) signal(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
	one := [8]byte{1}
	_, _ = unix.Write(l.wake, one[:]) // fails only if a wake-up is long overdue anyway
}

func (l *loop) run() {
	for busy := false; ; {
		timeout, raw := l.timeout(busy)
		var woken bool
		if l.ring != nil {
			woken = l.ring.wait(timeout, raw)
		} else {
			woken = l.poll(timeout, raw)
		}
		l.now = stats.Now()
		if woken && !l.welcome() {
			l.closeAll()
			return
		}
		l.housekeep()
		// Completed sends are news too, and a request is likely to follow them.
		busy = len(l.ready) > 0 || busy && timeout == 0
		l.ready, l.served = l.served[:0], l.ready
		for i, c := range l.served {
			l.served[i], c.queued = nil, false
			l.serve(c)
		}
	}
}

// timeout is how long the next wait may last (-1 for ever), and whether it may be a raw call.
func (l *loop) timeout(busy bool) (timeout time.Duration, raw bool) {
	switch {
	case len(l.ready) > 0 || l.ring != nil && l.ring.hasWork():
		return 0, true
	case len(l.tended) > 0:
		return retryInterval, busy && l.keepsProc
	case busy && l.keepsProc:
		return busyWait, true
	case l.server.config.IdleTimeout > 0:
		return idleCheckInterval, false
	}
	return -1, false
}

// poll queues the connections that have events, and reports whether the loop was signalled.
func (l *loop) poll(timeout time.Duration, raw bool) (woken bool) {
	for {
		n, errno := kernel.EpollWait(l.epoll, l.events[:], timeout, raw)
		if errno != 0 && !errors.Is(errno, unix.EINTR) {
			panic("epoll_wait: " + errno.Error())
		}
		for _, event := range l.events[:n] {
			if int(event.Fd) == l.wake {
				woken = true
			} else if c := l.conns[event.Fd]; c != nil {
				c.hungUp = c.hungUp || event.Events&(unix.EPOLLRDHUP|unix.EPOLLHUP|unix.EPOLLERR|unix.EPOLLPRI) != 0
				if c.lane == inEpoll { // a plain read would overtake the ring's
					c.readable = c.readable || c.hungUp || event.Events&unix.EPOLLIN != 0
				}
				l.enqueue(c)
			}
		}
		if n < len(l.events) {
			return woken
		}
		timeout, raw = 0, true // the ring is told only once that there are events
	}
}

func (l *loop) enqueue(c *conn) {
	if !c.queued {
		c.queued = true
		l.ready = append(l.ready, c)
	}
}

// welcome takes in new connections, and returns false if the loop is to stop.
func (l *loop) welcome() bool {
	var count [8]byte
	_, _ = unix.Read(l.wake, count[:])
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, c := range l.arrivals {
		if missing := c.fd() + 1 - len(l.conns); missing > 0 {
			l.conns = append(l.conns, make([]*conn, missing)...)
		}
		l.conns[c.fd()], l.arrivals[i] = c, nil
		l.watch(unix.EPOLL_CTL_ADD, c)
	}
	l.arrivals = l.arrivals[:0]
	return !l.stopping
}

// watch has epoll report on c, starting with its present state.
func (l *loop) watch(operation int, c *conn) {
	if l.watchFile(operation, c.fd(), unix.EPOLLIN|unix.EPOLLOUT|unix.EPOLLRDHUP|unix.EPOLLPRI) != nil {
		l.close(c, closedByError)
	}
}

func (l *loop) closeAll() {
	for _, c := range l.conns {
		if c != nil {
			l.close(c, closedNormally)
		}
	}
	if l.ring != nil {
		l.ring.drain()
	}
}

// housekeep does what is due by the clock.
func (l *loop) housekeep() {
	if len(l.tended) > 0 && l.now-l.tendedAt >= retryInterval {
		l.tendedAt = l.now
		l.tendAll()
	}
	if limit := l.server.config.IdleTimeout; limit > 0 && l.now-l.idleCheckedAt >= idleCheckInterval {
		l.idleCheckedAt = l.now
		for _, c := range l.conns {
			if c != nil && !c.queued && !c.waiting && !c.session.Watching() && l.now-c.activeAt >= limit {
				l.close(c, closedIdle)
			}
		}
	}
}
