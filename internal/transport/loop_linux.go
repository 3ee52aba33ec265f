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

// A loop that had work a moment ago waits this long without telling Go's scheduler,
// which would otherwise pass its processor to another thread and back for every pause.
const busyWait = 20 * time.Millisecond

// A loop serves its connections from one thread. Each turn it gives every connection that
// has work one read, one run of the protocol and one write, or a few for a long value.
type loop struct {
	*thread
	epoll, wake int
	ring        *ring // nil without io_uring
	events      [256]unix.EpollEvent
	keepsProc   bool // whether it may wait in a raw call

	conns         []*conn // by file descriptor
	ready, served []*conn // for the next turn, and a spare list
	tending
	accepting
	handshakes sync.WaitGroup
	done       chan struct{}

	// These last for one turn.
	securedBuffer []byte
	pieces        [kernel.MaxPieces][]byte
	vector        kernel.Vector
	upload        uploadRead
	readError     error

	mu           sync.Mutex
	arrivals     []*conn
	woken        []*conn // whose handshakes or loads have ended
	newAcceptors []*acceptor
	stopping     bool
}

func startLoop(s *Server, withRing bool) (*loop, error) {
	l := &loop{epoll: -1, wake: -1, done: make(chan struct{}), keepsProc: s.mayKeepProcs()}
	l.upload.read = l.readUpload
	started := make(chan error)
	go func() {
		defer close(l.done)
		// A ring belongs to the thread that made it. The thread ends with the goroutine.
		runtime.LockOSThread()
		defer l.closeFiles()
		err := l.openFiles(s, withRing)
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

func (l *loop) openFiles(s *Server, withRing bool) (err error) {
	if l.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return err
	}
	if l.wake, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return err
	}
	if err = kernel.EpollControl(l.epoll, unix.EPOLL_CTL_ADD, l.wake, unix.EPOLLIN|unix.EPOLLET); err == nil && withRing {
		l.ring, err = newRing(l, ringBufferBytes(s.config))
	}
	return err
}

func (l *loop) closeFiles() {
	if l.ring != nil {
		l.ring.Close()
	}
	for _, fd := range []int{l.epoll, l.wake} {
		if fd >= 0 {
			_ = unix.Close(fd)
		}
	}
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

// wakeUp gives c a turn. It may be called from any goroutine.
func (l *loop) wakeUp(c *conn) { l.signal(func() { l.woken = append(l.woken, c) }) }

func (l *loop) run() {
	for busy := false; ; {
		timeout, raw := l.timeout(busy)
		var signalled bool
		if l.ring != nil && l.ring.inUse() {
			signalled = l.ring.wait(timeout, raw)
		} else {
			signalled = l.poll(timeout, raw)
		}
		l.now = stats.Now()
		if signalled && !l.takeSignal() {
			l.closeAll()
			return
		}
		l.housekeep()
		// Completed sends and new connections are news too, and a request is likely to follow them.
		busy = len(l.ready) > 0 || l.accepted || busy && timeout == 0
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
	case len(l.ready) > 0 || l.ring != nil && l.ring.inUse() && l.ring.hasWork():
		return 0, true
	case l.resting > 0:
		return retryInterval, false
	case len(l.tended) > 0:
		return min(max(l.tendAt-l.now, 0)+time.Millisecond, busyWait), busy && l.keepsProc
	case busy && l.keepsProc:
		return busyWait, true
	case l.server.config.IdleTimeout > 0:
		return idleCheckInterval, false
	}
	return -1, false
}

// poll queues the connections that have events, and reports whether the loop was signalled.
func (l *loop) poll(timeout time.Duration, raw bool) (signalled bool) {
	for l.accepted = false; ; timeout, raw = 0, true { // the ring is told only once that there are events
		n, errno := kernel.EpollWait(l.epoll, l.events[:], timeout, raw)
		if errno != 0 && !errors.Is(errno, unix.EINTR) {
			panic("epoll_wait: " + errno.Error())
		}
		for _, event := range l.events[:n] {
			if fd := int(event.Fd); fd == l.wake {
				signalled = true
			} else if c := l.conn(fd); c != nil {
				c.hungUp = c.hungUp || event.Events&(unix.EPOLLRDHUP|unix.EPOLLHUP|unix.EPOLLERR|unix.EPOLLPRI) != 0
				if c.lane == inEpoll { // a plain read would overtake the ring's
					c.readable = c.readable || c.hungUp || event.Events&unix.EPOLLIN != 0
				}
				l.enqueue(c)
			}
		}
		if n < len(l.events) {
			if !l.accepted {
				l.acceptsPerTurn = 0
			}
			return signalled
		}
	}
}

// conn finds the connection that an event is for. For a listener it accepts instead.
func (l *loop) conn(fd int) *conn {
	if fd >= len(l.conns) || l.conns[fd] == nil {
		if l.acceptOn(fd) {
			return nil
		}
		if l.welcome(); fd >= len(l.conns) {
			return nil
		}
	}
	return l.conns[fd]
}

func (l *loop) enqueue(c *conn) {
	if !c.queued {
		c.queued = true
		l.ready = append(l.ready, c)
	}
}

// welcome takes in the connections that were adopted.
func (l *loop) welcome() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, c := range l.arrivals {
		if missing := c.fd() + 1 - len(l.conns); missing > 0 {
			l.conns = append(l.conns, make([]*conn, missing)...)
		}
		l.conns[c.fd()], l.arrivals[i] = c, nil
	}
	l.arrivals = l.arrivals[:0]
}

// takeSignal returns false if the loop is to stop.
func (l *loop) takeSignal() bool {
	var count [8]byte
	_, _ = unix.Read(l.wake, count[:])
	l.mu.Lock()
	for _, c := range l.woken {
		l.enqueue(c)
	}
	clear(l.woken)
	acceptors, stopping := l.newAcceptors, l.stopping
	l.woken, l.newAcceptors = l.woken[:0], nil
	l.mu.Unlock()
	for _, a := range acceptors {
		l.acceptors = append(l.acceptors, a)
		l.startAccepting(a)
	}
	return !stopping
}

// events are edge-triggered, so a connection needs no further epoll_ctl however it stalls.
func (c *conn) events() uint32 {
	const input = unix.EPOLLIN | unix.EPOLLRDHUP | unix.EPOLLPRI | unix.EPOLLET
	if c.watchesOutput {
		return input | unix.EPOLLOUT
	}
	return input
}

// watch has epoll report all that happens to c, starting with its present state.
func (l *loop) watch(c *conn) {
	if c.watchesOutput = true; kernel.EpollControl(l.epoll, unix.EPOLL_CTL_MOD, c.fd(), c.events()) != nil {
		l.close(c, closedByError)
	}
}

func (l *loop) closeAll() {
	for _, a := range l.acceptors {
		_ = unix.Close(a.fd)
	}
	l.welcome()
	l.handshakes.Wait()
	for _, c := range l.conns {
		if c != nil {
			l.close(c, closedNormally)
		}
	}
	if l.ring != nil {
		l.ring.drain()
	}
}
